"""NumPy's .npy and .npz files."""

import math

import numpy as np

from ..runtime.errors import InputError
from .entries import Entry, in_zip
from .faults import truncated
from .raw import Raw
from .sources import as_file
from .volume import Volume


def open_npy(entry: Entry, limit: int) -> Volume:
    source, formats = entry.source(), np.lib.format
    file = as_file(source)
    is_first = formats.read_magic(file) == (1, 0)
    header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, is_fortran, dtype = header(file)
    if dtype.kind not in "biuf":
        raise InputError(
            f"It holds {dtype} values, and pickles are never loaded. Save an array of numbers."
        )
    if source.size < (needed := file.tell() + math.prod(shape) * dtype.itemsize):
        raise truncated(f"it has {source.size:,} of its {needed:,} bytes")
    store = Raw(source, file.tell(), shape[::-1] if is_fortran else shape, dtype)
    return Volume.over(store, transposed=is_fortran)


def open_npz(entry: Entry, limit: int) -> Volume:
    if len(arrays := in_zip(entry.source())) != 1:
        raise InputError(f"It holds {len(arrays)} arrays. Save the image on its own.")
    return open_npy(arrays[0], limit)
