"""A solid that is given by voxels."""

import os
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from ..errors import InputError, positive_number
from ..files import MAX_VOXELS, check_size, naming_the_file, open_volume
from .shape import Array, Projection, Region, Shape, unit

#: The voxels added on each side, which covers the reach of the smoothing.
PADDING = 8
#: The width of the blur, in voxels.
BLUR = 1.6


class Image(Shape):
    """The non-zero voxels of a 2D or 3D array, with a smooth boundary recovered from them.

    The array's axes are x, y and z, in that order, and its corner is at the origin. `voxel_size`
    is one number, or one for each axis. A grey image needs a `threshold`: what is above it counts
    as 1. `inside` picks the value that is inside, in place of all but zero.

    Where the image reaches the side of a mesh it continues as its mirror image, or on a periodic
    mesh as itself. Elsewhere there is nothing beyond it.
    """

    def __init__(
        self,
        array: ArrayLike,
        voxel_size: ArrayLike = 1.0,
        *,
        threshold: float | None = None,
        inside: float | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        self.voxels = _segmented(np.asarray(array), threshold, inside)
        self.dimension = self.voxels.ndim
        sizes = [positive_number(size, "voxel size") for size in np.ravel(voxel_size).tolist()]
        if len(sizes) not in (1, self.dimension):
            raise InputError(f"Give one voxel size, or {self.dimension}, not {len(sizes)}.")
        self.voxel_size = np.resize(sizes, self.dimension)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        voxel_size: ArrayLike = 1.0,
        *,
        threshold: float | None = None,
        inside: float | None = None,
        name: str | None = None,
        max_voxels: int = MAX_VOXELS,
    ) -> Self:
        """Read a NumPy array, a TIFF stack or a PNG. The axes are in the order they are stored."""
        with naming_the_file(path):
            volume = open_volume(path, max_voxels=max_voxels)
            check_size(int(np.prod(volume.shape)), max_voxels, "voxels")
            array = volume.read()
            return cls(array, voxel_size, threshold=threshold, inside=inside, name=name)

    def level(self, points: Array) -> Array:
        return self._alone.level(points)

    def project(self, points: Array) -> Projection:
        return self._alone.project(points)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        size = self.voxel_size * self.voxels.shape
        return (0 * size, size) if side < 0 else super().extent(side)

    def for_mesh(self, region: Region) -> Shape:
        size, slack = self.extent()[1], self.voxel_size / 2
        reaches = np.array([region.lower > -slack, region.upper < size + slack])
        wraps = region.periodic & (np.abs(region.upper - region.lower - size) < 1e-6 * size)
        return _Recovered(self, reaches & ~region.periodic, wraps)

    @cached_property
    def _alone(self) -> Shape:
        nowhere = np.zeros((2, self.voxels.ndim), dtype=bool)
        return _Recovered(self, nowhere, nowhere[0])


