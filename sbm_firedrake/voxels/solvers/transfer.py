"""Carry values between the nodes of a grid and those of one with twice the spacing."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...geometry.points import Array
from ...runtime.petsc import PETSc, clear_product
from ..grid.box import Grid
from ..grid.ghosts import Ghosts
from . import sweeps


class Transfer:
    """Between the nodes at `vertices` and their parents on a coarser `grid`."""

    def __init__(self, fine: Grid, vertices: Array, weights: Array) -> None:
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
        starts, parents = sweeps.lattice_parents(vertices, *terms)
        self._starts = starts.astype(np.uint32)
        self._weights = (weights / np.diff(starts)).astype(np.float32)

        # Of the whole lattice, keep the points that are parents on some rank.
        comm, points = grid.comm, np.unique(parents)
        shares = np.split(points, points.searchsorted(grid.bounds[1:-1] * strides[grid.axis]))
        requests = comm.alltoall(shares)
        owned = np.unique(np.concatenate(requests))
        self.vertices = (owned[:, None] // strides % planes).astype(np.int32)
        self._first = comm.exscan(len(owned)) or 0
        replies = comm.alltoall([self._first + owned.searchsorted(asked) for asked in requests])
        numbers = np.concatenate(replies)
        places = numbers - self._first
        is_ghost = (places < 0) | (places >= len(owned))
        self._remote = numbers[is_ghost]
        self._ghosts = Ghosts(comm, len(owned), self._remote)
        places[is_ghost] = len(owned) + np.arange(len(self._remote))
        self._parents = places.astype(np.uint32)[points.searchsorted(parents)]

    def coarsened(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """PᵀAP, for which `matrix` is destroyed."""
        rows, columns = len(self._weights), len(self.vertices)
        numbers = np.append(self._first + np.arange(columns), self._remote).astype(PETSc.IntType)
        weights = np.repeat(self._weights.astype(float), np.diff(self._starts))
        local: Any = csr_array(
            (weights, numbers[self._parents], self._starts.astype(PETSc.IntType)),
            shape=(rows, self.grid.comm.allreduce(columns)),
        )
        local.sort_indices()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        prolongation = PETSc.Mat().createAIJ(
            ((rows, None), (columns, None)), csr=csr, comm=self.grid.comm
        )
        coarse = matrix.ptap(prolongation)
        clear_product(coarse)
        prolongation.destroy()
        matrix.destroy()
        return coarse

    def restrict(self, fine: Array) -> Array:
        count, axes = len(self.vertices), (0,) * fine.shape[1]
        coarse = np.zeros((count + self._ghosts.count, len(axes)))
        sweeps.restrict(self._starts, self._parents, self._weights, fine, coarse, axes)
        self._ghosts.add(coarse[count:], coarse[:count])
        return coarse[:count]

    def prolong(self, coarse: Array, fine: Array) -> None:
        coarse, axes = np.concatenate([coarse, self._ghosts.read(coarse)]), (0,) * fine.shape[1]
        sweeps.prolong(self._starts, self._parents, self._weights, coarse, fine, axes)
