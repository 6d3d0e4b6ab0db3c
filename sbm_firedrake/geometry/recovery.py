"""Recover a smooth surface from binary voxels."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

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
    field = faces.blurred(signs.copy(), NARROW)
    rises, mean = faces.rises(field) * NARROW, faces.mean(NARROW)
    for _ in range(ROUNDS):
        field -= mean(faces.middles(field))
        _with_signs(field, signs)
    # Only where the surface is hollow all around: the wedge between two grains is no throat.
    bends = faces.greatest(mean(faces.bends(field)))
    field = _with_signs(field - BEND * np.minimum(bends, 0), signs)
    del bends

    smooth = faces.blurred(signs.copy(), WIDE)
    twice = faces.blurred(smooth.copy(), WIDE)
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
        self._shape, self._wraps = inside.shape, wraps
        self._first, self._second, self._axes = _across_faces(inside, wraps)

    def blurred(self, values: Array, width: float) -> Array:
        """In place."""
        for axis, wraps in enumerate(self._wraps):
            _blur(np.moveaxis(values, axis, 0), width, wraps)
        return values

    def middles(self, field: Array) -> Array:
        return (field.take(self._first) + field.take(self._second)) / 2

    def greatest(self, values: Array) -> Array:
        """Of each voxel and those that it touches, in place."""
        for axis, wraps in enumerate(self._wraps):
            for lines, (below, own, above) in _windows(np.moveaxis(values, axis, 0), 1, wraps):
                lines[:] = np.maximum(np.maximum(below, above), own)
        return values

    def bends(self, field: Array) -> Array:
        """The sum of the second differences along each face."""
        total = np.zeros(len(self._axes), dtype=np.float32)
        for axis, wraps in enumerate(self._wraps):
            along, count = np.flatnonzero(self._axes != axis), self._shape[axis]
            stride = math.prod(self._shape[axis + 1 :])
            pair = self._first[along], self._second[along]
            index = pair[0] // stride % count
            for beside in (index - 1, index + 1):
                beside = beside % count if wraps else beside.clip(0, count - 1)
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

        total = spread(np.ones(len(self._first), dtype=np.float32))
        total += np.float32(1e-3 / width**2)
        return lambda values: np.divide(sums := spread(values), total, out=sums)


def _with_signs(field: Array, signs: Array) -> Array:
    """In place."""
    field *= signs
    field.clip(MARGIN, 1, out=field)
    field *= signs
    return field


def _blur(values: Array, width: float, wraps: bool) -> None:
    """A Gaussian along the first axis, in place. SciPy's takes a line at a time, and is slower.

    The two sides are added first, so a mirror image gets exactly the same values.
    """
    reach = round(3 * width)
    weights = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    weights = (weights / weights.sum()).astype(np.float32)
    for lines, windows in _windows(values, reach, wraps):
        total = windows[reach] * weights[reach]
        for i in range(reach):
            pair = windows[i] + windows[-1 - i]
            pair *= weights[i]
            total += pair
        lines[:] = total


def _windows(values: Array, reach: int, wraps: bool) -> Iterator[tuple[Array, list[Array]]]:
    """Blocks that fit in the cache, each with its copies moved up to so far along axis 0."""
    count = len(values)
    index = np.pad(np.arange(count), reach, "wrap" if wraps else "symmetric")
    step = max(2**15 * values.shape[1] // values.size, 1)
    for start in range(0, values.shape[1], step):
        lines = values[:, start : start + step]
        padded = np.ascontiguousarray(lines).take(index, axis=0)
        yield lines, [padded[i : i + count] for i in range(2 * reach + 1)]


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
