"""From an image's file and the user's choices: the part to read, and the size of a voxel."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..files import Frame, Volume, check_size
from ..runtime.errors import InputError, warn
from .points import Array

GIVEN = "as given"


class VoxelSize(NamedTuple):
    sides: Any
    has_unit: bool
    origin: str  # where the sides came from, in words


def voxel_size(volume: Volume, given: Any) -> VoxelSize:
    """The `given` size, or the file's. With no believable unit, the shortest side is one."""
    spacing, source = volume.spacing, volume.size_source
    is_cube = spacing is None or np.ptp(spacing) <= 1e-3 * min(spacing)
    if given is None and str(volume.path).lower().endswith((".tif", ".tiff")):
        given = 1.0  # programs that mesh a TIFF file count in voxels
    if given is not None and not (isinstance(given, str) and given == "file"):
        if np.size(given) == 1 and not is_cube:
            warn(
                f"By {source}, the voxels are not cubes ({_listed(spacing)}), but they are taken "
                'as such. Give a size for each axis, or the file\'s own: voxel_size="file", or no '
                "--voxel-size."
            )
        return VoxelSize(given, True, GIVEN)
    if volume.size_doubt:
        warn(volume.size_doubt)
    if volume.voxel_size is not None:
        return VoxelSize(volume.voxel_size, True, f"from {source}")
    if spacing is None:
        return VoxelSize(1.0, False, "the file gives none")
    sides = 1.0 if is_cube else np.divide(spacing, min(spacing))
    return VoxelSize(sides, False, f"{_listed(spacing)} from {source}, with no believable unit")


def frame(volume: Volume, size: VoxelSize) -> Frame | None:
    """Where a viewer shows the voxels. A size that was given stretches that about its origin."""
    if (shown := volume.frame) is None or size.origin != GIVEN:
        return shown
    lengths = np.linalg.norm(shown.steps, axis=1)
    axes, factors = shown.steps / lengths[:, None], size.sides / lengths
    stretch = factors[0] * np.eye(3) + axes.T * (factors - factors[0]) @ axes
    return Frame(shown.origin @ stretch, shown.steps * factors[:, None])


def cropped(volume: Volume, crop: Sequence[slice] | None, limit: int) -> tuple[Volume, Array]:
    """The part, if it has no more voxels than the limit, and where it starts."""
    corner = np.zeros(len(volume.shape), dtype=int)
    if crop is not None:
        whole = " x ".join(map(str, volume.shape))
        try:
            if not isinstance(crop, Sequence) or not all(isinstance(s, slice) for s in crop):
                raise InputError("Give a slice for each axis, as in np.s_[0:64, 0:64].")
            if 0 in (volume := volume.cropped(tuple(crop))).shape:
                raise InputError("It is empty. Give ranges that hold some voxels.")
        except InputError as error:
            raise InputError(f"The crop (--crop) does not fit {whole} voxels. {error}") from error
        corner[:] = [part.start or 0 for part in crop]
    try:
        check_size(math.prod(volume.shape), limit, "voxels")
    except InputError as error:
        raise InputError(f"{error} To take a part, give crop= or --crop.") from error
    return volume, corner


def file_axes(dropped: Sequence[int], dimension: int) -> list[int]:
    """The file's number for each of the image's axes, after those of length 1 were dropped."""
    return [axis for axis in range(dimension + len(dropped)) if axis not in dropped]


def _listed(sides: Any) -> str:
    return " x ".join(f"{side:g}" for side in sides)
