"""Find the geometry that the mesh does not resolve, and say where it is."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..bridge.sampling import cell_values, sample
from ..geometry.points import Array, format_point, unit
from ..geometry.search import lowest_level
from ..geometry.shape import Shape
from ..runtime.ranks import on_all_ranks
from .active import ActiveCells
from .boundary import Boundary
from .cells import agree, entities, point_array
from .cells import corners as cell_corners
from .gap import along_walls

#: The distances, in cells, at which to look across a solid and across a passage.
ACROSS_SOLID = (0.03, 0.2, 0.5, 0.95)
ACROSS_FLUID = (0.03, 0.2, 0.5, 0.8, 1.1, 1.4, 1.7, 2.0, 2.4)
#: Two boundaries face each other if the cosine between their normals is above this.
FACING = 0.8
#: A tip of the solid is only a corner if it is a cell thick within this many cells.
LONGEST_TIP = 5
THIN = "No fluid passes through it, but the flow around its edges and its drag may be wrong."
CLOSED = "It is treated as closed, so flow rates may be too low and forces wrong."


class Unresolved(NamedTuple):
    """The `rows` (width, cell size, position) of the places with one kind of fault.

    `tapering` marks those where the two sides go on to meet, so that no cell is small enough.
    """

    what: str
    rows: Array
    is_closed: bool = True
    tapering: Array | bool = False

    @property
    def where(self) -> str:
        rows = self.rows[~self._tapers]
        width, _, *place = min(rows.tolist()) if len(rows) else max(self.rows.tolist())
        near = format_point(np.array(place))
        return f"{self.what} near {near}, where it is about {width:.2g} wide."

    def __str__(self) -> str:
        cells, consequence = (3, CLOSED) if self.is_closed else (2, THIN)
        if not len(widths := self.rows[~self._tapers, 0]):
            advice = "Its sides meet at a sharp angle, so finer cells only shorten that stretch"
            return f"{self.where} {consequence} {advice}."
        width, typical = widths.min(), np.median(widths)
        advice = f"Cells of size {width / cells:.2g} would resolve it"
        if typical > 3 * width:
            advice += f". Half of such places need only {typical / cells:.2g}"
        return f"{self.where} {consequence} {advice}."

    @property
    def _tapers(self) -> Array:
        return np.broadcast_to(self.tapering, len(self.rows))


def unresolved(vertices: Boundary) -> list[Unresolved]:
    """The thin solids and the closed passages, among the inactive cells."""
    domain = vertices.domain
    solid, comm, every = domain.solid, domain.mesh.comm, cell_corners(domain.background)
    corners, dropped = every[~domain.active], every[domain.dropped]
    with on_all_ranks(comm):
        fluid = lowest_level(lambda x: -solid.level(x), corners, solid.level_bounds_distance)
        cut = ~fluid.clear & ~fluid.touching
        feet, normals, _ = solid.project(fluid.points[cut])
        sizes = _widths(corners[cut], normals, domain.cell_kind == "simplex")
        found = np.isfinite(feet[:, 0])
        feet, steps = feet[found], (sizes[:, None] * normals)[found]
        thin = _across(solid, feet, -steps, ACROSS_SOLID, +1)
        narrow = _across(solid, feet, steps, ACROSS_FLUID, -1)
    thin, narrow = (
        _within_mesh(domain, np.vstack(comm.allgather(rows))) for rows in (thin, narrow)
    )
    if len(narrow):
        gaps = sample(domain.mesh.coordinates, narrow[:, 2:-1])[1]
        widths, sizes = narrow[:, :2].T
        narrow = narrow[(widths < sizes) | (gaps > 0.3 * sizes)]
    spans = np.linalg.norm(dropped[:, 0] - dropped[:, -1], axis=1)
    specks = np.column_stack([2 * spans, spans, dropped.mean(axis=1), 0 * spans])
    narrow = np.vstack([narrow, *comm.allgather(specks)])
    stranded = np.vstack(comm.allgather(along_walls(vertices)[1]))
    passage = "A passage or a pocket is too narrow to hold a cell"
    faults = [
        Unresolved("The solid is thinner than a cell", thin[:, :-1], False, thin[:, -1] > 0),
        Unresolved(passage, narrow[:, :-1], True, narrow[:, -1] > 0),
        Unresolved("Cells meet only at a corner or an edge", _corner_contacts(vertices)),
        Unresolved("The gap between the solid and a wall is too narrow to hold a cell", stranded),
    ]
    return [fault for fault in faults if len(fault.rows)]


def _widths(corners: Array, directions: Array, simplex: bool) -> Array:
    """The size of each cell, which for a stretched box depends on the direction."""
    if simplex:
        return np.linalg.norm(corners[:, 0] - corners[:, -1], axis=1)
    edges = corners[:, 2 ** np.arange(corners.shape[2])] - corners[:, :1]
    return np.linalg.norm(np.einsum("cei,ci->ce", edges, directions), axis=1)


def _corner_contacts(boundary: Boundary) -> Array:
    """Rows (width, cell size, position) for the vertices that separate pieces share."""
    domain, mesh = boundary.domain, boundary.domain.mesh
    pieces, count = domain.pieces
    if count == 1:
        return np.empty((0, 2 + domain.dimension))
    vertices, highest = entities(mesh, 0)[: len(pieces)], point_array(mesh, -1)
    np.maximum.at(highest, vertices, np.broadcast_to(pieces[:, None], vertices.shape))
    shared = agree(mesh, highest, MPI.MAX)[vertices] > pieces[:, None]
    widths = 2 * np.linalg.norm(cell_values(boundary.shift)[shared], axis=1)
    rows = np.column_stack([widths, widths, cell_values(mesh.coordinates)[shared]])
    return np.vstack(mesh.comm.allgather(rows))


def facing_boundary(
    solid: Shape, feet: Array, steps: Array, distances: tuple[float, ...], side: int
) -> tuple[Array, Array, Array]:
    """Go from each foot along its step, until the level has the sign `side`.

    Where the boundary there faces the one we left, give the foot's number, the distance in steps,
    and the normal. A wide angle is only a corner, which no refinement would remove.
    """
    near, far = np.zeros(len(feet)), np.full(len(feet), np.nan)

    def has_crossed(rows: Array, distance: Any) -> Array:
        return side * solid.level(feet[rows] + np.reshape(distance, (-1, 1)) * steps[rows]) > 0

    for distance in distances:
        rows = np.flatnonzero(np.isnan(far))
        crossed = has_crossed(rows, distance)
        far[rows[crossed]], near[rows[~crossed]] = distance, distance
    rows = np.flatnonzero(np.isfinite(far))
    near, far = near[rows], far[rows]
    for _ in range(8):
        middle = (near + far) / 2
        crossed = has_crossed(rows, middle)
        near, far = np.where(crossed, near, middle), np.where(crossed, middle, far)
    in_fluid = far if side > 0 else near
    opposite = solid.project(feet[rows] + in_fluid[:, None] * steps[rows]).normals
    sizes = np.linalg.norm(steps[rows], axis=1)
    facing = side * (opposite * steps[rows]).sum(axis=1) > FACING * sizes
    return rows[facing], far[facing], opposite[facing]


def _across(
    solid: Shape, feet: Array, steps: Array, distances: tuple[float, ...], side: int
) -> Array:
    """Rows (width, cell size, midpoint, whether the two sides go on to meet)."""
    rows, far, opposite = facing_boundary(solid, feet, steps, distances, side)
    sizes = np.linalg.norm(steps[rows], axis=1)
    widths, middles = far * sizes, feet[rows] + far[:, None] / 2 * steps[rows]

    # Along this vector the width grows at a rate that is its length.
    opening = steps[rows] / sizes[:, None] - side * opposite
    slopes, along = np.linalg.norm(opening, axis=1), unit(opening)

    def is_beyond(distances: Array) -> Array:
        return side * solid.level(middles + distances[:, None] * along) > 0

    to_tip = widths / np.maximum(slopes, 1e-2)
    tapers = (slopes > 1e-2) & (is_beyond(-1.2 * to_tip) | is_beyond(-2 * to_tip))
    is_corner = tapers & (slopes > 1 / LONGEST_TIP) & (side > 0)
    is_corner &= ~is_beyond((sizes - widths) / np.maximum(slopes, 1 / LONGEST_TIP))
    return np.column_stack([widths, sizes, middles, tapers])[~is_corner]


def _within_mesh(domain: ActiveCells, rows: Array) -> Array:
    lower, upper, _ = domain.region
    points = rows[:, 2:-1] = domain.region.wrapped(rows[:, 2:-1])
    return rows[((points >= lower) & (points <= upper)).all(axis=1)]
