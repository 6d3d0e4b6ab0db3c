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
        remote = np.column_stack([ranks, numbers - starts[ranks]]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(owned, None, remote.ravel())

    def read(self, owned: Array) -> Array:
        """The owners' values. Each node has a row of doubles."""
        ghosts = np.empty((self.count, *owned.shape[1:]))
        arguments = _row(owned.shape[1:]), owned, ghosts, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
        return ghosts

    def add(self, ghosts: Array, owned: Array) -> None:
        """Add these values to the owners'."""
        arguments = _row(owned.shape[1:]), ghosts, owned, MPI.SUM
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


@cache
def _row(shape: tuple[int, ...]) -> Any:
    return MPI.DOUBLE.Create_contiguous(*shape).Commit() if shape else MPI.DOUBLE
