"""HDF5, through h5py. NetCDF-4 and MATLAB 7.3 files are of this kind too."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .arrays import chosen
from .entries import Entry
from .sources import as_file
from .volume import Array, Scale, Volume, Window

SUFFIXES = (".h5", ".hdf5", ".hdf")
SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Dataset:
    entry: Entry
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> Array:
        with opened(self.entry) as file:
            return file[self.name][window].astype(self.dtype, copy=False)


def open_hdf5(entry: Entry, limit: int) -> Volume:
    with opened(entry) as file:
        store = image_in(file, entry)
        sides = np.ravel(file[store.name].attrs.get("element_size_um", ())).tolist()
    # Fiji and ilastik write three sides, even for a picture.
    scale = Scale(tuple(sides[-len(store.shape) :]), 1e-6, "its element_size_um")
    return Volume.over(store, scale if len(sides) >= len(store.shape) else None)


def opened(entry: Entry) -> Any:
    # Only from a path does h5py find the files that a virtual dataset is made of.
    place = as_file(entry.source()) if entry.archive else entry.path
    return optional_module("h5py", "hdf5").File(place, "r")


def image_in(file: Any, entry: Entry) -> Dataset:
    shapes = {}

    def note(name: str, item: Any) -> None:
        if getattr(item, "shape", None) and item.dtype.kind in "biuf" and name[0] != "#":
            shapes[name] = item.shape

    file.visititems(note)
    array = file[name := chosen(shapes, entry)]
    # HDF5 gives zeros for what is not there.
    if array.is_virtual:
        for other in {part.file_name for part in array.virtual_sources()} - {"."}:
            if entry.archive or not Path(entry.path).parent.joinpath(other).exists():
                raise InputError(f"Its voxels are in {other!r}. Put that beside it, unpacked.")
    elif not array.id.get_storage_size():
        raise InputError(f"No voxel of its array {name!r} was ever written. Save it again.")
    return Dataset(entry, name, array.shape, array.dtype)


def text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
