"""Open an image of any format: a file, a folder or an archive."""

import os
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from . import (
    chfem,
    dicom,
    hdf5,
    matlab,
    metaimage,
    netcdf,
    nifti,
    npy,
    nrrd,
    pictures,
    poremaps,
    raw,
    slices,
    tiff,
    vti,
)
from .entries import TARS, Entry, in_folder, in_tar, in_zip
from .faults import MAX_VOXELS, FilePath, blaming
from .volume import Volume

#: These hold named arrays, which need not be images.
_CONTAINERS = {
    **dict.fromkeys(hdf5.SUFFIXES, hdf5.open_hdf5),
    ".nc": netcdf.open_netcdf,
    ".mat": matlab.open_matlab,
    **dict.fromkeys(vti.SUFFIXES, vti.open_vtk),
}
_OPENERS = {
    ".npy": npy.open_npy,
    ".npz": npy.open_npz,
    **dict.fromkeys(tiff.SUFFIXES, tiff.open_tiff),
    **dict.fromkeys(pictures.SUFFIXES, pictures.open_picture),
    **dict.fromkeys((".mhd", ".mha"), metaimage.open_metaimage),
    **dict.fromkeys((".nrrd", ".nhdr"), nrrd.open_nrrd),
    ".nf": chfem.open_chfem,
    ".inp": poremaps.open_poremaps,
    **dict.fromkeys(nifti.SUFFIXES, nifti.open_nifti),
    **dict.fromkeys(dicom.SUFFIXES, dicom.open_dicom),
    **_CONTAINERS,
}
#: For each header that lies beside its voxels, how to find the name of their file.
_HEADERS = {
    ".mhd": metaimage.data_name,
    ".nhdr": nrrd.data_name,
    ".nf": chfem.data_name,
    ".inp": poremaps.data_name,
}

Lengths = tuple[int, ...]


def open_volume(
    path: FilePath,
    *,
    shape: Any = None,
    dtype: Any = None,
    dataset: str | None = None,
    max_voxels: int = MAX_VOXELS,
) -> Volume:
    """Read an image's headers, and check its length. The voxels are read later, where they can be.

    `shape` (NX, NY[, NZ]) and `dtype` describe a raw file, in which x varies fastest. For any other
    they must be what it says. `max_voxels` limits only what must be decoded whole. `dataset` names
    one of several arrays.
    """
    with blaming(path):
        shape = None if shape is None else raw.as_shape(shape)
        dtype = None if dtype is None else raw.as_dtype(dtype)
        entry = Entry(os.path.abspath(path), dataset=dataset)
        if (entries := _contents(entry, max_voxels)) is None:
            volume = _open(entry, shape, dtype, max_voxels)
        else:
            entries = [replace(one, dataset=dataset) for one in entries]
            volume = _open_among(entries, shape, dtype, max_voxels)
        _check_agreement(volume, shape, dtype)
        return replace(volume, path=str(path))


def _contents(entry: Entry, limit: int) -> list[Entry] | None:
    """The files in a folder or an archive."""
    if os.path.isdir(entry.path):
        return in_folder(entry.path)
    if entry.name.lower().endswith(TARS):
        return in_tar(entry.source(), limit)
    return in_zip(entry.source()) if entry.suffix == ".zip" else None


def _open(entry: Entry, shape: Lengths | None, dtype: np.dtype | None, limit: int) -> Volume:
    if not entry.source().size:
        raise InputError("It is empty, so it has no voxels. Save it again.")
    if entry.dataset is not None and entry.suffix not in (*_CONTAINERS, ".npz"):
        raise InputError("Its format has no named arrays. Leave out dataset= or --dataset.")
    if entry.suffix in _OPENERS:
        return _OPENERS[entry.suffix](entry, limit)
    if shape is None and entry.suffix not in raw.SUFFIXES:
        if dicom.is_dicom(entry):
            return dicom.open_dicom(entry, limit)
        raise InputError(
            f"Unknown kind of file. Give a folder of slices, a file that ends in "
            f"{', '.join(_OPENERS)}, .zip, .tar, .tar.gz, .raw or .raw.gz, or for raw bytes under "
            "another name their shape (shape= or --shape)."
        )
    if headers := _headers_of(entry):
        # A header that agrees with a given shape adds the voxel size. Any other yields to it.
        with suppress(InputError) if shape else nullcontext():
            volume = _open_described(headers, limit)
            _check_agreement(volume, shape, dtype)
            return volume
    return raw.open_raw(entry, shape, np.dtype(np.uint8) if dtype is None else dtype)


