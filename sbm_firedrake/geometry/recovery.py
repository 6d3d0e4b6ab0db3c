"""Recover a smooth surface from binary voxels."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .points import Array

#: The widths of the blurs, in voxels: for fine detail, for smooth parts, and for means over those.
NARROW, WIDE, WIDEST = 1.0, 1.8, 3.0
ROUNDS = 4
#: How many voxels away a voxel still has an effect. Each blur is cut off at three widths.
REACH = 20
#: The wide blur counts not at all, and in full, where it keeps these shares of a plane's slope.
SMOOTH = 0.92, 0.97
#: The share of the second differences that a throat gets back. Linear interpolation takes 1/12,
#: and the rest is fitted to tubes.
BEND = 0.25
#: The least size of the field at a voxel's centre.
MARGIN = 0.04
#: The memory that each voxel takes meanwhile.
BYTES = 44


def recovered(inside: Array, wraps: Sequence[bool]) -> Array:
    """A field that is negative at just the voxels that are inside, with a smooth zero set.

    Blurring alone would shrink grains and close throats. But the faces between inside and outside
    voxels scatter evenly about the true surface, so the field's local mean over them is taken off.
    That keeps the volume locally, and puts a wall along the grid exactly on its voxels' faces.
    A throat still comes out narrow, as its wall is made of chords, so its curvature widens it.
    A narrow blur keeps the detail but leaves steps, so a wide one is used where there is no detail.

    The voxels continue as their mirror image, or as themselves along the axes that `wraps` marks.
    """
    inside = np.ascontiguousarray(inside)
    faces, signs = _Faces(inside, wraps), np.where(inside, np.float32(-1), np.float32(1))
    field = faces.blurred(signs, NARROW)
    rises, mean = faces.rises(field) * NARROW, faces.mean(NARROW)
    for _ in range(ROUNDS):
        field = _with_signs(field - mean(faces.middles(field)), signs)
    # Only where the surface is hollow all around: the wedge between two grains is no throat.
    bends = faces.greatest(mean(faces.bends(field)))
    field = _with_signs(field - BEND * np.minimum(bends, 0), signs)
    del bends

    smooth = faces.blurred(signs, WIDE)
    twice = faces.blurred(smooth, WIDE)
    # Weighting by the rise makes its ratio a mean.
    mean = faces.mean(WIDEST, rises)
    share = mean(faces.rises(twice) * (WIDE * 2**0.5) / np.maximum(rises, 1e-6))
    share = ((share - SMOOTH[0]) / (SMOOTH[1] - SMOOTH[0])).clip(0, 1)
    smooth += smooth - twice
    smooth -= mean(faces.middles(smooth))
    return _with_signs(field + share * (smooth - field), signs)


class _Faces:
    """The faces between voxels that are inside and voxels that are not."""

    def __init__(self, inside: Array, wraps: Sequence[bool]) -> None:
        self._shape, self._modes = inside.shape, ["wrap" if wrap else "reflect" for wrap in wraps]
        self._first, self._second, self._axes = _across_faces(inside, wraps)

    def blurred(self, values: Array, width: float) -> Array:
        result = np.empty(self._shape, dtype=np.float32)
        return ndimage.gaussian_filter(values, width, output=result, mode=self._modes, truncate=3)

    def middles(self, field: Array) -> Array:
        return (field.take(self._first) + field.take(self._second)) / 2

    def greatest(self, values: Array) -> Array:
        """Of each voxel and those that it touches."""
        return ndimage.maximum_filter(values, 3, mode=self._modes)

    def bends(self, field: Array) -> Array:
        """The sum of the second differences along each face."""
        total = np.zeros(len(self._axes), dtype=np.float32)
        for axis, mode in enumerate(self._modes):
            along, count = np.flatnonzero(self._axes != axis), self._shape[axis]
            stride = math.prod(self._shape[axis + 1 :])
            pair = self._first[along], self._second[along]
            index = pair[0] // stride % count
            for beside in (index - 1, index + 1):
                beside = beside % count if mode == "wrap" else beside.clip(0, count - 1)
                step = (beside - index) * stride
                total[along] += sum(field.take(at + step) - field.take(at) for at in pair) / 2
        return total

    def rises(self, field: Array) -> Array:
        return np.abs(field.take(self._first) - field.take(self._second))

    def mean(self, width: float, weights: Any = 1) -> Callable[[Array], Array]:
        """What takes values on the faces to their local mean, which fades out away from them."""

        def spread(values: Array) -> Array:
            totals = np.zeros(self._shape, dtype=np.float32)
            for voxels in (self._first, self._second):
                np.add.at(totals.ravel(), voxels, values * weights)
            return self.blurred(totals, width)

        total = spread(np.ones(len(self._first), dtype=np.float32)) + np.float32(1e-3 / width**2)
        return lambda values: spread(values) / total


def _with_signs(field: Array, signs: Array) -> Array:
    return signs * np.clip(field * signs, MARGIN, 1)


def _across_faces(inside: Array, wraps: Sequence[bool]) -> tuple[Array, Array, Array]:
    """The flat indices of the two voxels at each face between inside and outside, and its axis."""
    firsts, seconds = [], []
    for axis, count in enumerate(inside.shape):
        differs = inside != np.roll(inside, -1, axis)
        np.moveaxis(differs, axis, 0)[-1] &= wraps[axis]
        first, stride = np.flatnonzero(differs), int(np.prod(inside.shape[axis + 1 :]))
        is_last = first // stride % count == count - 1
        firsts.append(first)
        seconds.append(first + np.where(is_last, 1 - count, 1) * stride)
    axes = np.repeat(np.arange(inside.ndim, dtype=np.uint8), [len(first) for first in firsts])
    return np.concatenate(firsts), np.concatenate(seconds), axes
