"""Carry values between the nodes of a grid and those of one with twice the spacing."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...geometry.points import Array
from ..grid.box import Grid, batches
from ..grid.ghosts import Ghosts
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
        """The lower half of PᵀAP, from that of A. A run of rows at a time needs little memory."""
        starts, parents, weights = self._family
        entries = np.repeat(weights.astype(float), np.diff(starts))
        shape = len(weights), len(self.nodes.vertices)
        prolongation: Any = csr_array((entries, parents.view("i4"), starts.view("i4")), shape)
        total = csr_array((shape[1], shape[1]))
        for rows in batches(len(weights), len(weights) // 4 + 2**16):
            total += prolongation[rows].T.tocsr() @ (half[rows] @ prolongation)
        return folded(total)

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
