"""Open an image of any format."""

import os
from dataclasses import replace
from typing import Any

from ..errors import InputError
from . import npy, pictures, raw, tiff
from .entries import Entry
from .faults import MAX_VOXELS, FilePath, blaming
from .volume import Volume

_OPENERS = {
    ".npy": npy.open_npy,
    ".npz": npy.open_npz,
    **dict.fromkeys(tiff.SUFFIXES, tiff.open_tiff),
    **dict.fromkeys(pictures.SUFFIXES, pictures.open_picture),
}


def open_volume(
    path: FilePath, *, shape: Any = None, dtype: Any = None, max_voxels: int = MAX_VOXELS
) -> Volume:
    """Read an image's headers, and check its length. The voxels are read later, where they can be.

    `shape` (NX, NY[, NZ]) and `dtype` describe a raw file, in which x varies fastest. `max_voxels`
    limits only what must be decoded whole.
    """
    with blaming(path):
        entry = Entry(os.path.abspath(path))
        if not entry.source().size:
            raise InputError("It is empty, so it has no voxels. Save it again.")
        if entry.suffix in _OPENERS:
            volume = _OPENERS[entry.suffix](entry, max_voxels)
        elif entry.suffix in raw.SUFFIXES:
            shape = None if shape is None else raw.as_shape(shape)
            volume = raw.open_raw(entry, shape, raw.as_dtype("uint8" if dtype is None else dtype))
        else:
            raise InputError(f"Unknown kind of file. Give one that ends in {', '.join(_OPENERS)}.")
        return replace(volume, path=str(path))
