"""NetCDF: the classic formats through SciPy, and version 4 as HDF5."""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from . import hdf5
from .arrays import chosen
from .entries import Entry
from .faults import check_size
from .units import in_metres
from .volume import Array, Frame, Loaded, Scale, Store, Volume, rescaled

Attributes = Mapping[str, Any]
#: A dimension's name, its coordinates if it has any, and their attributes.
Dimension = tuple[str, Array | None, Attributes]
#: The voxels, their attributes with those of the file, and their dimensions.
Variable = tuple[Store, Attributes, list[Dimension]]


def open_netcdf(entry: Entry, limit: int) -> Volume:
    is_classic = entry.source().read(0, 3) == b"CDF"
    store, attributes, dimensions = _classic(entry, limit) if is_classic else _version_4(entry)
    factors = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    store = rescaled(store, *(np.ravel(factor)[0] for factor in factors))
    steps = [_step(name, places) for name, places, _ in dimensions]
    units = [in_metres(hdf5.text(about.get("units"))) for *_, about in dimensions]
    known = [unit for unit, length in zip(units, store.shape, strict=True) if length > 1]
    units = [unit if n > 1 else known[0] for unit, n in zip(units, store.shape, strict=True)]
    scale = Scale.of(np.abs(steps).tolist(), units, "its coordinates")
    sides = np.ravel(attributes.get("voxel_size_xyz", attributes.get("voxel_size", ())))
    if np.isnan(steps).all() and sides.dtype.kind in "iuf" and len(sides) in (1, len(steps)):
        unit = in_metres(hdf5.text(attributes.get("voxel_unit")))
        spacing = (float(str(side)) for side in np.resize(sides, len(steps))[::-1])
        scale = Scale(tuple(spacing), unit, "its voxel_size")
    origin = [0 if places is None else places[0] for _, places, _ in dimensions]
    frame = Frame.upright(np.nan_to_num(steps, nan=1)[::-1], origin[::-1])
    names = [name.lower() for name, *_ in dimensions]
    is_x_first = [name[:1] for name in names if name[:1] in "xyz"][:2] == ["x", "y"]
    return Volume.over(store, scale, transposed=not is_x_first, frame=frame)


def _classic(entry: Entry, limit: int) -> Variable:
    from scipy.io import netcdf_file

    source = entry.source()
    if source.read(3, 1) == b"\x05":
        raise InputError("It is of the kind CDF-5. Convert it first: nccopy -k nc4 OLD NEW.")
    check_size(source.size // 16, limit, "voxels")
    with netcdf_file(io.BytesIO(source.read(0, source.size))) as file:
        variables = {name: v for name, v in file.variables.items() if v.data.dtype.kind in "iuf"}
        variable = variables[chosen({name: v.shape for name, v in variables.items()}, entry)]
        attributes = file._attributes | variable._attributes
    array = variable.data
    check_size(array.size, limit, "voxels")
    if hdf5.text(attributes.get("_Unsigned")).lower() == "true":
        array = array.view(array.dtype.str.replace("i", "u"))
    dimensions: list[Dimension] = [
        (name, variables[name].data, variables[name]._attributes)
        if name in variables
        else (name, None, {})
        for name in variable.dimensions
    ]
    return Loaded(array), attributes, dimensions


def _version_4(entry: Entry) -> Variable:
    with hdf5.opened(entry) as file:
        store = hdf5.image_in(file, entry)
        variable, dimensions = file[store.name], list[Dimension]()
        for scales in (variable.dims[axis] for axis in range(len(store.shape))):
            if not len(scales):
                dimensions.append(("", None, {}))
                continue
            about = dict(scales[0].attrs)
            is_bare = "not a netCDF variable" in hdf5.text(about.get("NAME"))
            places = None if is_bare else np.asarray(scales[0][:])
            dimensions.append((scales[0].name.rpartition("/")[2], places, about))
        return store, {**file.attrs, **variable.attrs}, dimensions


def _step(name: str, places: Array | None) -> float:
    if places is None or len(places) < 2:
        return math.nan
    places = places.astype(float)
    step = (places[-1] - places[0]) / (len(places) - 1)
    if np.abs(np.diff(places) - step).max() > 0.02 * abs(step):
        raise InputError(f"Its coordinates {name} are not evenly spaced. Resample it.")
    return float(f"{step:.7g}")
