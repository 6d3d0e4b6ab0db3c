"""Points all over a bounded 3D shape's boundary, from which a grid can be fitted to it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from ...geometry.points import Array, Region, unit
from ...geometry.search import lattice
from ...geometry.shape import Shape
from ...runtime.errors import InputError

#: The boundary is sampled until it has at least this many points.
SAMPLES = 5000
EMPTY = "The shape is empty. Check the position of its parts."


class Outline(NamedTuple):
    points: Array
    #: Unit vectors across the boundary, either way. Around an edge they fan out.
    normals: Array

    @classmethod
    def of(cls, shape: Shape) -> "Outline":
        """Halve the cubes that the boundary crosses, and project their centres onto it."""
        lower, upper = shape.extent()
        if not np.isfinite(upper - lower).all():
            raise InputError("The shape has no known bounds. Bound it with & Box(lower, upper).")
        if not (upper > lower).all():
            raise InputError(EMPTY)
        size = 1.2 * (upper - lower).max()
        shape = shape.for_mesh(Region(lower - size, upper + size, np.zeros(3, dtype=bool)))
        centres = np.array([(lower + upper) / 2])
        for _ in range(20):
            size /= 2
            centres = (centres[:, None] + size * lattice((-0.5, 0.5), 3)).reshape(-1, 3)
            feet = shape.project(centres)
            # A shape may find no closest point from far away, so the first cubes all stay.
            near = feet.distances(centres) < 0.87 * size
            if len(centres) > 64:
                centres, feet = centres[near], feet.take(near)
            if not 0 < len(centres) < SAMPLES:
                break
        if not len(centres):
            raise InputError(EMPTY)
        normals = unit(np.round((centres - feet.points) / size, 6), feet.normals)
        return cls(feet.points, normals)

    def in_frame(self, axes: Array) -> "Outline":
        """As seen along these axes, which are the rows."""
        return Outline(self.points @ axes.T, self.normals @ axes.T)

    def frames(self) -> list[Array]:
        """Axes that may suit the shape: its own, its flat faces', and its tightest box's."""
        first = _commonest(self.normals)
        sideways = self.normals[np.abs(self.normals @ first) < 1e-3]
        frames = [np.eye(3), _tightest(self.points)]
        if len(sideways):
            third = unit(np.cross(first, _commonest(sideways)))
            frames.insert(1, np.array([first, np.cross(third, first), third]))
        return frames


def _commonest(normals: Array) -> Array:
    """The direction that the most normals have, either way."""
    products = np.round(np.einsum("pi,pj->pij", normals, normals).reshape(-1, 9), 3) + 0.0
    _, first, counts = np.unique(products, axis=0, return_index=True, return_counts=True)
    return normals[first[counts.argmax()]]


def _tightest(points: Array) -> Array:
    """The axes of the box around the points that has the least area."""
    corners = points[ConvexHull(points, qhull_options="QJ").vertices]

    def area(turn: Array) -> float:
        sides = np.ptp(Rotation.from_rotvec(turn).as_matrix() @ corners.T, axis=1)
        return float(np.log(sides @ np.roll(sides, 1)))

    starts = sorted(Rotation.random(200, 0).as_rotvec(), key=area)[:3]
    best = min((minimize(area, x, method="Nelder-Mead") for x in starts), key=lambda end: end.fun)
    return Rotation.from_rotvec(best.x).as_matrix()
