"""NRRD (.nrrd, .nhdr), through pynrrd. Raw and gzipped voxels are read a window at a time."""

import bz2
import io
import math
import re
import warnings
from typing import Any

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .entries import Entry
from .faults import check_size, truncated
from .raw import bytes_of, described
from .sources import InMemory, Source, as_file, gunzipped, tail, unpacked
from .text import header_lines
from .units import in_metres
from .volume import Frame, Scale, Volume, check_square

_END = rb"\n\r?\n"
_SPELLINGS = {"datafile": "data file", "lineskip": "line skip", "byteskip": "byte skip"}
_NUMBERS = r"(spacings|space directions):[\s\d(),.]+$"
_CHANNELS = r"(?i)color|vector|normal|matrix|complex|quaternion|gradient"


def data_name(entry: Entry) -> str:
    return _header(entry)[0].get("data file", "")


def open_nrrd(entry: Entry, limit: int) -> Volume:
    header, length = _header(entry)
    shape, dtype = tuple(header["sizes"].tolist()), _dtype(header)
    kinds = zip(header.get("kinds", ()), shape, strict=False)
    if any(count > 1 and re.search(_CHANNELS, kind) for kind, count in kinds):
        raise InputError("It has several channels. Save the one that holds the solid.")
    name, skip = header.get("data file"), header.get("byte skip", 0)
    if name and re.search(r"^LIST( +\d)?$|%\d*d", name) and not entry.has_data_file(name):
        raise InputError("Its voxels are in several files. Save it with one data file.")
    needed = max(skip, 0) + math.prod(shape) * dtype.itemsize
    data = entry.data_file(name) if name else None
    source = data.source() if data else tail(entry.source(), length)
    if header["encoding"] == "raw" and data:
        source = bytes_of(data, needed)
    file = as_file(source)
    for _ in range(header.get("line skip", 0)):
        if not file.readline():
            raise truncated(f"its data has fewer than the {header['line skip']:,} lines to skip")
    source = tail(source, file.tell())
    if header["encoding"] in ("gzip", "gz"):
        source = gunzipped(source, needed)
    elif header["encoding"] in ("bzip2", "bz2"):
        check_size(needed // dtype.itemsize, limit, "voxels")
        source = unpacked(bz2.open(as_file(source)), needed)
    elif header["encoding"] != "raw":
        check_size(math.prod(shape), limit, "voxels")
        source, skip = _decoded(header, source, dtype), 0
    scale = _scale(header, len(shape))
    # VTK's reader does not turn the image.
    sides = np.nan_to_num(scale.spacing, nan=1) if scale else np.ones(len(shape))
    frame = Frame.upright(sides, np.nan_to_num(header.get("space origin", 0)))
    return described(source, skip, shape, dtype, scale, frame)


def _header(entry: Entry) -> tuple[dict[str, Any], int]:
    lines, length = header_lines(entry.source(), None if entry.suffix == ".nhdr" else _END)
    # A blank line ends the header, but one that was typed may have more fields after it.
    before, fields = len(header_lines(entry.source(), _END)[0]), []
    # pynrrd wants keys in lower case, and would take a user's "key:=value" for a field.
    for number, line in enumerate(lines[1:], 1):
        key, colon, value = line.partition(":")
        if not line.startswith("#") and not value.startswith("="):
            key = " ".join(key.lower().split())
            value = value.lower() if key in ("type", "encoding", "endian") else value
            if key.startswith(("space ", "measurement")):
                value = re.sub(r"\(.*?\)", lambda vector: "".join(vector[0].split()), value)
            fields.append((_SPELLINGS.get(key, key) + colon + value, number >= before))
    nrrd = optional_module("nrrd", "images")
    header: dict[str, Any] = {}
    nrrd.read_header(lines[:1] or [""])
    for line, may_be_a_note in fields:
        try:
            ((key, value),) = nrrd.read_header([lines[0], line]).items()
            if key == "sizes" and not re.fullmatch(r"sizes:[\s\d]+", line):
                raise ValueError("pynrrd would round them")
        except (ValueError, nrrd.NRRDError) as error:
            if may_be_a_note and not re.match(_NUMBERS, line):
                continue
            raise InputError(
                f"Its header has the line {line!r}. Write it as 'field: value', with points for "
                "decimals, or copy the file again."
            ) from error
        if str(header.setdefault(key, value)) != str(value) and not may_be_a_note:
            raise InputError(f"Its header gives {key} more than once. Keep one.")
    for key in ("type", "sizes", "encoding", *["data file"] * (entry.suffix == ".nhdr")):
        if key not in header:
            raise InputError(f"Its header gives no {key}. Add it, or copy the file again.")
    if header.setdefault("dimension", len(header["sizes"])) != len(header["sizes"]):
        raise InputError("Its header's dimension and sizes disagree. Correct them.")
    return header, length


def _dtype(header: dict[str, Any]) -> np.dtype:
    """pynrrd knows the many names of each type, and tells by reading one value."""
    one = {"type": header["type"], "dimension": 1, "sizes": np.array([1]), "encoding": "ascii"}
    try:
        dtype = optional_module("nrrd", "images").read_data(one, io.BytesIO(b"0")).dtype
    except (KeyError, ValueError) as error:
        raise InputError(
            f"Its header has the type {header['type']!r}. Use one such as uint8 or float."
        ) from error
    if dtype.itemsize == 1 or _is_text(header):
        return dtype
    if header.get("endian") not in ("little", "big"):
        raise InputError("Its header gives no byte order. Add 'endian: little' or 'endian: big'.")
    return dtype.newbyteorder("<>"[header["endian"] == "big"])


def _is_text(header: dict[str, Any]) -> bool:
    return header["encoding"] in ("ascii", "text", "txt")


def _decoded(header: dict[str, Any], source: Source, dtype: np.dtype) -> Source:
    data = source.read(0, source.size)
    if _is_text(header) and not data[-1:].isspace():
        raise InputError(
            "It may be truncated: no line break follows its last number. Copy it again, or add one."
        )
    rest = {key: value for key, value in header.items() if key not in ("data file", "line skip")}
    with warnings.catch_warnings(action="ignore"):
        array = optional_module("nrrd", "images").read_data(rest, io.BytesIO(data), index_order="C")
    return InMemory(array.astype(dtype, copy=False).tobytes())


def _scale(header: dict[str, Any], count: int) -> Scale | None:
    if "space directions" in header:
        rows = [math.nan if row is None else row for row in header["space directions"]]
        spacing = [float(np.linalg.norm(row)) for row in rows]
        check_square(np.array([row for row in rows if np.isfinite(row).all()]))
        key, names = "space directions", header.get("space units", ())
    elif "spacings" in header:
        spacing = np.abs(header["spacings"]).tolist()
        key, names = "spacings", header.get("units", ())
    else:
        return None
    if len(spacing) != count:
        raise InputError(f"Its header has {len(spacing)} {key} for {count} axes. Give one each.")
    units = [in_metres(name) for name in names]
    if key == "space directions" and len(set(units)) == 1:
        units = units[:1] * count
    return Scale.of(spacing, units if len(units) == count else [None], f"its header's {key}")
