"""The zero set of a field that is given at the centres of voxels."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .points import Array, Projection, unit
from .shape import Shape

#: The voxels that the field has beyond each side of the image.
PADDING = 8


class Isosurface(Shape):
    """Where `field` is negative. It lies between -1 and 1.

    `mirrors` is (lower or upper, axis), and says where the image continues as its mirror image.
    """

    def __init__(
        self, field: Array, spacing: Array, mirrors: Array, wraps: Array, name: str | None
    ) -> None:
        super().__init__(name)
        self.dimension, self._spacing, self._field = field.ndim, spacing, field
        size = spacing * np.subtract(field.shape, 2 * PADDING)
        self._period = size * wraps
        self._box = np.where(mirrors | wraps, [[-np.inf], [np.inf]], [-spacing, size + spacing])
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


def _zero_crossings(field: Array) -> Array:
    """Where the field is zero on the lines between voxel centres, in units of the index."""
    found = []
    for axis, step in enumerate(np.eye(field.ndim, dtype=int)):
        starts = np.argwhere(np.diff(field < 0, axis=axis))
        before, after = field[tuple(starts.T)], field[tuple((starts + step).T)]
        found.append(starts + (before / (before - after))[:, None] * step)
    return np.vstack(found)
