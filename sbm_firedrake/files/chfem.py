"""The .nf file that chfem keeps beside a raw file of the same name. Its lengths are in metres."""

import math
import re
from dataclasses import replace

import numpy as np

from .entries import Entry
from .raw import bytes_of, described
from .text import Fields, header_lines, uncommented
from .volume import Scale, Volume


def data_name(entry: Entry) -> str:
    return f"{entry.stem}.raw"


def open_chfem(entry: Entry, limit: int) -> Volume:
    text = " ".join(map(uncommented, header_lines(entry.source())[0]))
    fields = Fields(re.findall(r"%\s*(\w+)([^%]*)", text))
    shape = fields.integers("image_dimensions", 2, 3)
    shape = shape[:2] if shape[2:] == (0,) else shape
    scale = None
    if "voxel_size" in fields:
        scale = Scale(fields.lengths("voxel_size", 1) * len(shape), 1.0, "its chfem header")
    # The image is always bytes: %data_type is that of another file, of densities.
    source = bytes_of(entry.data_file(data_name(entry)), math.prod(shape))
    return replace(described(source, 0, shape, np.dtype(np.uint8), scale), pore=_pore(fields))


def _pore(fields: Fields) -> int | None:
    """In an analysis of flow, which is type 2, the first material is the pores."""
    if "properties_of_materials" not in fields or fields.text("type_of_analysis", "2") != "2":
        return None
    first = fields.text("properties_of_materials").split()[0]
    return Fields([("first material", first)]).integers("first material", 1)[0]
