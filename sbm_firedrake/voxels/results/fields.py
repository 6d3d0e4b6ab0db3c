"""Carry values from the cells to the voxels of the image."""

from dataclasses import replace

import numpy as np

from ...geometry.points import Array
from ...runtime.capacity import available_bytes, check_memory
from ...runtime.ranks import on_all_ranks
from ..grid.box import Grid, resampled, times
from ..samples.sample import Sample, permeable

#: The arrays the size of its slab that a rank needs, to carry one field to the voxels.
SCRATCH = 3


class Fields:
    """`values` has a row for each component of the velocity, and one for the pressure.

    Its columns are the cells that `kept` marks. The pressure lacks its mean gradient along `axis`.
    """

    def __init__(self, sample: Sample, cells: Grid, kept: Array, values: Array, axis: int) -> None:
        self._sample, self._cells, self._kept, self._values = sample, cells, kept, values
        self.axis, self.origin, self.frame = axis, sample.origin, sample.frame
        #: The voxels, in slabs that lie within those of the cells.
        self.grid = replace(sample.voxels, shares=cells.bounds / cells.counts[cells.axis])

    def fluid(self) -> Array:
        """A porous phase counts too."""
        return permeable(self.grid, self._sample.surface)

    def velocity(self, component: int) -> Array:
        """On this rank's slab, as are `fluid` and `pressure`."""
        return self._on_voxels(self._values[component]) * self.fluid()

    def pressure(self) -> Array:
        grid, weights = self.grid, self._on_voxels(np.ones(1, dtype=np.float32))
        weights[(weights == 0) | ~self.fluid()] = np.nan
        pressure = self._on_voxels(self._values[-1]) / weights
        heights = grid.counts[self.axis] - 0.5 - grid.indices(grid.layers)[self.axis]
        np.moveaxis(pressure, self.axis, -1)[:] += heights * grid.spacing[self.axis]
        return pressure

    def whole(self, slab: Array) -> Array:
        """The slabs of all ranks, joined. MPI counts only to 2³¹, so they go layer by layer."""
        comm, own = self.grid.comm, np.moveaxis(slab, self.grid.axis, 0)
        owners = np.repeat(range(comm.size), comm.allgather(len(own)))
        with on_all_ranks(comm):
            layers = np.empty((len(owners), *own.shape[1:]), slab.dtype)
        layers[owners == comm.rank] = own
        for index, owner in enumerate(owners):
            comm.Bcast(layers[index : index + 1], owner)
        return np.moveaxis(layers, 0, self.grid.axis)

    def check_whole(self, arrays: int) -> None:
        """Refuse to give each rank this many whole arrays, unless they fit."""
        grid = self.grid
        needed = 4 * grid.size * (arrays * grid.comm.size + SCRATCH)
        task = f"Giving each rank the flow in all {times(grid.counts)} voxels"
        advice = "Write it for ParaView, which gathers nothing, or use fewer ranks."
        check_memory(needed, available_bytes(grid.comm), task, advice)

    def _on_voxels(self, values: Array) -> Array:
        cells, voxels = self._cells, self.grid
        slab = np.zeros(self._kept.shape, dtype=np.float32)
        slab.transpose(cells.order)[self._kept.transpose(cells.order)] = values
        if cells.counts == voxels.counts:
            return slab
        positions = []
        for axis, index in enumerate(voxels.indices(voxels.layers)):
            position = (index + 0.5) * cells.counts[axis] / voxels.counts[axis] - 0.5
            if not cells.periodic[axis]:
                position = position.clip(0, cells.counts[axis] - 1)
            positions.append(position + 1 - cells.layers.start * (axis == cells.axis))
        return resampled(cells.padded(slab, 0), positions)
