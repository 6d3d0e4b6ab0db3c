"""The package's exceptions and warnings, and the checks on input that many parts share."""

import importlib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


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
