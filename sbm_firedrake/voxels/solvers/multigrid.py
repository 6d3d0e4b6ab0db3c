"""A multigrid cycle for the viscous block, with one scalar matrix for all components.

A coarse function is a Q1 function of the grid with twice the spacing, times a weight that falls to
zero at the walls. A coarse value is held wherever it would change a held fine one, so components
with different conditions still share each level's matrix.
"""

from typing import Any

import numpy as np

from ...geometry.points import Array
from ..grid.box import Grid
from .assembly import Nodes
from .smoother import Smoother
from .transfer import Transfer

#: A level with no more nodes than this is solved exactly.
COARSEST = 150


class Level:
    """A symmetric matrix, from each rank's `assembly.lower_half`, and all coarser levels.

    `held[node, component]` says whether that value is zero, for the owned `nodes`.
    """

    def __init__(self, half: Any, grid: Grid, nodes: Nodes, held: Array) -> None:
        self._dimension, self._comm = grid.dimension, grid.comm
        self._smoother = Smoother(half, nodes, grid.dimension, grid.comm)
        #: The places of the held values in a flat vector.
        self.held = np.flatnonzero(held)
        self.coarser: Level | None = None
        if grid.comm.allreduce(nodes.owned) <= COARSEST or max(grid.counts) == 1:
            self._inverses = self._pseudo_inverses(half, nodes, held)
            return
        self._transfer = transfer = Transfer(grid, nodes, self._wall_weights())
        self._smoother.hold(held)
        marks = np.zeros_like(self._smoother.x)
        marks[:, : grid.dimension] = held
        coarse_held = transfer.restrict(marks) != 0
        self.coarser = Level(transfer.coarsened(half), transfer.grid, transfer.nodes, coarse_held)

    def multiply(self, x: Array, out: Array) -> None:
        """Overwrite `out` with the product. As for `cycle`, the vectors may be flat."""
        self._smoother.multiply(x.reshape(-1, self._dimension), out.reshape(-1, self._dimension))
        out.ravel()[self.held] = 0

    def cycle(self, load: Array, out: Array) -> None:
        """Overwrite `out` with the result of one V-cycle. It may be the load itself."""
        load, out = load.reshape(-1, self._dimension), out.reshape(-1, self._dimension)
        if self.coarser is None:
            whole = np.concatenate(self._comm.allgather(load))
            out[:] = np.einsum("irc,ci->ri", self._inverses, whole)
            return
        coarse = self._transfer.restrict(self._smoother.forward(load))
        self.coarser.cycle(coarse, coarse)
        self._transfer.prolong(coarse, self._smoother.x)
        self._smoother.backward(load, out)

    def _wall_weights(self) -> Array:
        """What smoothing leaves of a constant."""
        ones = np.ones((len(self._smoother.x), self._dimension))
        load = np.empty_like(ones)
        self._smoother.multiply(ones, load)
        self._smoother.forward(load)
        self._smoother.backward(load, load)
        return 1 - load[:, 0]

    def _pseudo_inverses(self, half: Any, nodes: Nodes, held: Array) -> Array:
        """This rank's rows, for each component. Coarse functions need not be independent."""
        held, first = np.concatenate(self._comm.allgather(held)), nodes.first(self._comm)
        placed = np.eye(len(held))[np.append(first + np.arange(nodes.owned), nodes.ghosts)]
        whole = self._comm.allreduce(placed.T @ ((half + half.T) @ placed))
        diagonal = np.where(whole.diagonal() > 0, whole.diagonal(), np.inf)
        free = ~held.T / np.sqrt(diagonal)
        scales = free[:, :, None] * free[:, None, :]
        inverses = scales * np.linalg.pinv(scales * whole, 1e-10, hermitian=True)
        return inverses[:, first : first + nodes.owned]
