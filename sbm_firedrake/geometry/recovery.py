"""Recover a smooth surface from binary voxels."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .shape import Array

#: The width of the blur, and where it is cut off, in voxels.
BLUR, RADIUS = 1.0, 3
ROUNDS = 3
#: How many voxels away a voxel still has an effect.
REACH = RADIUS + ROUNDS * (RADIUS + 1)
#: The least size of the field at a voxel's centre.
MARGIN = 0.04


def recovered(inside: Array, wraps: Sequence[bool]) -> Array:
    """A field that is negative at just the voxels that are inside, with a smooth zero set.

    Blurring alone would shrink grains and close throats. But the faces between inside and outside
    voxels scatter evenly about the true surface, so the field's local mean over them is taken off.
    That keeps the volume locally, and puts a wall along the grid exactly on its voxels' faces.

    The voxels continue as their mirror image, or as themselves along the axes that `wraps` marks.
    """
    modes = ["wrap" if wrap else "reflect" for wrap in wraps]

    def blurred(values: Array) -> Array:
        return ndimage.gaussian_filter(values, BLUR, mode=modes, radius=RADIUS, output=np.float32)

    first, second = _across_faces(inside, wraps)
    ends = np.concatenate([first, second])

    def spread(on_faces: Array) -> Array:
        totals = np.zeros(inside.size, dtype=np.float32)
        np.add.at(totals, ends, np.tile(on_faces, 2))
        return blurred(totals.reshape(inside.shape))

    signs = np.where(inside, np.float32(-1), np.float32(1))
    field = np.ascontiguousarray(blurred(signs))
    # Away from all faces, the correction fades out.
    faces = spread(np.ones(len(first), dtype=np.float32)) + np.float32(1e-3)
    for _ in range(ROUNDS):
        values = field.ravel()
        field -= spread((values[first] + values[second]) / 2) / faces
        field *= signs
        np.clip(field, MARGIN, 1, out=field)
        field *= signs
    return field


def _across_faces(inside: Array, wraps: Sequence[bool]) -> tuple[Array, Array]:
    """The flat indices of the two voxels at each face between inside and outside."""
    firsts, seconds = [], []
    for axis, count in enumerate(inside.shape):
        differs = inside != np.roll(inside, -1, axis)
        np.moveaxis(differs, axis, 0)[-1] &= wraps[axis]
        first, stride = np.flatnonzero(differs), int(np.prod(inside.shape[axis + 1 :]))
        is_last = first // stride % count == count - 1
        firsts.append(first)
        seconds.append(first + np.where(is_last, 1 - count, 1) * stride)
    return np.concatenate(firsts), np.concatenate(seconds)
