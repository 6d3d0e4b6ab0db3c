"""Write results whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError, on_all_ranks

FIELD_SUFFIXES = (".pvd", ".h5")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_output(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Return the path, if it has one of these suffixes and could be written."""
    target = Path(path)
    if target.suffix not in suffixes:
        raise InputError(f"Cannot write {target}: end its name in one of {', '.join(suffixes)}.")
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give a file's name.")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {target}: {folder} is not a writable folder. Use another.")
    return target


@contextmanager
def staged(path: str | os.PathLike[str], suffixes: Collection[str], comm: Any) -> Iterator[Path]:
    """Give a path in a scratch folder. If the block succeeds, move its files to their place."""
    scratch = None
    with on_all_ranks(comm):
        target = check_output(path, suffixes)
        if comm.rank == 0:
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                scratch = tempfile.mkdtemp(prefix=".writing-", dir=target.parent)
            except OSError as error:
                raise InputError(f"Cannot write {target}: {error}. Use another folder.") from error
    folder = Path(comm.bcast(scratch))
    try:
        yield folder / target.name
        comm.barrier()
        with on_all_ranks(comm):
            if comm.rank == 0:
                # The deepest first: a .pvd file points to the others.
                for file in sorted(folder.rglob("*"), key=lambda file: -len(file.parts)):
                    if file.is_file():
                        place = target.parent / file.relative_to(folder)
                        place.parent.mkdir(exist_ok=True)
                        file.replace(place)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
