"""What every shape can do, and the shapes that its operators and its moves make."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.checks import positive_number
from ..runtime.errors import InputError
from . import unions
from .points import Array, Face, Projection, Region, as_point, format_point
from .search import lowest_level
from .similarity import Similarity, rotation_matrix


class Shape(ABC):
    """A region of the plane or of space. Shapes combine with ``|``, ``&``, ``-`` and ``~``.

    Each takes ``name=``, and keeps it as a part of a combined shape. Parts with the same name are
    one body. A shape copies the numbers that it is given.
    """

    #: 2 or 3, or None for a shape that takes the dimension of its mesh.
    # A subclass defines `level` and `project`. The rest has defaults.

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
        """The point of the boundary that is closest to each point, never on a buried part."""
        rows, layout = self.as_rows(points, self.dimension)
        return self.checked_projection(rows).points.reshape(layout)

    def named(self, name: str) -> Self:
        """The same shape under this name. The parts of a combined shape keep theirs too."""
        twin = copy.copy(self)
        twin.name = _checked_name(name)
        return twin

    def translated(self, offset: ArrayLike) -> Shape:
        """The shape, moved by a vector."""
        return Transformed(self, as_point(offset, "offset", self.dimension))

    def rotated(
        self, angle: float, axis: ArrayLike | None = None, about: ArrayLike | None = None
    ) -> Shape:
        """The shape, turned anticlockwise by `angle` radians about a point, or the origin.

        In 3D, give the direction of the `axis`.
        """
        rotation = rotation_matrix(angle, axis, self.dimension)
        pivot = as_point(
            np.zeros(len(rotation)) if about is None else about, "point `about`", len(rotation)
        )
        return Transformed(self, pivot - rotation @ pivot, rotation)

    def scaled(self, factor: float, about: ArrayLike | None = None) -> Shape:
        """The shape, enlarged by a factor about a point, or the origin."""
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
        return Union([self, other]) if isinstance(other, Shape) else NotImplemented

    def __and__(self, other: Shape) -> Shape:
        return ~(~self | ~other) if isinstance(other, Shape) else NotImplemented

    def __sub__(self, other: Shape) -> Shape:
        return ~(~self | other) if isinstance(other, Shape) else NotImplemented

    def __invert__(self) -> Shape:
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


class Wrapper(Shape):
    """A shape that is made from one other, and has its parts."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.dimension = shape, shape.dimension
        self.level_bounds_distance = shape.level_bounds_distance

    @abstractmethod
    def through(self, face: Face, points: Array) -> Projection:
        """The closest points on what a face of the wrapped shape becomes."""

    def around(self, shape: Shape) -> Self:
        """The same wrapper, around another shape."""
        twin = copy.copy(self)
        twin.shape = shape
        return twin

    def project(self, points: Array) -> Projection:
        return self.through(self.shape.project, points)

    def faces(self) -> list[Face]:
        return [partial(self.through, face) for face in self.shape.faces()]

    @property
    def part_names(self) -> list[frozenset[str]]:
        return self._with_own_name(self.shape.part_names)

    def part_offsets(self, dimension: int) -> Array:
        return self.shape.part_offsets(dimension)


class Complement(Wrapper):
    """All that is outside a shape."""

    def __invert__(self) -> Shape:
        return self.shape if self.name is None else super().__invert__()

    def level(self, points: Array) -> Array:
        return -self.shape.level(points)

    def through(self, face: Face, points: Array) -> Projection:
        projection = face(points)
        return projection._replace(normals=-projection.normals)

    def clears(self, cells: Array, side: int) -> Array:
        return self.shape.clears(cells, -side)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return self.shape.extent(-side)

    def for_mesh(self, region: Region) -> Shape:
        return self.around(self.shape.for_mesh(region))


class Transformed(Wrapper):
    """The image of a shape under x ↦ scale · rotation x + offset."""

    def __init__(
        self, shape: Shape, offset: Array, rotation: Array | None = None, scale: float = 1
    ) -> None:
        super().__init__(shape)
        self.dimension = len(offset)
        self.map = Similarity(offset, np.eye(len(offset)) if rotation is None else rotation, scale)

    def level(self, points: Array) -> Array:
        return self.map.scale * self.shape.level(self.map.pull(points))

    def through(self, face: Face, points: Array) -> Projection:
        return self.map.project(face, points)

    def clears(self, cells: Array, side: int) -> Array:
        return self.shape.clears(self.map.pull(cells), side)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return self.map.push_box(self.shape.extent(side))

    def for_mesh(self, region: Region) -> Shape:
        return self.around(self.shape.for_mesh(self.map.pull_region(region)))


class Union(Shape):
    """All that is inside at least one of several shapes."""

    def __init__(self, shapes: Iterable[Shape], name: str | None = None) -> None:
        super().__init__(name)
        self.shapes: list[Shape] = []
        for shape in shapes:
            plain_union = isinstance(shape, Union) and shape.name is None
            self.shapes += shape.shapes if plain_union else [shape]  # type: ignore[attr-defined]
        dimensions = {shape.dimension for shape in self.shapes} - {None}
        if len(dimensions) > 1:
            raise InputError("A 2D shape cannot be combined with a 3D one. Use one dimension.")
        self.dimension = next(iter(dimensions), None)
        self.level_bounds_distance = all(shape.level_bounds_distance for shape in self.shapes)

    def level(self, points: Array) -> Array:
        return unions.level(self.shapes, points)

    def project(self, points: Array) -> Projection:
        return unions.project(self.shapes, points)

    def faces(self) -> list[Face]:
        return unions.faces(self.shapes)

    def clears(self, cells: Array, side: int) -> Array:
        return (unions.hold if side < 0 else unions.miss)(self.shapes, cells)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        lowers, uppers = zip(*(shape.extent(side) for shape in self.shapes), strict=True)
        low, high = (np.minimum, np.maximum) if side < 0 else (np.maximum, np.minimum)
        return reduce(low, lowers), reduce(high, uppers)

    @property
    def part_names(self) -> list[frozenset[str]]:
        return self._with_own_name([names for shape in self.shapes for names in shape.part_names])

    def part_offsets(self, dimension: int) -> Array:
        return np.vstack([shape.part_offsets(dimension) for shape in self.shapes])

    def for_mesh(self, region: Region) -> Shape:
        return Union([shape.for_mesh(region) for shape in self.shapes], self.name)


def _checked_name(name: str | None) -> str | None:
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f"A shape's name is {name!r}. Give a string that is not empty.")
    return name


def checked_shape(shape: Any, dimension: int) -> Shape:
    if not isinstance(shape, Shape):
        raise InputError(
            f"The shape is a {type(shape).__name__}. Give a shape such as Ball or Box. Join "
            "several with |, and wrap an expression in LevelSet."
        )
    if shape.dimension not in (None, dimension):
        raise InputError(
            f"The shape is {shape.dimension}D but the mesh is {dimension}D. "
            f"Give the shape {dimension} coordinates."
        )
    return shape
