"""Unions and complements. Intersections and differences are made from them."""

import copy
from collections.abc import Iterable
from functools import partial, reduce

import numpy as np

from ..errors import InputError
from .creases import NEAREST_FACES, TIE, closest_exposed_point, is_exposed
from .search import lattice, lowest_level
from .shape import Array, Face, Projection, Region, Shape


class Complement(Shape):
    """All that is outside a shape."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.dimension = shape.dimension
        self.level_bounds_distance = shape.level_bounds_distance

    def __invert__(self) -> Shape:
        return self.shape if self.name is None else super().__invert__()

    def level(self, points: Array) -> Array:
        return -self.shape.level(points)

    def project(self, points: Array) -> Projection:
        return _flipped(self.shape.project, points)

    def faces(self) -> list[Face]:
        return [partial(_flipped, face) for face in self.shape.faces()]

    def clears(self, cells: Array, side: int) -> Array:
        return self.shape.clears(cells, -side)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return self.shape.extent(-side)

    @property
    def part_names(self) -> list[frozenset[str]]:
        return self._with_own_name(self.shape.part_names)

    def part_offsets(self, dimension: int) -> Array:
        return self.shape.part_offsets(dimension)

    def for_mesh(self, region: Region) -> Shape:
        twin = copy.copy(self)
        twin.shape = self.shape.for_mesh(region)
        return twin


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
        return reduce(np.minimum, (shape.level(points) for shape in self.shapes))

    def project(self, points: Array) -> Projection:
        members = self._numbered([[shape.project] for shape in self.shapes])
        levels = np.array([shape.level(points) for shape in self.shapes])
        # Ties go to the first member. Rounding would send a facet's nodes to different ones.
        lowest = levels.min(axis=0)
        first = (levels <= lowest + TIE * np.abs(lowest)).argmax(axis=0)
        result = _project_each(members, first, points)

        # From outside, the nearest member is the answer. Its level need not be the lowest.
        outside = lowest > 0
        distances = result.distances(points)
        for shape, member, level in zip(self.shapes, members, levels, strict=True):
            at_least = level * (1 + TIE) if shape.level_bounds_distance else 0
            rows = np.flatnonzero(outside & (at_least < distances))
            if len(rows):
                rival = member(points[rows])
                nearer = rival.distances(points[rows]) < distances[rows] * (1 - TIE)
                result.put(rows[nearer], rival.take(nearer))
                distances = result.distances(points)

        # From inside, that point may be buried in another member.
        rows = np.flatnonzero(~outside)
        feet = result.take(rows)
        rows = rows[~is_exposed(self.level, feet.points, feet.normals[:, None], distances[rows])]
        if len(rows):
            faces, queries = self.faces(), points[rows]
            ranks = np.argsort([face(queries).distances(queries) for face in faces], axis=0)
            project = partial(_project_each, faces)
            nearest = ranks[:NEAREST_FACES].T
            result.put(rows, closest_exposed_point(self.level, project, nearest, queries))
        return result

    def faces(self) -> list[Face]:
        return self._numbered([shape.faces() for shape in self.shapes])

    def clears(self, cells: Array, side: int) -> Array:
        if side < 0:
            return self._holds(cells)
        clear = np.ones(len(cells), dtype=bool)
        by_corner = np.ascontiguousarray(cells.transpose(1, 2, 0))
        lower, upper = by_corner.min(axis=0), by_corner.max(axis=0)
        margin = 1e-3 * (upper - lower)
        lower, upper = lower - margin, upper + margin
        for shape in self.shapes:
            low, high = shape.extent()
            near = clear & ((lower <= high[:, None]) & (upper >= low[:, None])).all(axis=0)
            clear[near] = shape.clears(cells[near], side)
        return clear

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

    def _holds(self, cells: Array) -> Array:
        """Whether each cell is inside. Where two members abut, the level is zero, yet inside."""
        lowest = lowest_level(lambda x: -self.level(x), cells, self.level_bounds_distance)
        rows, dimension = np.flatnonzero(lowest.touching), cells.shape[-1]
        # The probes are uneven, so that none of them lands on the seam itself.
        directions = lattice((-1, 0.03, 1), dimension) * (1, 0.89, 0.73)[:dimension]
        sizes = np.linalg.norm(cells[rows, 0] - cells[rows, -1], axis=1)
        probes = lowest.points[rows, None] + 1e-5 * sizes[:, None, None] * directions
        levels = self.level(probes.reshape(-1, dimension)).reshape(probes.shape[:2])
        lowest.clear[rows] = (levels < 0).all(axis=1)
        return lowest.clear

    def _numbered(self, faces_by_member: list[list[Face]]) -> list[Face]:
        """Make each member's faces report the union's part numbers."""
        numbered: list[Face] = []
        first = 0
        for shape, faces in zip(self.shapes, faces_by_member, strict=True):
            numbered += [partial(_renumbered, face, first) for face in faces]
            first += len(shape.part_names)
        return numbered


def _flipped(face: Face, points: Array) -> Projection:
    projection = face(points)
    return projection._replace(normals=-projection.normals)


def _renumbered(face: Face, first: int, points: Array) -> Projection:
    projection = face(points)
    return projection._replace(parts=projection.parts + first)


def _project_each(faces: list[Face], choices: Array, points: Array) -> Projection:
    """Project each point onto the face chosen for it."""
    result = Projection.missing(points)
    for choice in np.unique(choices):
        rows = np.flatnonzero(choices == choice)
        result.put(rows, faces[choice](points[rows]))
    return result