def _headers_of(data: Entry) -> list[Entry]:
    """The headers beside a raw file that name it, or else those of its name that have no data."""
    headers = [entry for entry in data.neighbours() if entry.suffix in _HEADERS]
    named = {header.path: _data_of(header) for header in headers}
    return [header for header in headers if named[header.path] == data.path] or [
        replace(header, data=data)
        for header in headers
        if header.stem == data.stem and not named[header.path]
    ]


def _data_of(header: Entry) -> str | None:
    with suppress(InputError), blaming(None):
        return header.data_file(_HEADERS[header.suffix](header)).path
    return None


def _open_described(headers: list[Entry], limit: int) -> Volume:
    """Open the first of the headers of one raw file, if all say the same."""
    volumes = []
    for header in headers:
        with blaming(header.name):
            volumes.append(_OPENERS[header.suffix](header, limit))
    if len({(one.shape, one.dtype, one.voxel_size or one.spacing) for one in volumes}) > 1:
        names = " and ".join(header.name for header in headers)
        raise InputError(f"The headers {names} describe it differently. Give the right one.")
    return volumes[0]


def _open_among(
    entries: list[Entry], shape: Lengths | None, dtype: np.dtype | None, limit: int
) -> Volume:
    """The one stack of slices or the one image in a folder or an archive."""
    stack = slices.find_stack(entries)
    data = [entry for entry in entries if entry.suffix in raw.SUFFIXES]
    headers = [entry for entry in entries if entry.suffix in _HEADERS]
    alone = [e for e in entries if e.suffix in _OPENERS and e.suffix not in _HEADERS]
    lesser = (*pictures.SUFFIXES, *dicom.SUFFIXES, *_CONTAINERS)
    images = data + [e for e in alone if e.suffix not in lesser and e not in stack]
    others = [e for e in entries if e.suffix not in slices.SUFFIXES and not images]
    if len(series := list(filter(dicom.is_dicom, others))) > len(stack):
        return dicom.open_series(series, limit)
    # A few numbered pictures beside a larger image may be only figures.
    if stack and (len(stack) > 9 or _bytes(images) <= _bytes(stack) or not stack[0].archive):
        return slices.open_slices(stack, limit)
    known = {None, *(entry.path for entry in images)}
    images += stack[:1] + [header for header in headers if _data_of(header) not in known]
    # Beside another image, a container is taken to hold results, and beside one a picture to be a
    # preview.
    images = images or [e for e in alone if e.suffix in _CONTAINERS] or alone or headers
    if len(images) != 1:
        names = ", ".join(entry.name for entry in images[:3]) + ", ..." * (len(images) > 3)
        raise InputError(
            f"It holds {len(images)} images ({names}), which are not numbered slices. Give one "
            "file, or number the slices."
            if images
            else "It holds no image and no slices. Give the folder or the archive that has them."
        )
    with blaming(images[0].name):
        return _open(images[0], shape, dtype, limit)


def _bytes(entries: list[Entry]) -> int:
    return sum(entry.source().size for entry in entries)


def _check_agreement(volume: Volume, shape: Lengths | None, dtype: np.dtype | None) -> None:
    if shape and [n for n in shape if n > 1] != [n for n in volume.shape if n > 1]:
        raise InputError(
            f"It says that its shape is {volume.shape}, not {shape}. Leave out shape= or --shape."
        )
    if dtype is not None and dtype not in (volume.dtype, volume.stored_dtype):
        raise InputError(
            f"It says that its type is {volume.stored_dtype}, not {dtype}. Leave out dtype= or "
            "--dtype."
        )
