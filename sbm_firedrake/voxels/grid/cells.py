"""The fluid cells of one rank's slab: their nodes, their walls, the shift d and the weights."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.points import Array, unit
from ...runtime.errors import InputError
from ...runtime.petsc import PETSc
from ...runtime.ranks import on_all_ranks
from .box import Grid, batches, corners
from .element import element
from .surfaces import Surface

#: The penalty is ALPHA / h.
ALPHA = 10.0
#: τ / h². It would be 1/12 for a wall along the grid, and less for others. With this value, one
#: and two cells a voxel agree best in sandstone.
TAU = 0.068
#: In a cell between two walls, τ makes up the whole parabola, less what the penalty lets slip.
TAU_BETWEEN_WALLS = 1 / 12 - 1 / (2 * ALPHA)
#: The shift is scaled down in a cell that would lose more than this share of its volume.
GREATEST_LOSS = 0.6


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
    """The cells that `kept` marks in this rank's slab. Lengths are in units of `unit`.

    Nodes are numbered layer by layer. The `owned` ones come first. The rest are the next rank's
    first, so that all global numbers follow on from `first`, modulo `total`.
    """

    @PETSc.Log.EventDecorator("SBMPoreCells")
    def __init__(self, grid: Grid, kept: Array, surface: Surface) -> None:
        self.grid, self.comm, self.kept = grid, grid.comm, kept
        self.unit = float(grid.spacing.min())
        self.element = element(tuple(grid.spacing / self.unit))
        padded = grid.padded(kept.astype(np.uint8), 2)
        self.nodes, self.vertices, self.owned = _numbered(grid, padded == 1)
        counts = self.comm.allgather(self.owned)
        self.first, self.total = sum(counts[: self.comm.rank]), sum(counts)
        if (grid.dimension + 1) * self.total > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"The grid's {self.total:,} nodes are too many for this PETSc. Build it with "
                "64-bit indices, use fewer cells, or crop the sample."
            )
        walls = _wall_faces(grid, padded)
        bits = np.flatnonzero(np.unpackbits(walls, bitorder="little"))
        cells, faces = (bits >> 3).astype(np.uint32), (bits & 7).astype(np.uint8)
        with on_all_ranks(self.comm):
            self.theta, self.facets = self._shifted(cells, faces, surface)
        self.tau = self._subgrid_permeability(walls)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def numbers(self) -> Array:
        """The global number of each node."""
        return ((self.first + np.arange(len(self.vertices))) % self.total).astype(PETSc.IntType)

    def on_sides(self, axis: int) -> Array:
        """Which owned nodes lie on the two sides of the box across this axis."""
        along = self.vertices[: self.owned, axis]
        return ((along == 0) | (along == self.grid.counts[axis])) & (not self.grid.periodic[axis])

    def _shifted(self, cells: Array, faces: Array, surface: Surface) -> tuple[Array, Facets]:
        """θ, and the facets with their shifts."""
        grid, element = self.grid, self.element
        own, _, values, _, _ = element.face_tables
        nodes = self.nodes[cells[:, None], own[faces]]
        on_wall = np.zeros(len(self.vertices), dtype=bool)
        on_wall[nodes] = True
        rim, at_nodes = np.flatnonzero(on_wall), np.zeros((2, *self.vertices.shape), np.float32)
        for batch in batches(len(rim)):
            vertices = self.vertices[rim[batch]]
            d, at_nodes[1, rim[batch]] = surface.shifts(grid, vertices)
            d[((vertices == 0) | (vertices == grid.counts)) & ~np.array(grid.periodic)] = 0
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

    def _subgrid_permeability(self, walls: Array) -> Array:
        """τ. Where cells are not cubes, it takes their size across the walls."""
        sizes = self.element.spacing
        pairs = np.array([walls >> 2 * axis & 3 for axis in range(len(sizes))])
        weights = (self.comm.allreduce(np.count_nonzero(pairs, axis=1)) / sizes + 1e-9) ** 2
        tau = np.full(len(self), TAU * weights @ sizes**2 / weights.sum(), dtype=np.float32)
        narrow = np.flatnonzero((pairs == 3).any(axis=0))
        tau[narrow] = TAU_BETWEEN_WALLS / (sizes**-2 @ (pairs[:, narrow] == 3))
        return tau


def _numbered(grid: Grid, padded: Array) -> tuple[Array, Array, int]:
    """The nodes of each cell, the vertex of each node, and the number of owned nodes.

    Cells share a node only if faces join them around its vertex, so no flow passes an edge.
    """
    padded, dimension = np.ascontiguousarray(padded.transpose(grid.order)), grid.dimension
    counts, offsets = np.subtract(padded.shape, 2), corners(dimension)
    wraps = np.array([False, *(grid.periodic[axis] for axis in grid.order[1:])])
    shape = counts + ~wraps if counts[0] else counts
    # A vertex's code has a bit for each cell that has it as that corner.
    codes = np.zeros(shape, dtype=np.uint8)
    for bit, offset in enumerate(offsets):
        window = tuple(slice(1 - c, 1 - c + n) for c, n in zip(offset, shape, strict=True))
        codes |= padded[window].view(np.uint8) << bit
    used = np.flatnonzero(codes)
    groups = _groups(dimension)
    copies = (groups.max(axis=1) + 1)[codes.ravel()[used]]
    firsts = np.zeros(shape, dtype=np.int32)
    firsts.ravel()[used] = np.cumsum(copies) - copies

    vertices = np.empty((copies.sum(), dimension), dtype=np.int32)
    vertices[:, grid.order] = np.transpose(np.unravel_index(np.repeat(used, copies), shape))
    vertices[:, grid.axis] += grid.layers.start
    is_last = grid.layers.stop == grid.counts[grid.axis] and not grid.periodic[grid.axis]
    owned = np.count_nonzero(vertices[:, grid.axis] < grid.layers.stop + is_last)

    if wraps.any() and codes.size:
        widths = [(0, int(wrap)) for wrap in wraps]
        codes, firsts = (np.pad(array, widths, mode="wrap") for array in (codes, firsts))
    lowest = np.zeros(codes.shape, dtype=bool)
    lowest[tuple(map(slice, counts))] = padded[(slice(1, -1),) * dimension]
    cells = np.flatnonzero(lowest)
    nodes = np.empty((len(cells), len(offsets)), dtype=np.uint32)
    for bit, offset in enumerate(offsets):
        at = cells + offset @ codes.strides
        corner = offset @ (1 << dimension - 1 - np.array(grid.order))
        nodes[:, corner] = firsts.ravel()[at] + groups[:, bit][codes.ravel()[at]]
    return nodes, vertices, int(owned)


@cache
def _groups(dimension: int) -> Array:
    """For each code, the group of each cell around the vertex, or -1 where there is none."""
    bits = np.arange(2 ** (2**dimension))[:, None] >> np.arange(2**dimension) & 1
    blocks = bits.reshape(-1, *(2,) * dimension)
    return np.array([ndimage.label(block)[0].ravel() - 1 for block in blocks], dtype=np.int8)


def _wall_faces(grid: Grid, padded: Array) -> Array:
    """For each cell, a bit for each face whose other side is solid, and within the box."""
    inner = (slice(1, -1),) * grid.dimension
    faces, solid = np.zeros_like(padded[inner]), (padded == 0).view(np.uint8)
    for face in range(2 * grid.dimension):
        axis, window = face // 2, slice(2, None) if face % 2 else slice(-2)
        faces |= solid[(*inner[:axis], window, *inner[axis + 1 :])] << face
    return faces.transpose(grid.order)[(padded[inner] == 1).transpose(grid.order)]
