"""Gauss-Seidel sweeps on all ranks at once, and the product with their matrix."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...geometry.points import Array
from ..grid.ghosts import Ghosts
from . import sweeps
from .assembly import Nodes, owned_rows
from .kernels import read_only


class Smoother:
    """For each rank's `assembly.lower_half`.

    Vectors have a row of `components` for each owned node. Between the two sweeps, the solution
    is `x`. Three components are kept there in single precision, so a node fills one register.
    """

    def __init__(self, half: Any, nodes: Nodes, components: int, comm: Any) -> None:
        lanes, dtype = (4, np.float32) if components == 3 else (components, np.float64)
        self._sizes = (0,) * components, (0,) * lanes
        own, rows, columns, values = owned_rows(half, nodes, comm)
        self._matrix = sweeps.split(own.indptr, own.indices, own.data)
        self._at_cut, rows = np.unique(rows, return_inverse=True)
        numbers, places = np.unique(columns, return_inverse=True)
        self._remote = csr_array((values, (rows, places)), shape=(len(self._at_cut), len(numbers)))
        self._ghosts = Ghosts(comm, nodes.owned, numbers)
        # The ranks sweep at the same time, which converges if this is added to the diagonal.
        damped: Array = self._matrix[-1].astype(dtype)
        damped[self._at_cut] += abs(self._remote).sum(axis=1) / 2
        inverse = np.divide(1, damped, out=np.zeros_like(damped), where=damped > 1e-30)
        bits = np.arange(2**components)[:, None] >> np.arange(lanes) & 1
        self._fixed = np.zeros(nodes.owned, dtype=np.uint8)
        self._steps = inverse, self._fixed, (1 - bits).astype(dtype)
        self.x, self._residual = np.empty((2, nodes.owned, lanes), dtype)

    def hold(self, held: Array) -> None:
        """From now on, the sweeps leave the values in this mask as they are."""
        self._fixed[:] = np.packbits(held, axis=1, bitorder="little").ravel()

    def multiply(self, x: Array, out: Array) -> None:
        sweeps.multiply(self._matrix, read_only(x), out, self._sizes[0])
        out[self._at_cut] += self._remote @ self._ghosts.read(x)

    def forward(self, load: Array) -> Array:
        """Sweep from zero. It returns the residual, which is laid out as x is."""
        arrays = read_only(load), self.x, self._residual
        sweeps.forward(self._matrix, self._steps, *arrays, *self._sizes)
        self._residual[self._at_cut] -= self._remote @ self._ghosts.read(self.x)
        return self._residual

    def backward(self, load: Array, out: Array) -> None:
        """Sweep from x to `out`, which may be the load itself."""
        self._residual.fill(0)
        self._residual[self._at_cut] -= self._remote @ self._ghosts.read(self.x)
        arrays = read_only(load), self.x, self._residual, out
        sweeps.backward(self._matrix, self._steps, *arrays, *self._sizes)
