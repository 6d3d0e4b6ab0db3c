"""Carry values between the nodes of a grid and those of one with twice the spacing."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...geometry.points import Array
from ..grid.box import Grid
from ..grid.ghosts import Ghosts
from ..grid.lanes import compiled
from . import sweeps
from .assembly import Nodes, folded


class Transfer:
    """Between nodes and their parents, which are the `nodes` of a coarser `grid`.

    `weights` has a factor for each owned node.
    """

    def __init__(self, fine: Grid, nodes: Nodes, weights: Array) -> None:
        # Coarsen the short edges first, since a sweep smooths only along those.
        counts, sizes = np.array(fine.counts), fine.spacing
        steps = 1 + ((counts > 1) & (sizes < 1.5 * sizes[counts > 1].min()))
        self.grid = grid = fine.with_counts(-(-counts // steps))
        planes = np.add(grid.counts, ~np.array(grid.periodic))
        strides = np.empty_like(planes)
        strides[grid.order] = np.cumprod([1, *planes[grid.order][:0:-1]])[::-1]
        index = np.arange(counts.max() + 1)
        above = -(-index // steps[:, None])
        below = np.where(index == counts[:, None], above, index // steps[:, None])
        terms = [(plane % planes[:, None] * strides[:, None]) for plane in (below, above)]
        starts, parents = sweeps.lattice_parents(nodes.vertices, *terms)
        weights = np.append(weights, Ghosts(grid.comm, nodes.owned, nodes.ghosts).read(weights))
        weights = (weights / np.diff(starts)).astype(np.float32)

        # Of the whole lattice, keep the points that are parents on some rank.
        comm, points = grid.comm, _distinct(parents)
        shares = np.split(points, points.searchsorted(grid.bounds[1:-1] * strides[grid.axis]))
        requests = comm.alltoall(shares)
        owned = _distinct(np.concatenate(requests))
        first = comm.exscan(len(owned)) or 0
        replies = comm.alltoall([first + owned.searchsorted(asked) for asked in requests])
        numbers = np.concatenate(replies)
        places = numbers - first
        is_ghost = (places < 0) | (places >= len(owned))
        vertices = np.append(owned, points[is_ghost])[:, None] // strides % planes
        self.nodes = Nodes(vertices.astype(np.int32), len(owned), numbers[is_ghost])
        self._ghosts = Ghosts(comm, len(owned), self.nodes.ghosts)
        places[is_ghost] = len(owned) + np.arange(len(self.nodes.ghosts))
        parents = places.astype(np.uint32)[points.searchsorted(parents)]
        self._family = starts.astype(np.uint32), parents, weights

    def coarsened(self, half: Any) -> Any:
        """The lower half of PᵀAP, from that of A."""
        (starts, parents, weights), count = self._family, len(self.nodes.vertices)
        pattern = np.ones(len(parents), bool), parents.view("i4"), starts.view("i4")
        children = csr_array(pattern, (len(weights), count)).tocsc()
        product = _galerkin((*_unsigned(half), half.data), self._family, *_unsigned(children))
        return folded(csr_array(product, (count, count)))

    def restrict(self, fine: Array) -> Array:
        """From the cycle's own array to a plain one."""
        owned, lanes = self.nodes.owned, (0,) * fine.shape[1]
        coarse = np.zeros((len(self.nodes.vertices), len(lanes)), fine.dtype)
        sweeps.restrict(self._family, fine, coarse, lanes)
        self._ghosts.add(coarse[owned:], coarse[:owned])
        return coarse[:owned, : self.grid.dimension].astype(float)

    def prolong(self, coarse: Array, fine: Array) -> None:
        """Add a plain array to the cycle's own."""
        local = np.zeros((len(self.nodes.vertices), fine.shape[1]), fine.dtype)
        np.concatenate([coarse, self._ghosts.read(coarse)], out=local[:, : coarse.shape[1]])
        sweeps.prolong(self._family, local, fine, (0,) * fine.shape[1])


def _distinct(numbers: Array) -> Array:
    """NumPy's `unique` would hash them, which takes five times as long."""
    ordered = np.sort(numbers)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _unsigned(matrix: Any) -> list[Array]:
    """Its starts and its indices. Numba would check a signed index for counting from the end."""
    return [part.astype("i4", copy=False).view("u4") for part in (matrix.indptr, matrix.indices)]


@compiled
def _galerkin(
    matrix: tuple[Array, Array, Array], family: sweeps.Parents, bounds: Array, children: Array
) -> tuple[Array, Array, Array]:
    """The values, columns and starts of PᵀHP, a row at a time. SciPy would store all of HP.

    Each of the two products sums its row by column, and lists the columns that it has met.
    """
    (starts, columns, values), (firsts, parents, weights) = matrix, family
    count, fine = len(bounds) - 1, len(weights)
    sums, met, seen = np.zeros(fine), np.empty(fine + 1, np.uint32), np.full(fine, -1, np.int32)
    totals, listed = np.zeros(count), np.full(count, -1, np.int32)
    out, places = np.empty(28 * count + 1), np.empty(28 * count + 1, np.int32)
    ends, end = np.zeros(count + 1, np.int32), np.uint64(0)
    for row in range(count):
        if end + count >= len(out):
            out, places = np.append(out, out), np.append(places, places)
        size = np.uint64(0)
        for child in children[bounds[row] : bounds[row + 1]]:
            for entry in range(starts[child], starts[child + 1]):
                column = met[size] = columns[entry]
                sums[column] += weights[child] * values[entry]
                size += np.uint64(seen[column] != row)
                seen[column] = row
        for column in met[:size]:
            value, sums[column] = weights[column] * sums[column], 0
            for entry in range(firsts[column], firsts[column + 1]):
                parent = places[end] = parents[entry]
                totals[parent] += value
                end += np.uint64(listed[parent] != row)
                listed[parent] = row
        ends[row + 1] = end
        for entry in range(ends[row], ends[row + 1]):
            out[entry], totals[places[entry]] = totals[places[entry]], 0
    return out[:end], places[:end], ends
