"""The inside and the boundary of a union of shapes."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Protocol

import numpy as np

from .creases import NEAREST_FACES, TIE, closest_exposed_point, is_exposed
from .points import Array, Face, Projection
from .search import lattice, lowest_level


class Member(Protocol):
    """What a union asks of each `Shape` in it."""

    level_bounds_distance: bool

    @property
    def part_names(self) -> list[frozenset[str]]: ...
    def level(self, points: Array) -> Array: ...
    def project(self, points: Array) -> Projection: ...
    def faces(self) -> list[Face]: ...
    def clears(self, cells: Array, side: int) -> Array: ...
    def extent(self, side: int = -1) -> tuple[Array, Array]: ...


def level(shapes: Sequence[Member], points: Array) -> Array:
    return reduce(np.minimum, (shape.level(points) for shape in shapes))


def project(shapes: Sequence[Member], points: Array) -> Projection:
    members = _numbered(shapes, [[shape.project] for shape in shapes])
    levels = np.array([shape.level(points) for shape in shapes])
    # Ties go to the first member. Rounding would send a facet's nodes to different ones.
    lowest = levels.min(axis=0)
    first = (levels <= lowest + TIE * np.abs(lowest)).argmax(axis=0)
    result = _project_each(members, first, points)

    # From outside, the nearest member is the answer. Its level need not be the lowest.
    outside = lowest > 0
    distances = result.distances(points)
    for shape, member, values in zip(shapes, members, levels, strict=True):
        at_least = values if shape.level_bounds_distance else _beyond(shape.extent(), points)
        rows = np.flatnonzero(outside & (at_least * (1 + TIE) < distances))
        if len(rows):
            rival = member(points[rows])
            nearer = rival.distances(points[rows]) < distances[rows] * (1 - TIE)
            result.put(rows[nearer], rival.take(nearer))
            distances = result.distances(points)

    # From inside, that point may be buried in another member.
    whole = partial(level, shapes)
    rows = np.flatnonzero(~outside)
    feet = result.take(rows)
    rows = rows[~is_exposed(whole, feet.points, feet.normals[:, None], distances[rows])]
    # The way out of any member that holds the point is the shortest, if it ends in the open.
    for number in np.flatnonzero((levels[:, rows] < 0).any(axis=1)):
        held = rows[(levels[number, rows] < 0) & (first[rows] != number)]
        if len(held):
            feet = members[number](points[held])
            reach = feet.distances(points[held])
            found = is_exposed(whole, feet.points, feet.normals[:, None], reach)
            result.put(held[found], feet.take(found))
            rows = np.setdiff1d(rows, held[found])
    if len(rows):
        every, queries = faces(shapes), points[rows]
        ranks = np.argsort([face(queries).distances(queries) for face in every], axis=0)
        onto = partial(_project_each, every)
        nearest = ranks[:NEAREST_FACES].T
        result.put(rows, closest_exposed_point(whole, onto, nearest, queries))
    return result


def faces(shapes: Sequence[Member]) -> list[Face]:
    return _numbered(shapes, [shape.faces() for shape in shapes])


def miss(shapes: Sequence[Member], cells: Array) -> Array:
    """Whether each cell is outside."""
    clear = np.ones(len(cells), dtype=bool)
    by_corner = np.ascontiguousarray(cells.transpose(1, 2, 0))
    lower, upper = by_corner.min(axis=0), by_corner.max(axis=0)
    margin = 1e-3 * (upper - lower)
    lower, upper = lower - margin, upper + margin
    for shape in shapes:
        low, high = shape.extent()
        near = clear & ((lower <= high[:, None]) & (upper >= low[:, None])).all(axis=0)
        clear[near] = shape.clears(cells[near], +1)
    return clear


def hold(shapes: Sequence[Member], cells: Array) -> Array:
    """Whether each cell is inside. Where two members abut, the level is zero, yet inside."""
    bounded = all(shape.level_bounds_distance for shape in shapes)
    lowest = lowest_level(lambda x: -level(shapes, x), cells, bounded)
    rows, dimension = np.flatnonzero(lowest.touching), cells.shape[-1]
    # The probes are uneven, so that none of them lands on the seam itself.
    directions = lattice((-1, 0.03, 1), dimension) * (1, 0.89, 0.73)[:dimension]
    sizes = np.linalg.norm(cells[rows, 0] - cells[rows, -1], axis=1)
    probes = lowest.points[rows, None] + 1e-5 * sizes[:, None, None] * directions
    levels = level(shapes, probes.reshape(-1, dimension)).reshape(probes.shape[:2])
    lowest.clear[rows] = (levels < 0).all(axis=1)
    return lowest.clear


def _beyond(box: tuple[Array, Array], points: Array) -> Array:
    """The distance from each point to a box."""
    return np.linalg.norm(points - np.clip(points, *box), axis=1)


def _numbered(shapes: Sequence[Member], faces_by_member: list[list[Face]]) -> list[Face]:
    """Make each member's faces report the union's part numbers."""
    numbered: list[Face] = []
    first = 0
    for shape, its_faces in zip(shapes, faces_by_member, strict=True):
        numbered += [partial(_renumbered, face, first) for face in its_faces]
        first += len(shape.part_names)
    return numbered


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
