"""Write results whole or not at all, under any name that the file system takes."""

import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError
from .paraview import data_folder
from .paths import PICTURE_SUFFIXES, explained
from .ranks import on_all_ranks, together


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
    with explained(target), _scratch(folder / _scratch_name()) as trial:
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
    target = Path(path)
    with on_all_ranks(comm):
        if comm.rank == 0:
            check_output(target, suffixes)
    with _scratch(target.parent / comm.bcast(_scratch_name()), comm.rank == 0) as folder:
        with on_all_ranks(comm), explained(target):
            if comm.rank == 0:
                folder.mkdir(parents=True)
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


def _scratch_name() -> str:
    return f".writing-{secrets.token_hex(6)}"


@contextmanager
def _scratch(folder: Path, is_owner: bool = True) -> Iterator[Path]:
    """The owner removes this folder when the block ends, and any rank does if SIGTERM ends it."""

    def terminate(*_: Any) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    is_main = threading.current_thread() is threading.main_thread()
    if guards := is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, terminate)
    try:
        yield folder
    finally:
        if is_owner:
            shutil.rmtree(folder, ignore_errors=True)
        if guards:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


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
