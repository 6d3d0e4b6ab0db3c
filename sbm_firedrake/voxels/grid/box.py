"""A box of equal cells, dealt out to the ranks in slabs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ...geometry.points import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Each rank has whole layers across `axis`. `shares` holds where each slab starts, and 1."""

    lower: Array
    lengths: Array
    counts: tuple[int, ...]
    periodic: tuple[bool, ...]
    axis: int
    shares: Array
    comm: Any

    @property
    def dimension(self) -> int:
        return len(self.counts)

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @property
    def spacing(self) -> Array:
        return self.lengths / self.counts

    @property
    def has_cubes(self) -> bool:
        """Whether the cells are so near to cubes that multigrid can coarsen all axes alike."""
        return bool(self.spacing.max() < 1.5 * self.spacing.min())

    @property
    def bounds(self) -> Array:
        """The first layer of each rank, and the number of layers."""
        return np.rint(self.shares * self.counts[self.axis]).astype(int)

    @property
    def layers(self) -> range:
        return range(*self.bounds[self.comm.rank : self.comm.rank + 2])

    @property
    def order(self) -> list[int]:
        """The axes, from the one that varies slowest in the numbering of cells and nodes."""
        return [self.axis, *(axis for axis in range(self.dimension) if axis != self.axis)]

    def with_counts(self, counts: Sequence[int]) -> "Grid":
        """The same box and the same slabs, in other cells."""
        return replace(self, counts=tuple(int(count) for count in counts))

    def scaled(self, factor: float) -> "Grid":
        return self.with_counts([max(round(count * factor), 1) for count in self.counts])

    def balanced(self, work: Array) -> "Grid":
        """With slabs that share out the work, which is given for equal slices across the axis."""
        totals = np.append(0, np.cumsum(work + 0.02 * work.mean() + 1e-9))
        wanted = np.linspace(0, totals[-1], self.comm.size + 1)
        return replace(self, shares=np.interp(wanted, totals, np.linspace(0, 1, len(totals))))

    def on_sides(self, vertices: Array) -> Array:
        """(vertex, axis): whether it lies on a side of the box across that axis, and no seam."""
        return ((vertices == 0) | (vertices == self.counts)) & ~np.array(self.periodic)

    def indices(self, layers: range) -> list[Array]:
        """For each axis, the indices of the cells in these layers."""
        return [
            np.array(layers, dtype=int) if axis == self.axis else np.arange(count)
            for axis, count in enumerate(self.counts)
        ]

    def cells(self, layers: range) -> Array:
        """A row of indices for each cell of these layers."""
        lattice = np.meshgrid(*self.indices(layers), indexing="ij")
        return np.stack(lattice, axis=-1).reshape(-1, self.dimension)

    def shape(self, layers: range) -> tuple[int, ...]:
        return tuple(len(indices) for indices in self.indices(layers))

    def pieces(self, layers: range, cells: int) -> Iterator[range]:
        """The layers, in runs of about this many cells."""
        step = max(cells * self.counts[self.axis] // self.size, 1)
        return (layers[start : start + step] for start in range(0, len(layers), step))

    def padded(self, slab: Array, outside: Any) -> Array:
        """The slab with one more cell on all sides, which beyond the box holds `outside`."""
        slab = np.moveaxis(slab, self.axis, 0)
        result = np.full(np.add(slab.shape, 2), outside, dtype=slab.dtype)
        inner: tuple[Any, ...] = (slice(1, -1),) * (slab.ndim - 1)
        result[(slice(1, -1), *inner)] = slab
        if len(slab):
            below, above = self._neighbours()
            for sent, to, source, place in ((-1, above, below, 0), (0, below, above, -1)):
                layer = self.comm.sendrecv(slab[sent], to, source=source)
                result[(place, *inner)] = outside if layer is None else layer
        result = np.moveaxis(result, 0, self.axis)
        for axis in self.order[1:]:
            if self.periodic[axis]:
                across = np.moveaxis(result, axis, 0)
                across[0], across[-1] = across[-2], across[1]
        return result

    def _neighbours(self) -> tuple[int, int]:
        """The ranks that have the layer below this slab, and the layer above it."""
        ranks = np.flatnonzero(np.diff(self.bounds)).tolist()
        ends = (ranks[-1], ranks[0]) if self.periodic[self.axis] else (MPI.PROC_NULL,) * 2
        chain, place = [ends[0], *ranks, ends[1]], ranks.index(self.comm.rank)
        return chain[place], chain[place + 2]


def even_grid(
    lower: Array,
    lengths: Array,
    counts: tuple[int, ...],
    periodic: tuple[bool, ...],
    comm: Any,
    preferred: int = 0,
) -> Grid:
    """With equal slabs across the `preferred` axis, unless another has far more layers."""
    axis = preferred if 2 * counts[preferred] > max(counts) else int(np.argmax(counts))
    return Grid(lower, lengths, counts, periodic, axis, np.linspace(0, 1, comm.size + 1), comm)


def corners(dimension: int) -> Array:
    """The corners of the unit cube, in the order of a cell's nodes."""
    return np.array(list(itertools.product((0, 1), repeat=dimension)))


def beside(padded: Array, axis: int = 0, step: int = 0) -> Array:
    """Of a `Grid.padded` slab: for each cell, the value that is `step` cells along the axis."""
    window = [slice(1, -1)] * padded.ndim
    window[axis] = slice(1 + step, padded.shape[axis] - 1 + step)
    return padded[tuple(window)]


def batches(count: int, size: int = 2**15) -> Iterator[slice]:
    """For work that needs scratch space for each cell or node."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def resampled(values: Array, positions: Sequence[Array]) -> Array:
    """Interpolate linearly to a lattice, which is given by fractional indices along each axis."""
    for axis, position in enumerate(positions):
        position = np.clip(position, 0, values.shape[axis] - 1)
        below = position.astype(int)
        weight = (position - below).astype(np.float32)
        result = values.take(below, axis)
        if weight.any():
            weight = weight.reshape(-1, *[1] * (values.ndim - axis - 1))
            result *= 1 - weight
            result += weight * values.take(below + 1, axis, mode="clip")
        values = result
    return values


def times(counts: Sequence[int]) -> str:
    return " x ".join(map(str, counts))
