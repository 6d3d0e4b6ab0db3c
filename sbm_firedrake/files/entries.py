"""A file by its name, with its neighbours, in a folder, a zip or a tar file."""

import bz2
import lzma
import os
import struct
import tarfile
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from ..runtime.errors import InputError
from .faults import truncated
from .sources import BLOCK, Checked, Inflated, OnDisk, Part, Source, as_file, unpacked

TARS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


@dataclass(frozen=True)
class Archive:
    source: Source
    members: dict[str, Any] = field(repr=False)  # each a ZipInfo or a TarInfo

    def member(self, name: str) -> Source:
        info = self.members[name]
        if isinstance(info, tarfile.TarInfo):
            if info.issparse():
                raise InputError("It is stored as a sparse file. Unpack it first.")
            return Part(self.source, info.offset_data, info.size)
        if info.flag_bits & 1 or info.compress_type not in _METHODS:
            raise InputError("It is encrypted, or packed in an unusual way. Unpack it first.")
        # The data follows a header of 30 bytes, which ends with the lengths of two more fields.
        lengths = struct.unpack("<HH", self.source.read(info.header_offset + 26, 4))
        packed = Part(self.source, info.header_offset + 30 + sum(lengths), info.compress_size)
        if info.compress_type == zipfile.ZIP_STORED:
            return Checked(packed, info.CRC)
        return Inflated(packed, info.file_size, info.CRC)


@dataclass(frozen=True)
class Entry:
    """`path` is absolute, or within the `archive`."""

    path: str
    archive: Archive | None = None
    data: "Entry | None" = None  # for a header, its data file, whatever name it gives
    dataset: str | None = None  # the array that is wanted, of several

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @property
    def suffix(self) -> str:
        """In lower case. It is ".raw.gz", say, for a gzipped file."""
        name = self.name.lower()
        return Path(name.removesuffix(".gz")).suffix + ".gz" * name.endswith(".gz")

    @property
    def stem(self) -> str:
        return self.name[: len(self.name) - len(self.suffix)]

    def source(self) -> Source:
        if self.archive:
            return self.archive.member(self.path)
        with open(self.path, "rb") as file:
            return OnDisk(self.path, os.fstat(file.fileno()).st_size)

    def neighbours(self) -> list["Entry"]:
        folder = os.path.dirname(self.path)
        if not self.archive:
            return in_folder(folder)
        names = [name for name in self.archive.members if os.path.dirname(name) == folder]
        return [Entry(name, self.archive) for name in names]

    def has_data_file(self, name: str) -> bool:
        with suppress(InputError):
            return bool(replace(self, data=None).data_file(name))
        return False

    def data_file(self, name: str) -> "Entry":
        """The file that this header names. It may since have been moved here, or gzipped."""
        if self.data:
            return self.data
        path = os.path.normpath(os.path.join(os.path.dirname(self.path), name.replace("\\", "/")))
        if path in self.archive.members if self.archive else os.path.isfile(path):
            return Entry(path, self.archive)
        wanted = PureWindowsPath(name).name.lower().removesuffix(".gz")
        found = [e for e in self.neighbours() if e.name.lower().removesuffix(".gz") == wanted]
        if len(found) != 1:
            raise InputError(f"Its data file {name!r} is missing. Put it beside the header.")
        return found[0]


def in_folder(folder: str) -> list[Entry]:
    """The files, less the hidden ones."""
    paths = sorted(Path(folder).iterdir())
    return [Entry(str(path)) for path in paths if not path.is_dir() and path.name[0] != "."]


def in_zip(source: Source) -> list[Entry]:
    with zipfile.ZipFile(as_file(source)) as file:
        return _within(source, {info.filename: info for info in file.infolist()})


def in_tar(source: Source, limit: int) -> list[Entry]:
    """bzip2 and xz cannot be read in parts, so they are unpacked, up to `limit` bytes."""
    start = source.read(0, 6)
    if start.startswith(b"\x1f\x8b"):
        source = Inflated(source)
    elif start.startswith(b"BZh"):
        source = unpacked(bz2.open(as_file(source)), limit)
    elif start == b"\xfd7zXZ\x00":
        source = unpacked(lzma.open(as_file(source)), limit)
    with tarfile.open(fileobj=as_file(source), mode="r:") as file:
        members = {info.name: info for info in file if info.isfile()}
        # tarfile takes a cut between two files for the end. Reading on also tests a checksum.
        if source.read(file.offset, BLOCK)[:512] != bytes(512):
            raise truncated("its list of files breaks off")
    return _within(source, members)


def _within(source: Source, listed: dict[str, Any]) -> list[Entry]:
    """The files at any depth, less the hidden ones and what macOS adds."""
    listed = {name.replace("\\", "/"): info for name, info in listed.items()}
    members = {
        os.path.normpath(name): listed[name]
        for name in sorted(listed)
        if not name.endswith("/")
        and not any(part[0] == "." or part == "__MACOSX" for part in PurePosixPath(name).parts)
    }
    archive = Archive(source, members)
    return [Entry(name, archive) for name in members]
