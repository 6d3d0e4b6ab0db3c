"""A preset with the user's options, and those of the command line, laid over it."""

import gc
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsctools import OptionsManager, flatten_parameters

from .checks import one_of
from .errors import InputError, warn
from .petsc import PETSc, plain_errors
from .presets import Options, with_mumps

UserOptions = str | Mapping[str, Any] | None

#: The options of the command line that are meant for a linear solver.
_SOLVER_PREFIXES = ("ksp_", "pc_", "fieldsplit_", "mg_", "sub_", "mat_mumps_")


class Given(Options):
    """The user's options, with those of the command line laid over them."""

    @classmethod
    def of(cls, options: UserOptions, nonlinear: bool = False) -> "Given":
        """Read them, unless that is done."""
        if isinstance(options, Given):
            return options
        database, prefixes = PETSc.Options(), _SOLVER_PREFIXES + ("snes_",) * nonlinear
        command_line = {k: v for k, v in database.getAll().items() if k.startswith(prefixes)}
        for key in command_line:
            database.hasName(key)  # tells PETSc that the option is not left over
        given = cls(_parsed(options) | command_line)
        # Firedrake dicts often hold these. A linear problem has no SNES, and the storage follows
        # from the preconditioner.
        if given.get("snes_type") == "ksponly" and not nonlinear:
            del given["snes_type"]
        if given.get("mat_type") in ("aij", "nest"):
            del given["mat_type"]
        return given

    @property
    def choose_preconditioner(self) -> bool:
        """Whether they reach beyond the outer iterations."""
        return any(not key.startswith(("ksp_", "snes_")) for key in self)


class Settings:
    """The options of one solver, under a prefix of their own."""

    def __init__(
        self, preset: Options, options: UserOptions = None, stopping_rule: str = "scaled"
    ) -> None:
        self.stopping_rule = one_of(stopping_rule, ("scaled", "paper"), "stopping rule")
        self._is_nonlinear = "snes_type" in preset
        self.given = Given.of(options, self._is_nonlinear)
        merged = with_mumps(flatten_parameters(preset) | self.given)
        self._manager = OptionsManager(merged, default_prefix="sbm")
        self.prefix: str = self._manager.options_prefix
        self.values: Options = self._manager.parameters
        self._unread = set(self.given)

    @contextmanager
    def inserted(self, comm: Any = None) -> Iterator[None]:
        """Put the options in PETSc's database, and note which of them are read.

        Errors come out as `plain_errors` gives them. Give `comm` unless all ranks are solving.
        """
        with self._manager.inserted_options():
            try:
                with plain_errors(comm), self._sparing_broken_solvers():
                    yield
            except PETSc.Error as error:
                # 62, 63, 86: a wrong argument, one out of range, an unknown type. 56, 92: what
                # PETSc does not support, or was built without.
                if not self.given or error.ierr not in (56, 62, 63, 86, 92):
                    raise
                raise InputError(
                    f"PETSc refused the options {_as_string(self.given)}: {_cause(error)}. "
                    "Correct or remove the one that it names."
                ) from error
            database = PETSc.Options()
            self._unread = {key for key in self._unread if not database.used(self.prefix + key)}

    @contextmanager
    def _sparing_broken_solvers(self) -> Iterator[None]:
        """A preconditioner that stops midway leaves a scatter open, and PETSc raises an error if
        it is then destroyed. So its KSP is kept for good."""
        try:
            yield
        except PETSc.Error as error:
            if "PCApply" in str(error):
                for ksp in gc.get_objects():
                    if type(ksp) is PETSc.KSP and ksp and ksp.getOptionsPrefix() == self.prefix:
                        ksp.incRef()
            raise

    def report_unread(self) -> None:
        """Warn, once, of the user's options that nothing has read."""
        if self._unread:
            unread = {key: self.given[key] for key in sorted(self._unread)}
            self._unread = set()
            limit = "It is a KSP on assembled matrices, so SNES and matfree options do not apply."
            warn(
                f"The solver did not use these options: {_as_string(unread)}. "
                "Check their spelling and their prefix; -ksp_view shows the solver's parts."
                + ("" if self._is_nonlinear else f" {limit}")
            )

    def takes_compact_matrix(self, prefix: str) -> bool:
        """Whether the preconditioner under this prefix is one of ours."""
        name = str(self.values.get(f"{prefix}pc_python_type"))
        return self.values.get(f"{prefix}pc_type") == "python" and name.startswith("sbm_firedrake.")

    @property
    def has_foreign_python(self) -> bool:
        """Whether the options name a Python class from elsewhere, such as Firedrake's."""
        return any(
            key.endswith("python_type") and not str(self.values[key]).startswith("sbm_firedrake.")
            for key in self.given
        )


def overlaid(defaults: Options, options: UserOptions) -> Options:
    """A study's own defaults, with the user's options laid over them."""
    return defaults | _parsed(options)


def linear_options(options: UserOptions) -> Options:
    """Those of a nonlinear solver's options that suit a linear solve on its own."""
    unsuitable = "snes_", "ksp_rtol"
    return {key: value for key, value in _parsed(options).items() if not key.startswith(unsuitable)}


def _parsed(options: UserOptions) -> Options:
    if options is None:
        return {}
    if isinstance(options, Mapping):
        flat = {str(k).lstrip("-"): v for k, v in flatten_parameters(dict(options)).items()}
        if "options_file" not in flat:
            return flat
        return _parsed(f'-options_file "{flat.pop("options_file")}"') | flat
    if not isinstance(options, str):
        raise InputError(f"The options are {options!r}. Give a PETSc options string or a dict.")
    _check_words(options)
    database = PETSc.Options().create()
    try:
        database.insertString(options)
        return {key: value or None for key, value in database.getAll().items()}
    except PETSc.Error as error:
        raise InputError(
            f"PETSc cannot read the options {options!r}: {_cause(error)}. Write them as in "
            '"-ksp_rtol 1e-10 -ksp_monitor".'
        ) from error
    finally:
        database.destroy()


def _check_words(options: str) -> None:
    """PETSc passes over a word that is neither a key nor a value."""
    words = [word.strip("\"'") for word in re.findall(r"""".*?"|'.*?'|\S+""", options)]
    for before, word in zip(["", *words], [*words, "-"], strict=True):
        if before == "-options_file" and not os.path.isfile(word):
            raise InputError(f"There is no options file {word!r}. Give its path after {before}.")
        if not word.startswith("-") and not re.match(r"-+[a-zA-Z]", before):
            raise InputError(
                f"The word {word!r} in the options belongs to no option. Start each option with "
                'a dash, and give it at most one value: "-ksp_rtol 1e-10 -ksp_monitor".'
            )


def _cause(error: Exception) -> str:
    """PETSc's message, without its traceback."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if "() at " not in line)


def _as_string(options: Options) -> str:
    return " ".join(f"-{k}" if v is None else f"-{k} {v}" for k, v in options.items())
