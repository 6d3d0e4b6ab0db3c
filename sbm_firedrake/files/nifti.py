"""NIfTI 1 and 2 (.nii, .nii.gz). NiBabel reads the header, and the voxels are plain bytes."""

import logging
import math

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .entries import Entry
from .raw import bytes_of, checked
from .units import in_metres
from .volume import Frame, Scale, Volume, check_square, rescaled

SUFFIXES = (".nii", ".nii.gz")


def open_nifti(entry: Entry, limit: int) -> Volume:
    nibabel = optional_module("nibabel", "medical")
    start = bytes_of(entry).read(0, 540)
    kind = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
    header = kind(start[: kind.sizeof_hdr], check=False)
    if header["magic"] != kind.single_magic:
        raise ValueError("it has no NIfTI header")
    sides = [abs(float(str(side))) for side in header["pixdim"][1:]]
    # NiBabel would print what it mends.
    header.check_fix(logging.Logger("nibabel", logging.CRITICAL))
    shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    if math.prod(shape[3:]) > 1 or dtype.names:
        raise InputError("It has several channels or times. Save the one that holds the solid.")
    shape = shape[:3]
    sides = sides[: len(shape)]
    if header["sform_code"]:
        check_square(header.get_sform()[:3, : len(shape)].T)
    offset = header.get_data_offset() or kind.single_vox_offset
    source = bytes_of(entry, offset + math.prod(shape) * dtype.itemsize)
    store = rescaled(checked(source, offset, shape, dtype), *header.get_slope_inter())
    # A writer that knows no size gives 1 mm.
    unit = None if set(sides) == {1} else in_metres(header.get_xyzt_units()[0])
    unit = 1e-6 if header.get_xyzt_units()[0] == "micron" else unit
    frame = Frame.upright(np.where(sides, sides, 1))
    if header["pixdim"][0] < 0 and len(shape) == 3:  # VTK then takes the slices last first
        frame = frame.flipped(0, shape[2])
    scale = Scale(tuple(sides[::-1]), unit, "its header's pixdim")
    return Volume.over(store, scale, transposed=True, frame=frame)
