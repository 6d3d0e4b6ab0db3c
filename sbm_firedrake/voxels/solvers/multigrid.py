"""A multigrid cycle for the viscous block, with one scalar matrix for all components.

A coarse function is a Q1 function of the grid with twice the spacing, times a weight that falls to
zero at the walls. A coarse value is held wherever it would change a held fine one, so components
with different conditions still share each level's matrix.
"""

import numpy as np
from scipy.sparse import csr_array

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from ..grid.box import Grid
from ..grid.ghosts import Ghosts
from . import sweeps
from .kernels import read_only
from .transfer import Transfer

#: A level with no more nodes than this is solved exactly.
COARSEST = 150


class Level:
    """A symmetric matrix on the nodes at `vertices`, and all coarser levels. It destroys `matrix`.

    `held[node, component]` says whether that value is zero.
    """

    def __init__(self, matrix: PETSc.Mat, grid: Grid, vertices: Array, held: Array) -> None:
        self._axes, self._comm = (0,) * grid.dimension, grid.comm
        self._store(matrix)
        self._fixed = np.zeros(len(vertices), dtype=np.uint8)
        #: The places of the held values in a flat vector.
        self.held = np.zeros(0, dtype=int)
        self.coarser: Level | None = None
        is_coarsest = matrix.getSize()[0] <= COARSEST or max(grid.counts) == 1
        weights = None if is_coarsest else self._wall_weights()
        self._fixed = np.packbits(held, axis=1, bitorder="little").ravel()
        self.held = np.flatnonzero(held)
        if weights is None:
            self._inverses = self._pseudo_inverses(matrix)
            matrix.destroy()
            return
        self._transfer = Transfer(grid, vertices, weights)
        coarse = self._transfer.coarsened(matrix)
        coarse_held = self._transfer.restrict(held.astype(float)) != 0
        self.coarser = Level(coarse, self._transfer.grid, self._transfer.vertices, coarse_held)
        self._residual = np.empty(vertices.shape)

    def multiply(self, x: Array, out: Array) -> None:
        """Overwrite `out` with the product. As for `cycle`, the vectors may be flat."""
        x, out = x.reshape(-1, len(self._axes)), out.reshape(-1, len(self._axes))
        sweeps.multiply(*self._lower, self._diagonal, read_only(x), out, self._axes)
        out[self._at_cut] += self._remote @ self._ghosts.read(x)
        out.ravel()[self.held] = 0

    def cycle(self, load: Array, x: Array) -> None:
        """Overwrite x with the result of one V-cycle."""
        load, x = load.reshape(-1, len(self._axes)), x.reshape(-1, len(self._axes))
        if self.coarser is None:
            whole = np.concatenate(self._comm.allgather(load))
            x[:] = np.einsum("irc,ci->ri", self._inverses, whole)
            return
        self._forward(load, x, self._residual)
        coarse_load = self._transfer.restrict(self._residual)
        correction = np.empty_like(coarse_load)
        self.coarser.cycle(coarse_load, correction)
        self._transfer.prolong(correction, x)
        self._residual[:] = load
        self._backward(self._residual, x)

    def _forward(self, load: Array, x: Array, residual: Array) -> None:
        matrix = *self._lower, self._diagonal, self._inverse
        sweeps.forward(*matrix, self._fixed, read_only(load), x, residual, self._axes)
        residual[self._at_cut] -= self._remote @ self._ghosts.read(x)

    def _backward(self, load: Array, x: Array) -> None:
        load[self._at_cut] -= self._remote @ self._ghosts.read(x)
        matrix = *self._lower, self._diagonal, self._inverse
        sweeps.backward(*matrix, self._fixed, load, x, self._axes)

    def _store(self, matrix: PETSc.Mat) -> None:
        starts, columns, values = matrix.getValuesCSR()
        first = matrix.getOwnershipRange()[0]
        self._lower, self._diagonal, remote = sweeps.split(starts, columns, values, first)
        self._at_cut, rows = np.unique(
            starts.searchsorted(remote, "right") - 1, return_inverse=True
        )
        numbers, places = np.unique(columns[remote], return_inverse=True)
        shape = len(self._at_cut), len(numbers)
        self._remote = csr_array((values[remote], (rows, places)), shape=shape)
        self._ghosts = Ghosts(self._comm, len(self._diagonal), numbers)
        # The ranks sweep at the same time, which converges if this is added to the diagonal.
        damped = self._diagonal.copy()
        damped[self._at_cut] += abs(self._remote).sum(axis=1) / 2
        self._inverse = np.divide(1, damped, out=np.zeros_like(damped), where=damped > 0)

    def _wall_weights(self) -> Array:
        """What smoothing leaves of a constant."""
        ones = np.ones((len(self._diagonal), len(self._axes)))
        load, x = np.empty_like(ones), np.empty_like(ones)
        self.multiply(ones, load)
        self._forward(load, x, ones)
        self._backward(load, x)
        return 1 - x[:, 0]

    def _pseudo_inverses(self, matrix: PETSc.Mat) -> Array:
        """This rank's rows, for each component. Coarse functions need not be independent."""
        first, last = matrix.getOwnershipRange()
        rows = csr_array(matrix.getValuesCSR()[::-1], shape=(last - first, matrix.getSize()[1]))
        whole = np.concatenate(self._comm.allgather(rows.toarray()))
        fixed, scale = (
            np.concatenate(self._comm.allgather(owned)) for owned in (self._fixed, self._inverse)
        )
        is_held = np.unpackbits(fixed[None], axis=0, count=len(self._axes), bitorder="little")
        free = np.sqrt(scale) * (1 - is_held)
        scales = free[:, :, None] * free[:, None, :]
        return (scales * np.linalg.pinv(scales * whole, 1e-10, hermitian=True))[:, first:last]
