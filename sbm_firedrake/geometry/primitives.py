"""Shapes whose closest points have a formula."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.checks import positive_number
from ..runtime.errors import InputError
from .creases import TIE
from .points import Array, Face, Projection, as_direction, as_point, unit
from .shape import Shape


class Ball(Shape):
    """A disc in 2D, or a ball in 3D."""

    def __init__(self, centre: ArrayLike, radius: float, *, name: str | None = None) -> None:
        super().__init__(name)
        self.centre = as_point(centre, "ball's centre")
        self.radius = positive_number(radius, "ball's radius")
        self.dimension = len(self.centre)

    def level(self, points: Array) -> Array:
        spokes = points - self.centre
        return np.sqrt(np.einsum("pi,pi->p", spokes, spokes)) - self.radius

    def project(self, points: Array) -> Projection:
        normals = unit(points - self.centre)
        return Projection.of_one_part(self.centre + self.radius * normals, normals)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        reach = self.radius if side < 0 else np.inf
        return self.centre - reach, self.centre + reach


class Cylinder(Shape):
    """An endless circular cylinder in 3D, around the line through `point` along `axis`."""

    dimension = 3

    def __init__(
        self, point: ArrayLike, axis: ArrayLike, radius: float, *, name: str | None = None
    ) -> None:
        super().__init__(name)
        self.point = as_point(point, "cylinder's point", 3)
        self.axis = as_direction(axis, "cylinder's axis", 3)
        self.radius = positive_number(radius, "cylinder's radius")

    def level(self, points: Array) -> Array:
        return np.linalg.norm(self._spokes(points), axis=1) - self.radius

    def project(self, points: Array) -> Projection:
        spokes = self._spokes(points)
        normals = unit(spokes, unit(np.cross(self.axis, np.eye(3)[np.abs(self.axis).argmin()])))
        return Projection.of_one_part(points - spokes + self.radius * normals, normals)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        reach = np.where((self.axis == 0) & (side < 0), self.radius, np.inf)
        return self.point - reach, self.point + reach

    def _spokes(self, points: Array) -> Array:
        return np.cross(self.axis, np.cross(points - self.point, self.axis))


class HalfSpace(Shape):
    """All that lies behind the plane through `point`. The normal points out of it."""

    def __init__(self, point: ArrayLike, normal: ArrayLike, *, name: str | None = None) -> None:
        super().__init__(name)
        self.point = as_point(point, "half-space's point")
        self.dimension = len(self.point)
        self.normal = as_direction(normal, "half-space's normal", self.dimension)

    def level(self, points: Array) -> Array:
        return (points - self.point) @ self.normal

    def project(self, points: Array) -> Projection:
        normals = np.tile(self.normal, (len(points), 1))
        return Projection.of_one_part(points - self.level(points)[:, None] * normals, normals)


class Box(Shape):
    """A rectangle or a cuboid along the axes, between two opposite corners."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, name: str | None = None) -> None:
        super().__init__(name)
        self.lower = as_point(lower, "box's lower corner")
        self.dimension = len(self.lower)
        self.upper = as_point(upper, "box's upper corner", self.dimension)
        if not (self.lower < self.upper).all():
            raise InputError(
                f"The box from {lower!r} to {upper!r} is empty. "
                "Give a lower corner that is below the upper one on every axis."
            )

    def level(self, points: Array) -> Array:
        excess = np.maximum(self.lower - points, points - self.upper)
        return np.linalg.norm(np.maximum(excess, 0), axis=1) + np.minimum(excess.max(axis=1), 0)

    def project(self, points: Array) -> Projection:
        excess = np.hstack([self.lower - points, points - self.upper])
        highest = excess.max(axis=1, keepdims=True)
        first = (excess >= highest - TIE * np.abs(highest)).argmax(axis=1)
        return self._onto_face(first, points)

    def faces(self) -> list[Face]:
        return [partial(self._onto_face, face) for face in range(2 * len(self.lower))]

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return (self.lower, self.upper) if side < 0 else super().extent(side)

    def _onto_face(self, face: int | Array, points: Array) -> Projection:
        """Project onto a face. The lower faces come first, by axis, and then the upper ones."""
        upper, axis = np.divmod(face, len(self.lower))
        feet, normals = np.clip(points, self.lower, self.upper), np.zeros(points.shape)
        rows = np.arange(len(points))
        feet[rows, axis] = np.where(upper, self.upper[axis], self.lower[axis])
        normals[rows, axis] = 2 * upper - 1
        return Projection.of_one_part(feet, normals)
