"""The kinds of file that are written, and the error for one that cannot be."""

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
