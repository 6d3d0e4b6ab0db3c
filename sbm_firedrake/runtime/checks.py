"""Checks on input that many parts share."""

import importlib
import math
import numbers
from collections.abc import Collection
from types import ModuleType
from typing import Any

from .errors import InputError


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
    if int(value) >= 2**63:
        raise InputError(f"The {what} has over 18 digits. Give a smaller one.")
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
