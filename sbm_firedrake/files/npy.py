"""NumPy's .npy and .npz files."""

import io
import math

import numpy as np

from ..runtime.errors import InputError
from .arrays import chosen
from .entries import Entry, in_zip
from .faults import truncated
from .raw import Raw
from .sources import as_file
from .volume import Volume


def open_npy(entry: Entry, limit: int) -> Volume:
    file = as_file(source := entry.source())
    shape, is_fortran, dtype = _header(file)
    if dtype.kind not in "biuf":
        raise InputError(
            f"It holds {dtype} values, and pickles are never loaded. Save an array of numbers."
        )
    if source.size < (needed := file.tell() + math.prod(shape) * dtype.itemsize):
        raise truncated(f"it has {source.size:,} of its {needed:,} bytes")
    store = Raw(source, file.tell(), shape[::-1] if is_fortran else shape, dtype)
    return Volume.over(store, transposed=is_fortran)


def open_npz(entry: Entry, limit: int) -> Volume:
    arrays = {one.path.removesuffix(".npy"): one for one in in_zip(entry.source())}
    shapes = {name: _header(as_file(one.source()))[0] for name, one in arrays.items()}
    is_alone = len(arrays) == 1 and entry.dataset is None
    return open_npy(arrays[min(arrays) if is_alone else chosen(shapes, entry)], limit)


def _header(file: io.BufferedReader) -> tuple[tuple[int, ...], bool, np.dtype]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(file)
