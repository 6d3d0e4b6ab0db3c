"""Write results whole or not at all, under any name that the file system takes."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError
from .paraview import data_folder
from .paths import PICTURE_SUFFIXES, explained
from .ranks import on_all_ranks, together

_SCRATCH = ".writing-"


def check_output(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Return the path, if it has one of these suffixes and could be written."""
    target = Path(path)
    if target.suffix not in suffixes:
        raise InputError(f"Cannot write {target}: end its name in one of {', '.join(suffixes)}.")
    if os.path.isdir(target):
        raise InputError(f"Cannot write {target}: it is a folder. Give a file's name.")
    folder = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {target}: {folder} is not a writable folder. Use another.")
    # Only the file system knows which names it takes, so try them.
    new = [part for part in target.absolute().relative_to(folder).parts if part != ".."]
    with explained(target), tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as trial:
        Path(trial, *new).mkdir(parents=True)
        if target.suffix == ".pvd":
            data = data_folder(target)
            Path(trial, *new[:-1], data, f"{data}_0_99999.pvtu").mkdir(parents=True)
        if target.suffix == ".h5":
            str(target.absolute().parent).encode()  # PETSc takes no folder whose name is not UTF-8
    return target


@contextmanager
def staged(path: str | os.PathLike[str], suffixes: Collection[str], comm: Any) -> Iterator[Path]:
    """Give a path in a scratch folder. If the block succeeds, move its files to their place."""
    scratch, target = None, Path(path)
    with on_all_ranks(comm):
        if comm.rank == 0:
            check_output(target, suffixes)
            with explained(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                scratch = tempfile.mkdtemp(prefix=_SCRATCH, dir=target.parent)
    folder = Path(comm.bcast(scratch))
    try:
        with together(comm), explained(target, OSError):
            yield folder / target.name
        comm.barrier()
        with on_all_ranks(comm), explained(target):
            if comm.rank == 0:
                # The deepest first: a .pvd file points to the others.
                for file in sorted(folder.rglob("*"), key=lambda file: -len(file.parts)):
                    if file.is_file():
                        place = target.parent / file.relative_to(folder)
                        place.parent.mkdir(exist_ok=True)
                        shutil.move(file, place)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def write_each(writers: Iterable[Callable[[], Any]]) -> None:
    """Call all of them, even if some fail, and only then raise."""
    failures = []
    for write in writers:
        try:
            write()
        except Exception as error:
            failures.append(error)
    if len(failures) > 1 and all(isinstance(error, InputError) for error in failures):
        raise InputError(" ".join(map(str, failures)))
    if failures:
        raise failures[0]


def save_figure(figure: Any, path: str | os.PathLike[str], comm: Any, close: bool = True) -> None:
    """Save rank 0's figure, and `close` it in pyplot. Collective; other ranks may give None."""
    try:
        with staged(path, PICTURE_SUFFIXES, comm) as scratch, on_all_ranks(comm):
            if comm.rank == 0:
                figure.savefig(scratch, dpi=130, bbox_inches="tight")
    finally:
        if close and figure is not None and (pyplot := sys.modules.get("matplotlib.pyplot")):
            pyplot.close(figure)
