"""Sort the tokens of the command line into the command's own and PETSc's."""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Collection, Mapping

from .quantities import continues, is_unit

#: The flags whose value may be several tokens.
_LISTS = (
    "--velocity",
    "--voxel-size",
    "--scale",
    "--shape",
    "--crop",
    "--solid",
    "--pore",
    "--depth",
)
#: Those that take NAME=VALUE ...
_NAMED = ("--port", "--pressure", "--rate", "--resistance", "--porous")
#: PETSc's options hold an underscore, but for these.
_PETSC_PLAIN = ("-help", "-info", "-citations")
#: PETSc's options that name a file to read.
_PETSC_FILES = ("-options_file", "-options_file_yaml")


def sort(
    argv: list[str], commands: Collection[str], flags: Mapping[str, bool]
) -> tuple[list[str], list[str]]:
    """The command's tokens, with each value joined to its flag, and PETSc's.

    `flags` tells, for each flag, whether it takes a value.
    """
    end = argv.index("--") if "--" in argv else len(argv)
    groups = _grouped(argv[:end], commands, flags)
    if sum(not group[0].startswith("-") for group in groups) < 2 and not argv[end + 1 :]:
        _free_the_file(groups)
    own, petsc = [], []
    for name, *values in groups:
        if _is_petscs(name):
            _check_petsc_option(name, values, flags)
            petsc += [name, *values]
        elif name == "--json":
            own.append(f"--json={values[0] if values else '-'}")
        else:
            _check_spelling(name, flags)
            own.append(f"{name}={' '.join(values)}" if values else name)
    return own + argv[end:], petsc


def _grouped(
    argv: list[str], commands: Collection[str], flags: Mapping[str, bool]
) -> list[list[str]]:
    """Each flag with the tokens of its value, and each other token alone."""
    groups: list[list[str]] = []
    for token in argv:
        is_command = token in commands and all(group[0].startswith("-") for group in groups)
        if groups and not is_command and _belongs(token, groups[-1], flags):
            groups[-1].append(token)
        else:
            groups.append([token])
    return groups


def _belongs(token: str, group: list[str], flags: Mapping[str, bool]) -> bool:
    name, *values = group
    if re.match(r"-[-a-zA-Z]", token) and token.lower() not in ("-inf", "-infinity"):
        return False
    if values:
        if name in _NAMED:
            return "=" in token or is_unit(token) or continues(token)
        if name in ("--viscosity", "--density"):
            return is_unit(token)
        return name in _LISTS and continues(token)
    if name == "--json":
        return token == "-" or token.lower().endswith(".json")
    return _is_petscs(name) or flags.get(name, False)


def _free_the_file(groups: list[list[str]]) -> None:
    """No FILE is left, so it was taken for a value, as in "-ksp_monitor slices"."""
    takers = [
        group
        for group in groups
        if (len(group) == 2 and _is_petscs(group[0]) and group[0] not in _PETSC_FILES)
        or (len(group) > 2 and group[0] in _LISTS + _NAMED)
    ]
    existing = [group for group in takers if os.path.exists(group[-1])]
    like_files = [group for group in takers if re.fullmatch(r"[^:]*\.[a-zA-Z]+", group[-1])]
    if found := existing or like_files:
        groups.append([found[-1].pop()])


def _is_petscs(token: str) -> bool:
    return bool(re.match(r"-[a-zA-Z]\w", token))


def _check_petsc_option(name: str, values: list[str], flags: Collection[str]) -> None:
    _check_spelling(name, flags)
    if re.fullmatch(r"-[a-z]{2}[-a-z]*(=.*)?", name) and name not in _PETSC_PLAIN:
        raise ArgumentTypeError(f"unknown option {name}. Ours have two dashes, as -{name}")
    if "=" in name:
        raise ArgumentTypeError(f"PETSc takes no = in an option. Write {name.replace('=', ' ', 1)}")
    if name in _PETSC_FILES and not (values and os.path.isfile(values[0])):
        raise ArgumentTypeError(f"{' '.join([name, *values])}: no such file. Give its path")


def _check_spelling(token: str, flags: Collection[str]) -> None:
    """Refuse one of our flags that has the wrong dashes."""
    name = token.partition("=")[0]
    if name.startswith("-") and name not in (*flags, *_PETSC_PLAIN):
        for flag in flags:
            if flag.startswith("--") and re.sub("[-_]", "", name.lower()) == flag.replace("-", ""):
                how = "it" if name.startswith("--") else "it with two dashes,"
                raise ArgumentTypeError(f"unknown option {name}. Write {how} as {flag}")
