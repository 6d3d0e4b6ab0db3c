"""The kinds of file that are written, their names, and the error for one that cannot be."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError

FIELD_SUFFIXES = (".pvd", ".h5")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@contextmanager
def explained(target: Path, kinds: Any = (OSError, ValueError)) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {target}: {cause}. Use another name or folder.") from error


@contextmanager
def name_for_petsc(path: str | os.PathLike[str]) -> Iterator[str]:
    """The file's name, or that of a link to it if PETSc would expand a ${variable} in the name."""
    if "$" not in os.fspath(path):
        yield os.fspath(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = os.path.join(folder, "link.h5")
        os.symlink(Path(path).absolute(), link)
        yield link
