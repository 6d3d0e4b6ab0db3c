"""The .inp file of POREMAPS, which describes a raw file of bytes. Its lengths are in metres."""

import math

import numpy as np

from .entries import Entry
from .raw import bytes_of, described
from .text import Fields, header_lines, uncommented
from .volume import Scale, Volume


def data_name(entry: Entry) -> str:
    return _fields(entry).text("geometry_file_name")


def open_poremaps(entry: Entry, limit: int) -> Volume:
    fields = _fields(entry)
    shape = fields.integers("size_x_y_z", 3)
    scale = Scale(fields.lengths("voxel_size", 1) * 3, 1.0, "its POREMAPS header")
    source = bytes_of(entry.data_file(data_name(entry)), math.prod(shape))
    return described(source, 0, shape, np.dtype(np.uint8), scale)


def _fields(entry: Entry) -> Fields:
    rows = (uncommented(line).split(maxsplit=1) for line in header_lines(entry.source())[0])
    return Fields((row[0], row[1]) for row in rows if len(row) == 2)
