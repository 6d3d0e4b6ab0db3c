"""Find the rim between two groups of a shape's parts.

It takes closest points alone, so it works on any shape, with or without a crease there.
"""

from typing import NamedTuple

import numpy as np

from .points import Array, Projection, unit
from .shape import Shape


class RimSearch(NamedTuple):
    """`groups` has a number for each part. `sizes` are the lengths on which to search."""

    solid: Shape
    groups: Array

    def bisect(self, first: Array, second: Array) -> tuple[Projection, Projection]:
        """Close in on the rim between points near two groups. Returns the last point that is in
        the first group, and the last that is not."""
        inner, outer = self.solid.checked_projection(first), self.solid.checked_projection(second)
        group, gaps = self.groups[inner.parts], inner.distances(outer.points)
        tolerance, rows = 1e-6 * gaps, np.flatnonzero(group != self.groups[outer.parts])
        for _ in range(500):
            if not len(rows):
                break
            middle = self.solid.project((inner.points[rows] + outer.points[rows]) / 2)
            inside = self.groups[middle.parts] == group[rows]
            ends = np.where(inside[:, None], inner.points[rows], outer.points[rows])
            # Across a gap between two bodies, the points stop moving.
            moves = np.isfinite(strides := middle.distances(ends)) & (strides > 1e-3 * gaps[rows])
            inner.put(rows[moves & inside], middle.take(moves & inside))
            outer.put(rows[moves & ~inside], middle.take(moves & ~inside))
            gaps = inner.distances(outer.points)
            rows = rows[moves & (gaps[rows] > tolerance[rows])]
        return inner, outer

    def seeds(self, points: Array, sides: Array, sizes: Array) -> Array:
        """A point on each side of the rim between `sides`, where it is nearest to the `points`."""
        inner, outer = self.bisect(*sides)
        rim, step = inner.points, sizes[:, None] / 4
        across = sides - rim
        if points.shape[1] == 3:
            # A crease gives its own direction. Any other rim is found again, a step aside.
            crease = np.cross(inner.normals, outer.normals)
            aside = unit(np.cross(inner.normals, sides[0] - sides[1]))
            chord = self.bisect(*sides + step / 4 * aside)[0].points - rim
            is_crease = np.linalg.norm(crease, axis=1, keepdims=True) > 0.2
            tangent = unit(np.where(is_crease, crease, chord), aside)
            across -= tangent * (across * tangent).sum(axis=2, keepdims=True)
            rim = rim + tangent * ((points - rim) * tangent).sum(axis=1, keepdims=True)
        lengths = np.linalg.norm(across, axis=2, keepdims=True)
        seeds = rim + step * across / np.maximum(lengths, 1e-3 * step)
        return np.where(self.rim(seeds, sizes)[1][:, None], seeds, sides)

    def rim(self, sides: Array, sizes: Array) -> tuple[Array, Array]:
        """A point of the rim between two `sides`, and whether there is one."""
        inner, outer = self.bisect(*sides)
        return inner.points, inner.distances(outer.points) < 1e-3 * sizes

    def corners(self, seeds: Array, sizes: Array) -> tuple[Array, Array]:
        """Where the rim turns a corner between two of its points, and whether it does.

        The `seeds` are (side, end, pair, axis). The corner is where their tangent planes meet.
        """
        feet, normals, _ = self.solid.checked_projection(seeds.reshape(-1, 3))
        feet, normals = (array.reshape(4, -1, 3).swapaxes(0, 1) for array in (feet, normals))
        middles = feet.mean(axis=1)
        heights = ((feet - middles[:, None]) * normals).sum(axis=2)
        corners = middles + np.einsum("pij,pj->pi", np.linalg.pinv(normals, 1e-3), heights)
        is_sharp = np.linalg.svd(normals, compute_uv=False)[:, -1] > 0.25
        return corners, is_sharp & (self.solid.project(corners).distances(corners) < 0.05 * sizes)
