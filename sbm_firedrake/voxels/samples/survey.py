"""What one pass over a sample tells: its porosity, its surface, and where its fluid lies."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.ranks import on_all_ranks
from ..grid.box import Grid


class Survey(NamedTuple):
    counts: tuple[int, ...]
    columns: list[Array]  # for each axis, the fluid cells in each column along it
    across: Array  # for each axis, the faces across it between fluid and solid
    picture: Array  # in 2D, which cells are fluid, thinned to at most 512 a side

    @property
    def fluid(self) -> float:
        return float(self.columns[0].sum())

    @property
    def faces(self) -> float:
        return float(self.across.sum())

    @property
    def area(self) -> float:
        """Of those faces, if the box is the unit cube."""
        return float(self.across @ self.counts / np.prod(self.counts, dtype=float))

    @property
    def porosity(self) -> float:
        return self.fluid / np.prod(self.counts, dtype=float)

    @property
    def width(self) -> float:
        """The fluid cells for each face of a wall. In a slit, that is half of its width."""
        return self.fluid / self.faces if self.faces else np.inf

    def profile(self, axis: int) -> Array:
        """The fluid cells in each layer across the axis."""
        columns = np.expand_dims(self.columns[axis - 1], (axis - 1) % len(self.counts))
        return np.moveaxis(columns, axis, 0).reshape(self.counts[axis], -1).sum(axis=1)


def surveyed(grid: Grid, fluid: Callable[[range], Array]) -> Survey:
    """`fluid` says which cells of some layers are fluid."""
    axes, layers = range(grid.dimension), grid.layers
    columns = [np.zeros(np.delete(grid.counts, axis), np.int32) for axis in axes]
    faces = np.zeros(grid.dimension, dtype=int)
    picks = [np.linspace(0, n, min(n, 512), endpoint=False).astype(int) for n in grid.counts]
    picture = np.zeros([len(pick) for pick in picks] if grid.dimension == 2 else 0, dtype=bool)
    with on_all_ranks(grid.comm):
        last = fluid(range(layers.start - 1, layers.start)) if layers and layers.start else None
        for piece in grid.pieces(layers, 2**23):
            cells, window = fluid(piece), [slice(None)] * grid.dimension
            window[grid.axis] = slice(piece.start, piece.stop)
            for axis in axes:
                columns[axis][(*window[:axis], *window[axis + 1 :])] += cells.sum(axis, np.int32)
            if picture.size:
                rows = np.isin(picks[grid.axis], piece)
                thinned = cells.transpose(grid.order)[picks[grid.axis][rows] - piece.start]
                picture.transpose(grid.order)[rows] = thinned[:, picks[grid.order[1]]]
            faces += _faces(cells, axes)
            if last is not None:
                faces[grid.axis] += np.count_nonzero(cells.take([0], grid.axis) != last)
            last = cells.take([-1], grid.axis)
    total = grid.comm.allreduce
    return Survey(grid.counts, [total(part) for part in columns], total(faces), total(picture))


def glimpsed(grid: Grid, fluid: Callable[[range], Array]) -> tuple[float, float]:
    """The number of fluid cells and of faces, roughly, from a few layers."""
    count, across = grid.counts[grid.axis], grid.order[1:]
    with on_all_ranks(grid.comm):
        layers = [fluid(range(at, at + 1)) for at in np.unique(np.arange(1, 8, 2) * count // 8)]
    faces = np.mean([_faces(layer, across) for layer in layers]) * grid.dimension
    return count * float(np.mean([layer.sum() for layer in layers])), count * float(faces)


def _faces(cells: Array, axes: Sequence[int]) -> Array:
    return np.array([np.count_nonzero(np.diff(cells, axis=axis)) for axis in axes])
