"""The memory that a grid needs, and the finest grid that fits."""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.capacity import available_bytes, check_indices, check_memory, factor_bytes
from .box import Grid
from .surfaces import scratch_bytes

#: The share of the available memory that a grid may take, if the user did not choose it.
SHARE = 0.85
#: The fewest fluid cells for each face of a wall, below which too many throats close. Berea
#: sandstone has this at 0.6 cells a voxel, where its permeability is a few per cent low.
NARROWEST = 0.9

#: Bytes at the peak, fitted to runs: for each node in 2D and 3D, each cell of the box, each voxel
#: of an image, and for compiling the kernels and for scratch space on each rank.
NODE, BOX_CELL, VOXEL, RANK = {2: 720, 3: 700}, 4, 7, 200e6
#: More for each node: if the Darcy cycle is all PETSc's, and for each further flow of a tensor.
ALGEBRAIC, FLOW = 250, 50

TOO_LARGE = (
    "Coarser cells would not help. Solve it in blocks (sbm.Blocks or --blocks, along one axis), "
    "take a part with --crop, or use more nodes."
)


class Budget(NamedTuple):
    """For a sample that has `fluid` cells and `faces` of walls on this `grid`."""

    grid: Grid
    fluid: float
    faces: float
    voxels: int
    scratch: float = 0  # bytes that are needed before the solve
    is_porous: bool = False

    def nodes(self, counts: tuple[int, ...]) -> float:
        dimension, gain = len(counts), math.prod(counts) / self.grid.size
        on_sides = np.prod(1 + 1 / np.array(counts))
        return (self.fluid * gain + self.faces / 2 * gain ** (1 - 1 / dimension)) * on_sides

    def bytes(self, counts: tuple[int, ...]) -> float:
        grid = self.grid.with_counts(counts)
        node = NODE[grid.dimension] + FLOW * max(sum(grid.periodic) - 1, 0)
        node += ALGEBRAIC * (self.is_porous or not grid.has_cubes)
        fixed = VOXEL * self.voxels + RANK * grid.comm.size
        return fixed + BOX_CELL * grid.size + max(node * self.nodes(counts), self.scratch)

    def fits(self, counts: tuple[int, ...], available: float) -> bool:
        """Further ranks take their own bytes from what SHARE leaves, so they keep the same grid."""
        needed, further = self.bytes(counts), RANK * (self.grid.comm.size - 1)
        return needed - further <= SHARE * available and needed <= available

    def scaled(self, factor: float) -> tuple[int, ...]:
        return tuple(max(round(count * factor), 1) for count in self.grid.counts)

    @property
    def coarsest(self) -> float:
        """The least factor that keeps most throats open."""
        return NARROWEST * self.faces / max(self.fluid, 1)

    def finest(self, wanted: float, available: float) -> float:
        """The largest factor, up to that wanted, which fits. Or the least that is of use."""
        least = min(max(self.coarsest, 16 / max(self.grid.counts)), wanted)
        factor, step = wanted, max(1 / max(self.grid.counts), wanted / 2000)
        while factor > least and not self.fits(self.scaled(factor), available):
            factor = max(factor - step, least)
        return factor


def image_budget(voxels: Grid, is_porous: bool) -> Budget:
    """Before its fluid and its faces are counted."""
    return Budget(voxels, 0, 0, voxels.size, scratch_bytes(voxels, voxels.comm.size), is_porous)


def check_nodes(owned: int, grid: Grid, fields: int = 1) -> None:
    """Refuse nodes that PETSc could not number, in a matrix that couples this many fields."""
    counts = grid.comm.allgather(owned)
    unknowns, entries = (
        (grid.dimension + 1) * sum(counts),
        fields**2 * 3**grid.dimension * max(counts),
    )
    check_indices(unknowns, entries, f"A grid with {sum(counts):,} nodes")


def check_entries(owned: int, grid: Grid, factorised: str | None) -> None:
    """Refuse to assemble the whole system, and perhaps to factorise it, unless that fits."""
    check_nodes(owned, grid, fields=grid.dimension + 1)
    nodes = grid.comm.allreduce(owned)
    dimension, unknowns = grid.dimension, (grid.dimension + 1) * nodes
    needed = NODE[dimension] * nodes + 24 * unknowns * (dimension + 1) * 3**dimension
    if factorised:
        # Pores cut far fewer nodes than a full grid of Q2 cells does.
        needed += factor_bytes(unknowns, dimension, max(grid.counts), factorised == "whole") / 4
    task = f"A preconditioner that assembles all {unknowns:,} unknowns"
    check_memory(
        needed, available_bytes(grid.comm), task, "Use the default solver, or fewer cells."
    )
