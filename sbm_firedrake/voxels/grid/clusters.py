"""Which cells are joined, through faces, to a path across the sample."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...geometry.points import Array
from .box import Grid


class Paths:
    """For the cells of a grid, of which `fluid` marks those in this rank's slab."""

    def __init__(self, grid: Grid, fluid: Array) -> None:
        self.grid, self._bits = grid, _crossings(grid, fluid)
        #: The number of fluid cells, on all ranks.
        self.fluid: int = grid.comm.allreduce(int(np.count_nonzero(fluid)))
        counts = [np.count_nonzero(self._bits == bits) for bits in range(2**grid.dimension)]
        self._counts = grid.comm.allreduce(np.array(counts))

    def joined(self, axes: Sequence[int]) -> Array:
        """Which cells of the slab are joined to a path along any of these axes."""
        return self._bits & sum(1 << axis for axis in axes) > 0

    def count(self, axes: Sequence[int]) -> int:
        """How many are, on all ranks."""
        bits = np.arange(len(self._counts))
        return int(self._counts[bits & sum(1 << axis for axis in axes) > 0].sum())


def _crossings(grid: Grid, fluid: Array) -> Array:
    """For each cell of this rank's slab, a bit for each axis along which its cluster crosses.

    To cross is to join the two ends, or along a periodic axis to go all the way round.
    """
    labels, count = ndimage.label(fluid) if fluid.size else (fluid.astype(np.int32), 0)
    counts = grid.comm.allgather(count)
    first, total = sum(counts[: grid.comm.rank]), sum(counts) + 1
    np.add(labels, first, out=labels, where=fluid)

    # Only the clusters on the faces of the slabs matter, so all ranks can join them up.
    links = np.concatenate(grid.comm.allgather(_links(grid, labels)))
    graph = coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(total, total))
    _, clusters = connected_components(graph, directed=False)
    bits = np.zeros(total, dtype=np.uint8)
    for axis in range(grid.dimension):
        if grid.periodic[axis]:
            crossing = clusters[_going_round(links, clusters, axis)]
        else:
            crossing = np.intersect1d(*(clusters[_at(grid, labels, axis, end)] for end in (0, -1)))
        bits[np.isin(clusters, crossing)] |= 1 << axis
    bits[0] = 0
    return bits[labels]


def _at(grid: Grid, labels: Array, axis: int, end: int) -> Array:
    """The labels on one end of the box."""
    is_owned = axis != grid.axis or end % grid.counts[axis] in grid.layers
    found = np.unique(labels.take(end, axis)) if is_owned else np.zeros(0, dtype=int)
    return np.concatenate(grid.comm.allgather(found))


def _links(grid: Grid, labels: Array) -> Array:
    """Rows of two labels that touch, and the axis if that is across a periodic seam, or -1."""
    rows = [np.zeros((0, 3), dtype=int)]
    if not labels.size:
        return rows[0]
    for axis in range(grid.dimension):
        last, is_seam = labels.take(-1, axis), True
        if axis == grid.axis:
            ends = grid.padded(labels.take([0], axis), 0)
            beyond = ends.take(-1, axis)[(slice(1, -1),) * last.ndim]
            is_seam = grid.layers.stop == grid.counts[axis]
        else:
            beyond = labels.take(0, axis) * grid.periodic[axis]
        touching = (last > 0) & (beyond > 0)
        pairs = np.unique(last[touching].astype(np.int64) << 32 | beyond[touching])
        seam = np.full(len(pairs), axis if is_seam else -1)
        rows.append(np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF, seam]))
    return np.concatenate(rows)


def _going_round(links: Array, clusters: Array, axis: int) -> Array:
    """Labels of the clusters that go round the axis.

    In any other, each piece lies a whole number of periods up, and the seam steps up by one.
    """
    start, end, step = links[:, 0], links[:, 1], (links[:, 2] == axis).astype(float)
    heights = np.full(len(clusters), np.nan)
    heights[np.unique(clusters, return_index=True)[1]] = 0
    while np.isnan(heights[start] + heights[end]).any():
        for known, unknown, rise in ((start, end, step), (end, start, -step)):
            new = np.isnan(heights[unknown]) & ~np.isnan(heights[known])
            heights[unknown[new]] = heights[known[new]] + rise[new]
    return start[heights[end] != heights[start] + step]
