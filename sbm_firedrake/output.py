"""Write results whole or not at all, under any name that the file system takes."""

import hashlib
import itertools
import os
import re
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from .errors import InputError, on_all_ranks, together

FIELD_SUFFIXES = (".pvd", ".h5")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")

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
    with _explained(target), tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as trial:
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
            with _explained(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                scratch = tempfile.mkdtemp(prefix=_SCRATCH, dir=target.parent)
    folder = Path(comm.bcast(scratch))
    try:
        with together(comm), _explained(target, OSError):
            yield folder / target.name
        comm.barrier()
        with on_all_ranks(comm), _explained(target):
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


def data_folder(target_path: str | os.PathLike[str]) -> str:
    """The name of the folder, beside this .pvd file, that holds its data.

    It is the file's stem, if that is plain and free. VTK's XML files name their data in ASCII.
    """
    target = Path(target_path)
    name = target.stem
    if not re.fullmatch(r"[ -~]{1,200}", name) or re.search(r"""[&<>"\\]|^[ .]+$|^ """, name):
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:8]
        name = f"{re.sub(r'[^A-Za-z0-9-]+', '_', letters)[:40]}_{digest}"
    elif name.endswith((*FIELD_SUFFIXES, *PICTURE_SUFFIXES, ".json")):
        name += "_data"  # another output may want the stem
    names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(name for name in names if _is_free(target.parent / name, target))


def write_collection(
    scratch_pvd_path: str | os.PathLike[str], data_file_path: str | os.PathLike[str]
) -> None:
    """Write a .pvd file that points to one VTK file, in a folder beside it. Call it on one rank."""
    write_series(scratch_pvd_path, [(0, "/".join(Path(data_file_path).parts[-2:]))])


def write_series(
    scratch_pvd_path: str | os.PathLike[str], entries: list[tuple[float, str]]
) -> None:
    """The same for pairs (time, relative path)."""
    rows = "".join(f'<DataSet timestep="{t!r}" file={quoteattr(file)} />\n' for t, file in entries)
    Path(scratch_pvd_path).write_text(
        '<?xml version="1.0" ?>\n'
        '<VTKFile type="Collection" version="0.1" byte_order="LittleEndian">\n'
        f"<Collection>\n{rows}</Collection>\n</VTKFile>\n",
        encoding="utf-8",
    )


def read_collection(path: Path) -> list[tuple[float, str]]:
    """The entries of a .pvd file."""
    with _explained(path, (OSError, ValueError, KeyError, ElementTree.ParseError)):
        rows = ElementTree.parse(path).iter("DataSet")
        return [(float(row.attrib["timestep"]), row.attrib["file"]) for row in rows]


def save_figure(figure: Any, path: str | os.PathLike[str], comm: Any, close: bool = True) -> None:
    """Save rank 0's figure, and `close` it in pyplot. Collective; other ranks may give None."""
    try:
        with staged(path, PICTURE_SUFFIXES, comm) as scratch, on_all_ranks(comm):
            if comm.rank == 0:
                figure.savefig(scratch, dpi=130, bbox_inches="tight")
    finally:
        if close and figure is not None and (pyplot := sys.modules.get("matplotlib.pyplot")):
            pyplot.close(figure)


def _is_free(folder: Path, target: Path) -> bool:
    """Whether data can go in this folder without harm to any but the target's older data."""
    if not os.path.lexists(folder):
        return True
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK | os.X_OK):
        return False
    owners = []
    for collection in folder.parent.glob("*.pvd"):
        with suppress(OSError):
            if collection.is_file() and f'"{folder.name}/'.encode() in collection.read_bytes():
                owners.append(collection.name)
    return target.name in owners or not (owners or any(folder.glob("*.*vt[iu]")))


@contextmanager
def _explained(target: Path, kinds: Any = (OSError, ValueError)) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {target}: {cause}. Use another name or folder.") from error
