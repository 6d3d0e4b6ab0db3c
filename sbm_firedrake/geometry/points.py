"""Points, boxes and closest points, as arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import InputError

Array = NDArray[Any]


class Projection(NamedTuple):
    """Closest points on a boundary, one row for each query. A row of NaN means none was found."""

    points: Array
    normals: Array  # unit vectors out of the shape
    parts: Array  # indices into `Shape.part_names`

    @classmethod
    def of_one_part(cls, points: Array, normals: Array) -> Projection:
        return cls(points, normals, np.zeros(len(points), dtype=int))

    @classmethod
    def missing(cls, like: Array) -> Projection:
        return cls.of_one_part(np.full(like.shape, np.nan), np.full(like.shape, np.nan))

    def take(self, rows: Array) -> Projection:
        return Projection(self.points[rows], self.normals[rows], self.parts[rows])

    def put(self, rows: Array, other: Projection) -> None:
        for target, source in zip(self, other, strict=True):
            target[rows] = source

    def distances(self, queries: Array) -> Array:
        return np.nan_to_num(np.linalg.norm(self.points - queries, axis=-1), nan=np.inf)


Face = Callable[[Array], Projection]


class Region(NamedTuple):
    """The bounding box of a mesh, and which of its axes are periodic."""

    lower: Array
    upper: Array
    periodic: Array

    def wrapped(self, points: Array) -> Array:
        """The points, carried into the box along its periodic axes."""
        inside = self.lower + (points - self.lower) % (self.upper - self.lower)
        return np.where(self.periodic, inside, points)


def as_point(value: Any, what: str, dimension: int | None = None) -> Array:
    """Return `value` as a finite vector of 2 or 3 numbers."""
    try:
        point = np.array(value.values() if hasattr(value, "ufl_shape") else value, dtype=float)
    except (TypeError, ValueError, AttributeError):
        point = np.empty(0)
    allowed = (dimension,) if dimension else (2, 3)
    if point.ndim != 1 or len(point) not in allowed or not np.isfinite(point).all():
        count = " or ".join(map(str, allowed))
        raise InputError(
            f"The {what} is {value!r}. Give {count} finite numbers, one for each dimension."
        )
    return point


def as_points(value: Any, what: str, dimensions: tuple[int, ...]) -> Array:
    """Return `value` as finite rows of coordinates."""
    try:
        points = np.array(value, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if (
        points.ndim != 2
        or not len(points)
        or points.shape[1] not in dimensions
        or not np.isfinite(points).all()
    ):
        count = " or ".join(map(str, dimensions))
        raise InputError(f"The {what} cannot be used. Give rows of {count} finite numbers.")
    return points


def as_direction(value: Any, what: str, dimension: int | None = None) -> Array:
    """Return `value` as a unit vector."""
    vector = as_point(value, what, dimension)
    if not vector.any():
        raise InputError(f"The {what} is zero. Give a vector with a direction.")
    return vector / np.linalg.norm(vector)


def unit(vectors: Array, fallback: Array | None = None) -> Array:
    """Normalise each row. A zero row becomes `fallback`, or the first axis."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    default = np.eye(vectors.shape[-1])[0] if fallback is None else fallback
    return np.where(lengths == 0, default, vectors / np.where(lengths == 0, 1, lengths))


def format_point(point: Array) -> str:
    return "(" + ", ".join(f"{x:.4g}" for x in point) + ")"


def rigid_velocities(arms: Array) -> Array:
    """The velocities (..., axis, motion) at the ends of `arms`, in the unit translations and then
    the unit rotations."""
    dimension = arms.shape[-1]
    if dimension == 2:
        turning = (arms[..., ::-1] * (-1, 1))[..., None]
    else:
        turning = np.cross(np.eye(3), arms[..., None, :]).swapaxes(-1, -2)
    moving = np.broadcast_to(np.eye(dimension), (*arms.shape, dimension))
    return np.concatenate([moving, turning], axis=-1)
