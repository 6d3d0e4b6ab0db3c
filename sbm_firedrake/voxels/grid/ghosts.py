"""Exchange values at the nodes that other ranks own."""

from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from ...geometry.points import Array
from ...runtime.petsc import PETSc


class Ghosts:
    """The nodes with these global `numbers`, where this rank has `owned` nodes of its own."""

    def __init__(self, comm: Any, owned: int, numbers: Array) -> None:
        self.count, starts = len(numbers), np.cumsum([0, *comm.allgather(owned)])
        ranks = np.searchsorted(starts, numbers, side="right") - 1
        requests = comm.alltoall([numbers[ranks == i] - starts[i] for i in range(comm.size)])
        # Only the few nodes that some rank reads take part, as a copy in double precision.
        self._shared = np.unique(np.concatenate(requests))
        replies = comm.alltoall([self._shared.searchsorted(asked) for asked in requests])
        remote = np.column_stack([ranks, ranks]).astype(PETSc.IntType)
        remote[np.argsort(ranks, kind="stable"), 1] = np.concatenate(replies)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(len(self._shared), None, remote.ravel())

    def read(self, owned: Array) -> Array:
        """The owners' values. Each node has one, or a row."""
        shared = np.ascontiguousarray(owned[self._shared], float)
        ghosts = np.empty((self.count, *owned.shape[1:]))
        arguments = _row(owned.shape[1:]), shared, ghosts, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
        return ghosts

    def add(self, ghosts: Array, owned: Array) -> None:
        """Add these values to the owners'."""
        sums = np.zeros((len(self._shared), *owned.shape[1:]))
        arguments = _row(owned.shape[1:]), np.ascontiguousarray(ghosts, float), sums, MPI.SUM
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)
        owned[self._shared] += sums


@cache
def _row(shape: tuple[int, ...]) -> Any:
    return MPI.DOUBLE.Create_contiguous(*shape).Commit() if shape else MPI.DOUBLE
