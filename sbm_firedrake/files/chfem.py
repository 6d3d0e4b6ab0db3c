"""The .nf file that chfem keeps beside a raw file of the same name. Its lengths are in metres."""

import math
import re

from .entries import Entry
from .raw import as_dtype, bytes_of, described
from .text import Fields, header_lines, uncommented
from .volume import Scale, Volume


def data_name(entry: Entry) -> str:
    return f"{entry.stem}.raw"


def open_chfem(entry: Entry, limit: int) -> Volume:
    text = " ".join(map(uncommented, header_lines(entry.source())[0]))
    fields = Fields(re.findall(r"%\s*(\w+)([^%]*)", text))
    shape = fields.integers("image_dimensions", 2, 3)
    shape = shape[:2] if shape[2:] == (0,) else shape
    dtype, scale = as_dtype(fields.text("data_type", "uint8")), None
    if "voxel_size" in fields:
        scale = Scale(fields.lengths("voxel_size", 1) * len(shape), 1.0, "its chfem header")
    source = bytes_of(entry.data_file(data_name(entry)), math.prod(shape) * dtype.itemsize)
    return described(source, 0, shape, dtype, scale)
