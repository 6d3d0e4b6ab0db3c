"""The package's exceptions and warnings, and the checks on input that many parts share."""

import importlib
import inspect
import math
import numbers
import os
import sys
import time
import traceback
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

#: The seconds that a rank which has failed waits for the others to fail too.
PATIENCE = 10.0


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class ContactError(InputError):
    """A free body is closer to a wall or to another body than the mesh resolves.

    From a trajectory, `path` holds the pairs (t, poses) until then.
    """

    def __init__(self, message: str, path: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.path = list(path)


class ResolutionWarning(UserWarning):
    """The mesh does not resolve part of the geometry, so the answer may be wrong."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, not at one of ours."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def on_all_ranks(comm: Any) -> Iterator[None]:
    """Raise on every rank what one rank raises in this block, which must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size > 1:
        elsewhere = [error for error in comm.allgather(failure) if error is not None]
        failure = failure or next(iter(elsewhere), None)
    if failure is not None:
        raise failure


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Guard a block that communicates: an error in it is raised on all ranks, or ends the run."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        abort_if_alone(error, comm)
        raise


def abort_if_alone(error: BaseException, comm: Any) -> None:
    """Return once all ranks have failed. Otherwise print the error, and end the whole run.

    Ranks that have not failed wait inside MPI, where no exception can reach them.
    """
    if comm.size == 1:
        return
    arrival, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE
    while not arrival.Test():
        time.sleep(0.001)
        if time.monotonic() > deadline:
            if not isinstance(error, InputError | MemoryError | KeyboardInterrupt):
                traceback.print_exception(error)
            print(f"sbm: error: On rank {comm.rank}: {one_line(error)}", file=sys.stderr)
            sys.stderr.flush()
            comm.Abort(130 if isinstance(error, KeyboardInterrupt) else 1)


def one_line(error: BaseException) -> str:
    """What to tell someone who sees no traceback."""
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer cells (--cells), or a machine with more memory."
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())


def positive_number(value: Any, what: str) -> float:
    """Return `value` as a float, if it is finite and positive."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"The {what} is {value!r}. Give a finite number above zero.")
    return number


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """Return `value` as an int, if it is whole and at least `least`."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"The {what} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def one_of(value: Any, choices: Collection[Any], what: str) -> Any:
    """Return `value`, if it is among the choices."""
    if value not in list(choices):
        listed = ", ".join(map(repr, choices))
        raise InputError(f"Unknown {what} {value!r}. Use one of: {listed}.")
    return value


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a dependency that comes with the extra `extra`."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"This needs the package {name.split('.')[0]}, which does not import ({error}). "
            f"Install it from the sbm_firedrake checkout with: pip install '.[{extra}]'"
        ) from error
