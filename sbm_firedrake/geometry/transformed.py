"""A shape that is turned, scaled and moved."""

import copy
import math
import numbers
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .shape import Array, Face, Projection, Region, Shape, as_direction


class Transformed(Shape):
    """The image of a shape under x ↦ scale · rotation x + offset."""

    def __init__(
        self, shape: Shape, offset: Array, rotation: Array | None = None, scale: float = 1
    ) -> None:
        super().__init__()
        self.shape, self.offset, self.scale = shape, offset, scale
        self.dimension = len(offset)
        self.rotation = np.eye(len(offset)) if rotation is None else rotation
        self.level_bounds_distance = shape.level_bounds_distance

    def level(self, points: Array) -> Array:
        return self.scale * self.shape.level(self._pulled(points))

    def project(self, points: Array) -> Projection:
        return self._pushed(self.shape.project, points)

    def faces(self) -> list[Face]:
        return [partial(self._pushed, face) for face in self.shape.faces()]

    def clears(self, cells: Array, side: int) -> Array:
        return self.shape.clears(self._pulled(cells), side)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        ends = np.array([np.broadcast_to(end, len(self.offset)) for end in self.shape.extent(side)])
        return _mapped_box(ends, self.scale * self.rotation, self.offset)

    @property
    def part_names(self) -> list[frozenset[str]]:
        return self._with_own_name(self.shape.part_names)

    def part_offsets(self, dimension: int) -> Array:
        return self.shape.part_offsets(dimension)

    def for_mesh(self, region: Region) -> Shape:
        ends = np.array([region.lower, region.upper]) - self.offset
        lower, upper = _mapped_box(ends, self.rotation.T / self.scale, 0 * self.offset)
        periodic = np.isclose(np.abs(self.rotation.T) @ region.periodic, 1)
        twin = copy.copy(self)
        twin.shape = self.shape.for_mesh(Region(lower, upper, periodic))
        return twin

    def _pulled(self, points: Array) -> Array:
        return (points - self.offset) @ self.rotation / self.scale

    def _pushed(self, face: Face, points: Array) -> Projection:
        feet, normals, parts = face(self._pulled(points))
        turn = self.rotation.T
        return Projection(self.scale * feet @ turn + self.offset, normals @ turn, parts)


def rotation_matrix(angle: float, axis: ArrayLike | None, dimension: int | None) -> Array:
    if not isinstance(angle, numbers.Real) or not math.isfinite(angle):
        raise InputError(f"The angle is {angle!r}. Give a finite number, in radians.")
    if dimension == (3 if axis is None else 2):
        raise InputError("Give the axis of a rotation in 3D, and none in 2D.")
    direction = as_direction((0, 0, 1) if axis is None else axis, "axis of rotation", 3)
    matrix = Rotation.from_rotvec(angle * direction).as_matrix()
    return matrix[:2, :2] if axis is None else matrix


def _mapped_box(ends: Array, matrix: Array, offset: Array) -> tuple[Array, Array]:
    """The box around the image of a box, which may be infinite along some axes."""
    used = np.abs(matrix) > 1e-14 * np.abs(matrix).max()
    terms = np.where(used, ends[:, None, :], 0) * matrix
    return terms.min(axis=0).sum(axis=1) + offset, terms.max(axis=0).sum(axis=1) + offset
