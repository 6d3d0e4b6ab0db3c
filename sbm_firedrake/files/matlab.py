"""MATLAB's .mat files, through SciPy, or from version 7.3 on as HDF5."""

import io
import math
from dataclasses import replace

import numpy as np

from . import hdf5
from .arrays import chosen
from .entries import Entry
from .faults import check_size
from .volume import Volume

_CLASSES = ("logical", "double", "single", "int", "uint")


def open_matlab(entry: Entry, limit: int) -> Volume:
    from scipy.io import loadmat, whosmat

    source = entry.source()
    if source.read(512, 8) == hdf5.SIGNATURE:
        with hdf5.opened(entry) as file:
            store = hdf5.image_in(file, entry)
            if hdf5.text(file[store.name].attrs.get("MATLAB_class")) == "logical":
                store = replace(store, dtype=np.dtype(bool))
        return Volume.over(store, transposed=True)
    check_size(source.size // 16, limit, "voxels")
    data = io.BytesIO(source.read(0, source.size))
    found = {name: rest for name, *rest in whosmat(data) if rest[1].startswith(_CLASSES)}
    name = chosen({name: shape for name, (shape, _) in found.items()}, entry)
    shape, kind = found[name]
    check_size(math.prod(shape), limit, "voxels")
    array = loadmat(data, variable_names=[name])[name]
    return Volume.of(array.astype(bool) if kind == "logical" else array)
