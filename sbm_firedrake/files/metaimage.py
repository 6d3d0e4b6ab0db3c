"""MetaImage (.mhd, .mha), from ITK or from pore-network tools, whose dialect no library reads."""

import math
import re
from contextlib import suppress

import numpy as np

from ..runtime.errors import InputError, warn
from .entries import Entry
from .raw import bytes_of, described
from .sources import Inflated, Source, tail
from .text import Fields, header_lines, uncommented
from .units import in_metres
from .volume import Array, Frame, Scale, Volume

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
#: With these, a header tells pore-network tools to change the image as they read it.
_COMMANDS = ("threshold", "pore", "replaceRange", "crop", "cropD", "direction", "resample")
_END = rb"(?i)ElementDataFile[ \t]*=[ \t]*LOCAL[ \t]*\r?\n"


def data_name(entry: Entry) -> str:
    return _header(entry)[0].text("ElementDataFile")


def open_metaimage(entry: Entry, limit: int) -> Volume:
    fields, length = _header(entry)
    counts = fields.integers("NDims", 1) if "NDims" in fields else (2, 3)
    shape, dtype = fields.integers("DimSize", *counts), _dtype(fields)
    if fields.text("ElementNumberOfChannels", "1") != "1":
        raise InputError("It has several channels. Save the one that holds the solid.")
    name = fields.text("ElementDataFile")
    is_text = not _is_true(fields, "BinaryData", default=True)
    is_list = re.search(r"(?i)^LIST( +\dD?)?$|%\d*d", name) and not entry.has_data_file(name)
    if is_text or is_list or re.search(r"(?i)\.(tiff?|am)$", name):
        raise _not_raw(name)
    skip = fields.text("HeaderSize", "0")
    skip_bytes = int(skip) if skip in ("0", "-1") else fields.integers("HeaderSize", 1)[0]
    data = None if name.upper() == "LOCAL" else entry.data_file(name)
    needed = max(skip_bytes, 0) + math.prod(shape) * dtype.itemsize
    source = bytes_of(data, needed) if data else tail(entry.source(), length)
    if _is_true(fields, "CompressedData") and not isinstance(source, Inflated):
        source, skip_bytes = Inflated(tail(source, max(skip_bytes, 0)), claimed=needed), 0
    elif re.search(r"(?i)\.(dat|txt)$", name) and _is_numerals(source):
        raise _not_raw(name)
    scale = _scale(fields, len(shape))
    volume = described(source, skip_bytes, shape, dtype, scale, _frame(fields, scale, len(shape)))
    if commands := [command for command in _COMMANDS if command in fields]:
        warn(
            f"{entry.name}: Its header's {', '.join(commands)} is not applied: the voxels are read "
            "as stored. Use --threshold, --pore, --crop or --axis to the same end."
        )
    return volume


def _not_raw(name: str) -> InputError:
    return InputError(
        f"Its voxels, in {name!r}, are not one run of raw bytes. Give the TIFF or the folder of "
        "slices itself, or save it with one binary data file."
    )


def _is_numerals(source: Source) -> bool:
    """To ITK a .dat file is raw bytes, and to pore-network tools it is text."""
    return bool(re.fullmatch(rb"\s*\d+(\s+[-+.\deE]+)+\s*", source.read(0, 4096)))


def _header(entry: Entry) -> tuple[Fields, int]:
    lines, length = header_lines(entry.source(), _END)
    matches = (re.match(r"(\w+)\s*[=:]?(.*)", _bare(line, entry)) for line in lines)
    return Fields((match[1], match[2]) for match in matches if match), length


def _bare(line: str, entry: Entry) -> str:
    """Without its comment. What looks like one may be part of the data file's name."""
    if key := re.match(r"(?i)ElementDataFile\s*[=:]?\s*", line):
        for mark in reversed(list(re.finditer("#|//|$", line))):
            if entry.has_data_file(line[key.end() : mark.start()].strip().strip("\"'")):
                return line[: mark.start()]
    return uncommented(line)


def _is_true(fields: Fields, key: str, default: bool = False) -> bool:
    word = fields.text(key, str(default))
    if word.lower() not in ("true", "t", "1", "false", "f", "0"):
        raise InputError(f"Its header has {key} {word!r}. Give True or False.")
    return word.lower() in ("true", "t", "1")


def _dtype(fields: Fields) -> np.dtype:
    name = fields.text("ElementType")
    if not (code := _TYPES.get(name.upper().removeprefix("MET_"))):
        listed = ", ".join(f"MET_{known}" for known in _TYPES)
        raise InputError(f"Its header has ElementType {name!r}. Use one of: {listed}.")
    is_big = _is_true(fields, "BinaryDataByteOrderMSB") or _is_true(fields, "ElementByteOrderMSB")
    return np.dtype("<>"[is_big] + code)


def _scale(fields: Fields, count: int) -> Scale | None:
    """Few headers name a unit: ITK means millimetres, and pore-network tools micrometres."""
    if not (keys := [key for key in ("ElementSpacing", "ElementSize") if key in fields]):
        return None
    spacing, unit = fields.lengths(keys[0], *sorted({1, count})), None
    if "Unit" in fields:
        unit = in_metres(fields.text("Unit")) or fields.lengths("Unit", 1)[0]
    elif "DistanceUnits" in fields:
        unit = in_metres(fields.text("DistanceUnits"))
    return Scale(spacing * (count // len(spacing)), unit, f"its header's {keys[0]}")


def _frame(fields: Fields, scale: Scale | None, count: int) -> Frame:
    origin = _numbers(fields, ("Offset", "Position", "Origin"), np.zeros(count))
    turn = np.eye(3)
    matrix = _numbers(fields, ("TransformMatrix", "Rotation", "Orientation"), np.eye(count))
    if np.allclose(matrix @ matrix.T, np.eye(count), atol=1e-3):
        turn[:count, :count] = matrix
    frame = Frame.upright(scale.spacing if scale else np.ones(count), origin)
    # VTK takes the columns for the axes, where ITK takes the rows.
    return frame._replace(steps=frame.steps @ turn.T)


def _numbers(fields: Fields, keys: tuple[str, ...], default: Array) -> Array:
    """These only place the output, so a fault in them is no reason to refuse the file."""
    for key in keys:
        with suppress(InputError, ValueError):
            return np.array(fields.text(key).split(), dtype=float).reshape(default.shape)
    return default
