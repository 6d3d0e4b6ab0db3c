"""The command's options with one dash, on their way to PETSc."""

import os
import re
import sys

from ..runtime.errors import warn

#: The options that PETSc acts on before it keeps count, or only as the process ends.
_UNCOUNTED = re.compile(
    "help|citations|get_total_flops|mpidump|objects_dump|memory_view|log_view(_.*)?"
    "|malloc_(dump|view)|options_(left|view|monitor|file|file_yaml)|prefix_(push|pop)"
)


def report_unused() -> None:
    """Warn of the options that nothing has read, those from an options file included."""
    if not sys.argv[1:]:
        return
    from ..runtime.petsc import PETSc

    database = PETSc.Options()
    # Those of the environment are meant for any program.
    standing = _keys(os.environ.get("PETSC_OPTIONS", "").split())
    keys = set(database.getAll()) - standing if _has_file() else set()
    unused = [
        key
        for key in sorted(keys | _keys(sys.argv[1:]))
        if not _UNCOUNTED.fullmatch(key) and not database.used(key)
    ]
    for key in unused:
        database.hasName(key)  # so that PETSc does not report it again
    if unused:
        warn(
            f"Nothing used these options: -{' -'.join(unused)}. Options with one dash go to "
            "PETSc. Check their spelling; --help lists the command's own."
        )


def _has_file() -> bool:
    return any(token.startswith("-options_file") for token in sys.argv[1:])


def _keys(tokens: list[str]) -> set[str]:
    return {token[1:] for token in tokens if re.match(r"-[a-zA-Z]", token)}
