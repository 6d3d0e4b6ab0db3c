"""A part on a grid, with a straight tube at each port.

A tube has cells of its own, so it may pass through another branch. Its far end is a staircase whose
nodes get a pressure, and what that crude end does has died out at the port.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

from ...geometry.patches import Patch
from ...geometry.points import Array, unit
from ...geometry.triangles import rim_edges
from ...runtime.petsc import PETSc
from ..grid.box import corners, even_grid
from ..grid.cells import Cells
from ..grid.chambers import OUTSIDE, WALL, Chamber, ChamberCells
from ..grid.surfaces import LONGEST
from .part import Part

#: The grid is turned so, against the first port. The errors of walls that lie along a grid do not
#: average out, and are several times as large.
TILT = Rotation.from_rotvec([0.47, 0.33, 0.61]).as_matrix()
#: A port's pressure is fitted to the cells within this many of it.
FIT = 2.0


class Closed(Exception):
    """The cells are too large to join the ports as the part does."""


class Tubed:
    """Cells of size `spacing`, with tubes that are `reach` radii and two cells long.

    Chamber 0 is the part, and chamber k + 1 the tube of port k. `whole` has all the cells, and
    `cells` this rank's.
    """

    @PETSc.Log.EventDecorator("SBMPartCells")
    def __init__(self, part: Part, spacing: float, reach: float, comm: Any) -> None:
        self.part, self.spacing, self.comm = part, spacing, comm
        self.radii = np.sqrt([cap.area / np.pi for cap in part.caps])
        lengths = reach * self.radii + 2 * spacing
        #: The wall of each chamber. Those of the tubes go on beyond their ends.
        self._walls = [part.wall, *map(_tube, part.caps, lengths + 3 * spacing)]
        chambers = _chambers(part, lengths)
        counts = self._place(np.concatenate([each.corners for each in chambers]).reshape(-1, 3))
        on_grid = [each._replace(corners=self.to_grid(each.corners)) for each in chambers]
        self.whole = whole = ChamberCells(on_grid, counts)
        whole.keep(self._joined())

        grid = even_grid(np.zeros(3), spacing * np.array(counts), counts, (False,) * 3, comm)
        grid = grid.balanced(np.bincount(whole.vertices[:, 0], minlength=counts[0]))
        topology, self.slab = whole.slab(grid)
        #: For each of all the nodes, the chamber whose wall is its own.
        self.chambers = np.zeros(len(whole.vertices), dtype=np.int32)
        for number in range(1, len(chambers)):
            nodes = np.unique(whole.nodes[whole.chambers == number])
            self.chambers[nodes[self.beyond_port(whole.vertices[nodes], number - 1) > 0]] = number
        self._first = int(whole.vertices[:, 0].searchsorted(grid.layers.start))
        self.owned = slice(self._first, self._first + topology.owned)
        self.cells = Cells(grid, topology, self._shifts)

    def to_grid(self, points: Array) -> Array:
        return (points - self._origin) @ self.axes.T / self.spacing

    def from_grid(self, points: Array) -> Array:
        return self._origin + self.spacing * points @ self.axes

    def beyond_port(self, points: Array, port: int) -> Array:
        """How far these points of the grid are beyond a port, in cells."""
        centre, normal = list(self.part.ports.values())[port][1:3]
        return (points - self.to_grid(centre)) @ (self.axes @ normal)

    def gathered(self, values: Array) -> Array:
        """Values at the owned nodes, as an array over all nodes."""
        return np.concatenate(self.comm.allgather(values))

    def ends(self) -> Array:
        """For each owned node, the port at the far end of whose tube it lies, or -1."""
        whole, ends = self.whole, np.full(len(self.whole.vertices), -1)
        cells, faces = np.nonzero(whole.beyond == OUTSIDE)
        on_face = self.cells.element.face_corners[faces]
        ends[whole.nodes[cells[:, None], on_face]] = whole.chambers[cells, None] - 1
        return ends[self.owned]

    def gauges(self) -> csr_array:
        """(port, owned node): the weights that give each port's mean pressure."""
        whole, rows = self.whole, []
        theta, centres = self.gathered(self.cells.theta), whole.vertices[whole.nodes[:, 0]] + 0.5
        for port, cap in enumerate(self.part.caps):
            heights = self.beyond_port(centres, port)
            near = self._joined_to_tube(np.flatnonzero(np.abs(heights) < FIT), port)
            # Of the part's own cells, take those that lie straight behind the cap.
            on_plane = self.from_grid(centres[near]) - np.outer(
                heights[near], self.spacing * cap.normal
            )
            aside = np.cross(cap.closest(on_plane)[0] - on_plane, cap.normal)
            near = near[np.linalg.norm(aside, axis=1) < 0.5 * self.spacing]
            weights = theta[near] * (1 - np.abs(heights[near]) / FIT)
            powers = np.vander(heights[near], 3, increasing=True).T
            fit = np.linalg.solve(powers * weights @ powers.T, powers * weights)[0]
            row = np.bincount(whole.nodes[near].ravel(), np.repeat(fit / 8, 8), len(whole.vertices))
            rows.append(row[self.owned])
        return csr_array(np.array(rows))

    def to_wall(self, nodes: Array) -> tuple[Array, Array]:
        """From any of all the nodes, the step to its wall and the normal into the fluid."""
        vertices, chambers = self.whole.vertices[nodes], self.chambers[nodes]
        feet, normals = self._closest(vertices, chambers)
        # A node that is deep in a thin wall is nearest to its far side. Its cells know better.
        inward = self._to_cells[nodes]
        far = np.flatnonzero(np.einsum("ni,ni->n", normals, inward) < -0.1)
        near, normals[far] = self._closest(vertices[far] + inward[far], chambers[far])
        depths = np.einsum("ni,ni->n", near - vertices[far], normals[far])
        feet[far] = vertices[far] + depths[:, None] * normals[far]
        return feet - vertices, normals

    def _closest(self, places: Array, chambers: Array) -> tuple[Array, Array]:
        points = self.from_grid(places)
        feet, normals = np.empty_like(points), np.empty_like(points)
        for number, wall in enumerate(self._walls):
            rows = chambers == number
            feet[rows], normals[rows] = wall.closest(points[rows])
        return self.to_grid(feet), -normals @ self.axes.T

    @cached_property
    def _to_cells(self) -> Array:
        """From each node to the mean of its cells' centres."""
        has_cell = np.zeros((len(self.chambers), 8), dtype=np.float32)
        has_cell[self.whole.nodes, range(8)] = 1
        return (
            has_cell @ (0.5 - corners(3)).astype(np.float32) / has_cell.sum(axis=1, keepdims=True)
        )

    def _joined_to_tube(self, cells: Array, port: int) -> Array:
        """Those of some cells that a few steps among them join to a port's tube."""
        nodes, is_reached = self.whole.nodes[cells], np.zeros(len(self.chambers), dtype=bool)
        is_joined = self.whole.chambers[cells] == port + 1
        for _ in range(int(FIT) + 1):
            is_reached[nodes[is_joined]] = True
            is_joined = is_reached[nodes].any(axis=1)
        return cells[is_joined]

    def _shifts(self, nodes: Array) -> tuple[Array, Array]:
        shifts, normals = self.to_wall(self._first + nodes)
        lengths = np.linalg.norm(shifts, axis=1, keepdims=True)
        return shifts * LONGEST / np.maximum(lengths, LONGEST), normals

    def _place(self, points: Array) -> tuple[int, ...]:
        """Lay the grid around these points, in a way that turns and moves with the part."""
        first, *others = self.part.ports.values()
        directions = [port.centre - first.centre for port in others]
        directions += list(first.area**0.5 * np.eye(3))
        across = np.cross(directions, first.normal)
        second = unit(across[np.argmax(np.linalg.norm(across, axis=1) > 0.1 * first.area**0.5)])
        axes = TILT @ np.array([first.normal, second, np.cross(first.normal, second)])
        places = (points - first.centre) @ axes.T / self.spacing
        # The ranks share out the first axis, so that is the longest.
        order = np.roll(range(3), -np.ptp(places, axis=0).argmax())
        self.axes, places = axes[order], places[:, order]
        lower = np.floor(places.min(axis=0)) - 1.31
        self._origin = first.centre + self.spacing * lower @ self.axes
        return tuple(int(count) + 3 for count in places.max(axis=0) - lower)

    def _joined(self) -> Array:
        """Which cells are joined to the end of a tube."""
        whole = self.whole
        at_end = (whole.beyond == OUTSIDE).any(axis=1)
        mains = []
        for port in range(len(self.part.caps)):
            if not len(clusters := whole.clusters[at_end & (whole.chambers == port + 1)]):
                raise Closed
            mains.append(np.bincount(clusters).argmax())
        passages = self.part.passages
        if (np.equal.outer(mains, mains) != np.equal.outer(passages, passages)).any():
            raise Closed
        return np.isin(whole.clusters, mains)


def _tube(cap: Patch, length: float) -> Patch:
    """The side of the prism that stands on a cap."""
    start, end = cap.vertices[rim_edges(cap.triangles).T]
    step = length * cap.normal
    halves = np.stack([start, end, end + step], 1), np.stack([start, end + step, start + step], 1)
    points = np.concatenate(halves).reshape(-1, 3)
    return Patch(points, np.arange(len(points)).reshape(-1, 3))


def _chambers(part: Part, lengths: Array) -> list[Chamber]:
    def soup(patch: Patch) -> Array:
        return patch.vertices[patch.triangles]

    def chamber(*sides: tuple[Array, int]) -> Chamber:
        triangles, labels = zip(*sides, strict=True)
        return Chamber(np.concatenate(triangles), np.repeat(labels, list(map(len, triangles))))

    caps = [(soup(cap), port + 1) for port, cap in enumerate(part.caps)]
    chambers = [chamber((soup(part.wall), WALL), *caps)]
    for cap, length in zip(part.caps, lengths, strict=True):
        side, end = soup(_tube(cap, length)), soup(cap) + length * cap.normal
        chambers.append(chamber((soup(cap), 0), (side, WALL), (end, OUTSIDE)))
    return chambers