class _Recovered(Shape):
    """The zero set of a smoothed copy of the voxels. `mirrors` is (lower or upper, axis)."""

    def __init__(self, image: Image, mirrors: Array, wraps: Array) -> None:
        super().__init__(image.name)
        self.dimension, self._spacing = image.dimension, image.voxel_size
        size = image.extent()[1]
        self._period = size * wraps
        self._box = np.where(
            mirrors | wraps, [[-np.inf], [np.inf]], [-self._spacing, size + self._spacing]
        )
        padded = image.voxels
        for axis in range(padded.ndim):
            widths = np.zeros((padded.ndim, 2), dtype=int)
            widths[axis] = PADDING
            padded = np.pad(padded, widths, mode="wrap" if wraps[axis] else "symmetric")
            for side, pad in enumerate((slice(PADDING), slice(-PADDING, None))):
                np.moveaxis(padded, axis, 0)[pad] &= mirrors[side, axis] | wraps[axis]
        self._field = _smoothed(padded)
        points = (_zero_crossings(self._field) + 0.5 - PADDING) * self._spacing
        self._points = points[(((points >= 0) & (points < size)) | ~wraps).all(axis=1)]
        self._tree = KDTree(
            self._points, boxsize=self._period if wraps.any() else None, balanced_tree=False
        )

    def level(self, points: Array) -> Array:
        """Near the boundary the field bounds the distance, and farther out the samples do."""
        values = self._values(points)
        gaps = self._tree.query(points)[0] if len(self._points) else 1e6 * self._spacing.max()
        return np.sign(values) * np.maximum(
            np.abs(values) * self._spacing.min() / 3.5, gaps - self._spacing.max()
        )

    def project(self, points: Array) -> Projection:
        if not len(self._points):
            return Projection.missing(points)
        points, voxel = np.nan_to_num(points), self._spacing.max()
        offsets = self._points[self._tree.query(points)[1]] - points
        wraps = self._period > 0
        offsets[:, wraps] -= self._period[wraps] * np.rint(offsets[:, wraps] / self._period[wraps])
        samples, normals = points + offsets, unit(self._gradients(points + offsets))
        # Slide along the tangent plane, at most to the next sample, and return to the zero set.
        slides = np.einsum("pi,pi->p", offsets, normals)[:, None] * normals - offsets
        feet = samples + unit(slides) * np.minimum(
            np.linalg.norm(slides, axis=1, keepdims=True), 0.7 * voxel
        )
        for _ in range(8):
            slopes = np.maximum((self._gradients(feet) * normals).sum(axis=1), 0.1 / voxel)
            feet -= np.clip(self._values(feet) / slopes, -voxel / 4, voxel / 4)[:, None] * normals
        lost = np.abs(self._values(feet)) > 1e-3
        feet[lost] = samples[lost]
        return Projection.of_one_part(feet, normals)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return (self._box[0], self._box[1]) if side < 0 else super().extent(side)

    def _values(self, points: Array) -> Array:
        wraps, points = self._period > 0, points.copy()
        points[:, wraps] %= self._period[wraps]
        indices = (points / self._spacing - 0.5 + PADDING).T
        return ndimage.map_coordinates(self._field, indices, float, order=1, mode="nearest")

    def _gradients(self, points: Array) -> Array:
        steps = np.diag(self._spacing / 8)
        rises = [self._values(points + step) - self._values(points - step) for step in steps]
        return np.column_stack(rises) / (self._spacing / 4)


def _smoothed(inside: Array) -> Array:
    """A field that is negative at just the voxels that are inside, with a smooth zero set.

    Blurring would shrink a curved body, and adding back the blurred loss cancels that. Where it
    would wipe out a plate, a fibre or a slit, the voxels are kept as they are.
    """
    signs = np.where(inside, np.float32(-1), np.float32(1))
    thin = ndimage.maximum_filter(ndimage.gaussian_filter(signs, 1.0) * signs < -0.15, 3)
    blurred = ndimage.gaussian_filter(signs, BLUR)
    blurred += ndimage.gaussian_filter(signs - blurred, BLUR)
    blurred[thin] = signs[thin]
    return signs * np.clip(blurred * signs, np.float32(0.01), np.float32(1))


def _zero_crossings(field: Array) -> Array:
    """Where the field is zero on the lines between voxel centres, in units of the index."""
    found = []
    for axis, step in enumerate(np.eye(field.ndim, dtype=int)):
        starts = np.argwhere(np.diff(field < 0, axis=axis))
        before, after = field[tuple(starts.T)], field[tuple((starts + step).T)]
        found.append(starts + (before / (before - after))[:, None] * step)
    return np.vstack(found)


def _segmented(array: Array, threshold: float | None, inside: float | None) -> Array:
    if array.ndim == 3 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "biuf":
        raise InputError(
            f"The image has shape {array.shape} and type {array.dtype}. Give a 2D or 3D array of "
            "numbers that is not empty."
        )
    if not np.isfinite([array.min(), array.max()]).all():
        raise InputError("The image holds NaN or infinite values. Replace them.")
    if threshold is not None:
        if not array.min() <= threshold < array.max():
            raise InputError(
                f"The threshold {threshold:g} does not split the image. Give one between "
                f"{array.min():g} and {array.max():g}."
            )
        array = array > threshold
    low, high = array.min(), array.max()
    binary = not ((array != low) & (array != high)).any()
    if inside is None and binary and (low == 0 or low == high):
        return array != 0
    # Besides a label, 1 stands for the upper of two values, be it 255 or 65535.
    value: Any = high if binary and inside == 1 and low == 0 != high else inside
    labels = np.unique(array) if not binary else np.array([low, high])
    if inside is None or len(labels) > 16:
        raise InputError(
            f"The image has {len(labels)} values, from {low:g} to {high:g}, so it is not clear "
            "what is solid. Give a threshold (threshold= or --threshold), or for a few labels the "
            "solid one (inside= or --solid)."
        )
    if value not in labels and (low != high or inside not in (0, 1)):
        listed = ", ".join(f"{label:g}" for label in labels)
        raise InputError(f"No voxel has the value {inside:g}. Use one of: {listed}.")
    return array == value
