"""The package's exceptions and warnings."""

import importlib.util
import inspect
import os
import warnings
from collections.abc import Sequence
from typing import Any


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
    """The mesh does not resolve the geometry, or the convection: the answer may be wrong."""


class MissingFiredrake(ModuleNotFoundError):
    """What was asked for needs Firedrake, which is not installed."""


def has_firedrake() -> bool:
    return importlib.util.find_spec("firedrake") is not None


def require_firedrake(feature: str) -> None:
    if not has_firedrake():
        raise MissingFiredrake(
            f"{feature} needs Firedrake, which is not installed here. In a clone of sbm_firedrake, "
            "run your command as scripts/with-firedrake COMMAND, which sets it up in a few "
            "minutes and needs no root. Or activate a Firedrake of your own.",
            name="firedrake",
        )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, not at one of ours."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def one_line(error: BaseException) -> str:
    """What to tell someone who sees no traceback."""
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer cells (--cells), or a machine with more memory."
    kind = "" if isinstance(error, InputError | MissingFiredrake) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())
