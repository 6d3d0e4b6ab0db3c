"""The cells of a sample, with what fills them: plain fluid, or a porous phase."""

from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.ranks import on_all_ranks
from ..grid.box import Grid, corners
from ..grid.cells import Cells
from ..grid.surfaces import Surface
from ..grid.topology import voxel_topology
from .depth import Profile

#: The least K, in cell². Below it, rounding errors would cut off the pores that it encloses.
TIGHTEST = 1e-14


class Filling(NamedTuple):
    """In the units of the cells, and for the equations divided by the profile's viscosity."""

    cells: Cells
    kept: Array  # which of the slab's cells those are
    #: If there is a tight phase: K in its cells, infinite in those kept, and zero elsewhere.
    permeabilities: Array | None


def filling(grid: Grid, joined: Array, surface: Surface, profile: Profile) -> Filling:
    """Of the cells that `joined` marks in this rank's slab."""
    unit = grid.spacing.min()
    drag = profile.drag / profile.viscosity * unit**2
    with on_all_ranks(grid.comm):
        given = surface.permeabilities(grid, grid.layers)
        kept = joined if given is None else joined & surface.fluid(grid, grid.layers)
    topology, tight, slips = voxel_topology(grid, kept), None, None
    drags = np.full(len(topology.nodes), drag) if drag else None
    if given is not None:
        inverse = np.divide(unit**2, given, out=np.zeros(given.shape), where=given > 0)
        if grid.comm.allreduce(bool(inverse[kept].any())):
            drags = drag + inverse.transpose(grid.order)[kept.transpose(grid.order)]
        if grid.comm.allreduce(bool((is_tight := joined & ~kept).any())):
            tight = np.where(kept, np.float32(np.inf), np.float32(0))
            tight[is_tight] = np.maximum(1 / (drag + inverse[is_tight]), TIGHTEST)
            slips = grid.padded(np.sqrt(tight), np.inf)

    def shifts(nodes: Array) -> tuple[Array, Array]:
        d, normals = surface.shifts(grid, topology.vertices[nodes])
        if slips is not None:
            lengths = _slip_lengths(grid, slips, topology.vertices[nodes])
            per_cell = np.linalg.norm(normals / grid.spacing * unit, axis=1)
            d = d - (lengths * per_cell)[:, None] * normals
        return d, normals

    return Filling(Cells(grid, topology, shifts, drags), kept, tight)


def _slip_lengths(grid: Grid, padded: Array, vertices: Array) -> Array:
    """The fluid slips along a tight phase, as if the wall lay √K inside it.

    This is the mean of that over the cells around each vertex that are not fluid.
    """
    index = vertices.copy()
    index[:, grid.axis] -= grid.layers.start
    around = np.array([padded[tuple((index + corner).T)] for corner in corners(grid.dimension)])
    is_wall = np.isfinite(around)
    return np.where(is_wall, around, 0).sum(axis=0) / np.maximum(is_wall.sum(axis=0), 1)
