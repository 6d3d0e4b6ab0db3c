"""The maps that turn, scale and move a shape."""

import math
import numbers
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..runtime.errors import InputError
from .points import Array, Face, Projection, Region, as_direction


class Similarity(NamedTuple):
    """x ↦ scale · rotation x + offset"""

    offset: Array
    rotation: Array
    scale: float

    def pull(self, points: Array) -> Array:
        return (points - self.offset) @ self.rotation / self.scale

    def pull_region(self, region: Region) -> Region:
        ends = np.array([region.lower, region.upper]) - self.offset
        lower, upper = _mapped_box(ends, self.rotation.T / self.scale, 0 * self.offset)
        return Region(lower, upper, np.isclose(np.abs(self.rotation.T) @ region.periodic, 1))

    def push(self, points: Array) -> Array:
        return self.scale * points @ self.rotation.T + self.offset

    def push_box(self, box: tuple[Array, Array]) -> tuple[Array, Array]:
        ends = np.array([np.broadcast_to(end, len(self.offset)) for end in box])
        return _mapped_box(ends, self.scale * self.rotation, self.offset)

    def project(self, face: Face, points: Array) -> Projection:
        """The closest points on the image of a face."""
        feet, normals, parts = face(self.pull(points))
        return Projection(self.push(feet), normals @ self.rotation.T, parts)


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
