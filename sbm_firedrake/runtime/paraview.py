"""ParaView's .pvd files, and the folders that hold their data."""

import hashlib
import html
import itertools
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from .paths import FIELD_SUFFIXES, PICTURE_SUFFIXES, explained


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
    _write_datasets(scratch_pvd_path, [(f'timestep="{t!r}"', file) for t, file in entries])


def write_parts(scratch_pvd_path: str | os.PathLike[str], files: list[Path]) -> None:
    """The same for files that are shown together, each under its stem."""
    labels = (f'timestep="0" part="{i}" name="{file.stem}"' for i, file in enumerate(files))
    paths = ("/".join(file.parts[-2:]) for file in files)
    _write_datasets(scratch_pvd_path, list(zip(labels, paths, strict=True)))


def _write_datasets(
    scratch_pvd_path: str | os.PathLike[str], entries: list[tuple[str, str]]
) -> None:
    rows = "".join(f'<DataSet {label} file="{html.escape(file)}" />\n' for label, file in entries)
    Path(scratch_pvd_path).write_text(
        '<?xml version="1.0" ?>\n'
        '<VTKFile type="Collection" version="0.1" byte_order="LittleEndian">\n'
        f"<Collection>\n{rows}</Collection>\n</VTKFile>\n",
        encoding="utf-8",
    )


def read_collection(path: Path) -> list[tuple[float, str]]:
    """The entries of a .pvd file."""
    with explained(path, (OSError, ValueError, KeyError, ElementTree.ParseError)):
        rows = ElementTree.parse(path).iter("DataSet")
        return [(float(row.attrib["timestep"]), row.attrib["file"]) for row in rows]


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
