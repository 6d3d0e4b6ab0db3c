"""What every shape can do."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, positive_number
from .search import lowest_level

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
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs

    def distances(self, queries: Array) -> Array:
        return np.nan_to_num(np.linalg.norm(self.points - queries, axis=-1), nan=np.inf)


Face = Callable[[Array], Projection]


class Region(NamedTuple):
    """The bounding box of a mesh, and which of its axes are periodic."""

    lower: Array
    upper: Array
    periodic: Array


class Shape(ABC):
    """A region of the plane or of space. Shapes combine with ``|``, ``&``, ``-`` and ``~``.

    A subclass defines `level` and `project`. The rest has defaults.
    """

    #: 2 or 3, or None for a shape that takes the dimension of its mesh.
    dimension: int | None = None
    #: Whether ``abs(level)`` never exceeds the distance to the boundary.
    level_bounds_distance = True

    def __init__(self, name: str | None = None) -> None:
        self.name = _checked_name(name)

    def contains(self, points: ArrayLike) -> Array:
        """Whether each point is strictly inside. The last axis holds the coordinates."""
        rows, layout = self.as_rows(points, self.dimension)
        return (self.level(rows) < 0).reshape(layout[:-1])

    def closest_point(self, points: ArrayLike) -> Array:
        """The point of the boundary that is closest to each point."""
        rows, layout = self.as_rows(points, self.dimension)
        return self.checked_projection(rows).points.reshape(layout)

    def named(self, name: str) -> Self:
        """The same shape under this name. The parts of a combined shape keep theirs too."""
        twin = copy.copy(self)
        twin.name = _checked_name(name)
        return twin

    def translated(self, offset: ArrayLike) -> Shape:
        """The shape, moved by a vector."""
        from .transformed import Transformed

        return Transformed(self, as_point(offset, "offset", self.dimension))

    def rotated(
        self, angle: float, axis: ArrayLike | None = None, about: ArrayLike | None = None
    ) -> Shape:
        """The shape, turned anticlockwise by `angle` radians about a point, or the origin.

        In 3D, give the direction of the `axis`.
        """
        from .transformed import Transformed, rotation_matrix

        rotation = rotation_matrix(angle, axis, self.dimension)
        pivot = as_point(
            np.zeros(len(rotation)) if about is None else about, "point `about`", len(rotation)
        )
        return Transformed(self, pivot - rotation @ pivot, rotation)

    def scaled(self, factor: float, about: ArrayLike | None = None) -> Shape:
        """The shape, enlarged by a factor about a point, or the origin."""
        from .transformed import Transformed

        factor = positive_number(factor, "scale factor")
        if about is None and self.dimension is None:
            raise InputError("This shape does not know its dimension, so give the point `about`.")
        pivot = (
            np.zeros(self.dimension or 0)
            if about is None
            else as_point(about, "point `about`", self.dimension)
        )
        return Transformed(self, pivot - factor * pivot, scale=factor)

    def __or__(self, other: Shape) -> Shape:
        from .combined import Union

        return Union([self, other]) if isinstance(other, Shape) else NotImplemented

    def __and__(self, other: Shape) -> Shape:
        return ~(~self | ~other) if isinstance(other, Shape) else NotImplemented

    def __sub__(self, other: Shape) -> Shape:
        return ~(~self | other) if isinstance(other, Shape) else NotImplemented

    def __invert__(self) -> Shape:
        from .combined import Complement

        return Complement(self)

    @abstractmethod
    def level(self, points: Array) -> Array:
        """A continuous function that is negative inside and positive outside."""

    @abstractmethod
    def project(self, points: Array) -> Projection:
        """The closest points of the boundary."""

    def checked_projection(self, points: Array) -> Projection:
        """As `project`, but raise where no closest point is found."""
        projection = self.project(points)
        lost = ~np.isfinite(projection.points).all(axis=1)
        if lost.any():
            raise InputError(
                f"No point of the shape's boundary was found near {format_point(points[lost][0])}. "
                "Check that the shape is not empty, and that a level set is continuous and has "
                "a gradient there."
            )
        return projection

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        """A box around the inside (`side` -1) or the outside (+1). It may be infinite."""
        far = np.full(self.dimension or 1, np.inf)
        return -far, far

    @property
    def part_names(self) -> list[frozenset[str]]:
        """The names that each part of the boundary answers to."""
        return self._with_own_name([frozenset()])

    def part_offsets(self, dimension: int) -> Array:
        """How far each part is from the original that it is a periodic copy of, or else NaN."""
        return np.full((len(self.part_names), dimension), np.nan)

    def faces(self) -> list[Face]:
        """The projections onto the smooth pieces of the boundary, buried or not."""
        return [self.project]

    def clears(self, cells: Array, side: int) -> Array:
        """Whether all of each cell is strictly outside (`side` +1) or strictly inside (-1)."""
        return lowest_level(lambda x: side * self.level(x), cells, self.level_bounds_distance).clear

    def for_mesh(self, region: Region) -> Shape:
        """The shape as a mesh of this region sees it, with any mutable input frozen."""
        return self

    def _with_own_name(self, parts: list[frozenset[str]]) -> list[frozenset[str]]:
        return parts if self.name is None else [names | {self.name} for names in parts]

    @staticmethod
    def as_rows(points: ArrayLike, dimension: int | None) -> tuple[Array, tuple[int, ...]]:
        array = np.asarray(points, dtype=float)
        allowed = (dimension,) if dimension else (2, 3)
        if array.ndim == 0 or array.shape[-1] not in allowed:
            raise InputError(
                f"The points have shape {array.shape}. Give an array whose last axis has length "
                f"{' or '.join(map(str, allowed))}, the dimension of the shape."
            )
        return array.reshape(-1, array.shape[-1]), array.shape


def _checked_name(name: str | None) -> str | None:
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f"A shape's name is {name!r}. Give a string that is not empty.")
    return name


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
