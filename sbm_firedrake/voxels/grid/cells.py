"""The fluid cells of one rank's slab: their surrogate facets, the shift d and the weights."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array, unit
from ...runtime.petsc import PETSc
from ...runtime.ranks import on_all_ranks
from .box import Grid, batches
from .brinkman import Brinkman, brinkman
from .budget import check_nodes
from .element import element
from .surfaces import Surface
from .topology import Topology, voxel_topology

#: The penalty is ALPHA / h.
ALPHA = 10.0
#: τ / h². It would be 1/12 for a wall along the grid, and less for others. With this value, one
#: and two cells a voxel agree best in sandstone.
TAU = 0.068
#: In a cell between two walls, τ makes up the whole parabola, less what the penalty lets slip.
TAU_BETWEEN_WALLS = 1 / 12 - 1 / (2 * ALPHA)
#: The shift is scaled down in a cell that would lose more than this share of its volume.
GREATEST_LOSS = 0.6

#: From these nodes, d and the unit normal into the fluid, in units of the cells.
Shifts = Callable[[Array], tuple[Array, Array]]


class Facets(NamedTuple):
    """The surrogate facets, in the order of their cells."""

    cells: Array
    faces: Array  # which face of its cell each is
    shifts: Array  # (facet, Gauss point, axis)
    normals: Array  # of the true surface, into the fluid
    flatness: Array  # the length of the mean of the unit normals at the facet's corners

    def of(self, cells: slice) -> tuple[Array, Array, Array]:
        """The cells, faces and shifts of those in a run of cells, counted from its start."""
        run = slice(*self.cells.searchsorted(np.array([cells.start, cells.stop], np.uint32)))
        owners = self.cells[run] - np.uint32(cells.start) if cells.start else self.cells[run]
        return owners, self.faces[run], self.shifts[run]


class Cells:
    """The cells of this rank's slab. Lengths are in units of `unit`.

    The global numbers of the nodes follow on from `first`, modulo `total`. With `drags`, 1/K for
    each cell, the equations are Brinkman's.
    """

    @PETSc.Log.EventDecorator("SBMPoreCells")
    def __init__(
        self, grid: Grid, topology: Topology, shifts: Shifts, drags: Array | None = None
    ) -> None:
        self.grid, self.comm = grid, grid.comm
        self.unit = float(grid.spacing.min())
        self.element = element(tuple(grid.spacing / self.unit))
        self.nodes, self.vertices, self.owned = topology.nodes, topology.vertices, topology.owned
        self.by_crack = topology.by_crack
        counts = self.comm.allgather(self.owned)
        self.first, self.total = sum(counts[: self.comm.rank]), sum(counts)
        check_nodes(self.owned, grid)
        bits = np.flatnonzero(np.unpackbits(topology.walls, bitorder="little"))
        cells, faces = (bits >> 3).astype(np.uint32), (bits & 7).astype(np.uint8)
        with on_all_ranks(self.comm):
            self.theta, self.facets = self._shifted(cells, faces, shifts)
        self.tau, size = self._subgrid_permeability(topology.walls)
        self.brinkman: Brinkman | None = None
        if drags is not None:
            self.brinkman, self.tau = brinkman(drags, self.tau, size)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def numbers(self) -> Array:
        """The global number of each node."""
        return ((self.first + np.arange(len(self.vertices))) % self.total).astype(PETSc.IntType)

    @property
    def box_volume(self) -> float:
        return self.grid.size * self.element.volume

    @property
    def resolved(self) -> Array:
        """β, which is 1 in Stokes flow."""
        return self.brinkman.resolved if self.brinkman else np.ones_like(self.theta)

    def _shifted(self, cells: Array, faces: Array, shifts_from: Shifts) -> tuple[Array, Facets]:
        """θ, and the facets with their shifts."""
        grid, element = self.grid, self.element
        own, _, values, _, _ = element.face_tables
        nodes = self.nodes[cells[:, None], own[faces]]
        on_wall = np.zeros(len(self.vertices), dtype=bool)
        on_wall[nodes] = True
        rim, at_nodes = np.flatnonzero(on_wall), np.zeros((2, *self.vertices.shape), np.float32)
        for batch in batches(len(rim)):
            d, at_nodes[1, rim[batch]] = shifts_from(rim[batch])
            d[grid.on_sides(self.vertices[rim[batch]])] = 0
            at_nodes[0, rim[batch]] = d

        shifts = np.empty((*nodes.shape, grid.dimension), dtype=np.float32)
        normals = np.empty((len(nodes), grid.dimension), dtype=np.float32)
        gaps, flatness = np.empty(nodes.shape, np.float32), np.empty(len(nodes), np.float16)
        for batch in batches(len(nodes)):
            shifts[batch] = values.astype(np.float32) @ at_nodes[0].take(nodes[batch], axis=0)
            total = sum(at_nodes[1].take(corner, axis=0) for corner in nodes[batch].T)
            normals[batch] = unit(total / element.spacing, 0 * element.spacing)
            flatness[batch] = np.sqrt(np.einsum("fi,fi->f", total, total)) / nodes.shape[1]
            across = shifts[batch][np.arange(len(faces[batch])), :, faces[batch] // 2]
            gaps[batch] = np.where(faces[batch, None] % 2, across, -across) / nodes.shape[1]
        gains, losses = (
            np.bincount(cells, sum(part.T), len(self)) for part in (gaps, np.maximum(-gaps, 0))
        )
        scales = GREATEST_LOSS / np.maximum(losses, GREATEST_LOSS)
        shifts *= (scales[cells, None] * element.spacing).astype(np.float32)[:, None]
        return (1 + scales * gains).astype(np.float32), Facets(
            cells, faces, shifts, normals, flatness
        )

    def _subgrid_permeability(self, walls: Array) -> tuple[Array, float]:
        """τ, and the size that it takes: where cells are not cubes, that across the walls."""
        sizes = self.element.spacing
        pairs = np.array([(walls >> (2 * axis)) & 0b11 for axis in range(len(sizes))])
        weights = (self.comm.allreduce(np.count_nonzero(pairs, axis=1)) / sizes + 1e-9) ** 2
        square = weights @ sizes**2 / weights.sum()
        tau = np.full(len(self), TAU * square, dtype=np.float32)
        narrow = np.flatnonzero((pairs == 0b11).any(axis=0))
        tau[narrow] = TAU_BETWEEN_WALLS / (sizes**-2 @ (pairs[:, narrow] == 0b11))
        return tau, square**0.5


def voxel_cells(grid: Grid, kept: Array, surface: Surface) -> Cells:
    """The cells that `kept` marks in this rank's slab."""
    topology = voxel_topology(grid, kept)
    return Cells(grid, topology, lambda nodes: surface.shifts(grid, topology.vertices[nodes]))
