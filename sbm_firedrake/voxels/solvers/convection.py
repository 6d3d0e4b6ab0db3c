"""The terms of inertia on the cells, in 3D. A state has a row for each node: u, and then p."""

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from ..grid.box import batches
from . import kernels
from .operators import Operators

#: The viscosity that the preconditioner adds, over ρ|u|h. It keeps the incomplete factors stable.
UPWIND = 0.02


class Convection:
    """`densities` has one for each cell, in units that make ρ|u| the cell's Reynolds number."""

    def __init__(self, operators: Operators, densities: Array) -> None:
        self.operators, self.densities = operators, densities

    def residual(self, state: Array) -> Array:
        """That of `forms.weighted.inertia`."""
        operators, state = self.operators, self.operators.with_ghosts(state)
        out, table = np.zeros_like(state), operators.element.inside
        kernels.inertia(operators.cells.nodes, self._weights(state), state, out, table)
        return operators.summed(out)

    def reynolds(self, state: Array) -> float:
        """The greatest in any cell."""
        local = self._reynolds(self.operators.with_ghosts(state)).max(initial=0)
        return float(max(self.operators.cells.comm.allgather(local)))

    @PETSc.Log.EventDecorator("SBMPartJacobian")
    def assemble(self, state: Array, matrix: PETSc.Mat) -> None:
        """Fill a `block_matrix` with nearly the derivative of all terms, for a preconditioner."""
        operators, cells, state = (
            self.operators,
            self.operators.cells,
            self.operators.with_ghosts(state),
        )
        weights, upwind = self._weights(state), UPWIND * cells.theta * self._reynolds(state)
        numbers = cells.numbers
        if matrix.assembled:
            matrix.zeroEntries()
        for batch in batches(len(cells), 2**9):
            blocks = operators.stokes_blocks(batch)
            for i in range(3):
                blocks[:, i, :, i] += upwind[batch, None, None] * cells.element.edge_stiffness
            blocks = self._derivatives(
                state[cells.nodes[batch]], weights[batch]
            ) + blocks.transpose(0, 2, 1, 4, 3)
            rows = numbers[cells.nodes[batch]]
            matrix.setValuesBlockedRCV(rows, rows, blocks.reshape(len(rows), -1), addv=True)
        matrix.assemble()

    def _derivatives(self, states: Array, weights: Array) -> Array:
        """(cell, a, i, b, j), by differences. With nodes of its own for each cell, one residual
        gives a column of them all."""
        nodes = np.arange(8 * len(states), dtype=np.uint32).reshape(-1, 8)
        step, table = 1e-6 * np.abs(states[..., :3]).max() or 1.0, self.operators.element.inside
        residuals = np.zeros((33, nodes.size, 4))
        for change, out in zip(step * np.eye(33, 32).reshape(-1, 8, 4), residuals, strict=True):
            kernels.inertia(nodes, weights, (states + change).reshape(-1, 4), out, table)
        columns = (residuals[:-1] - residuals[-1]) / step
        return columns.reshape(8, 4, -1, 8, 4).transpose(2, 3, 4, 0, 1)

    def _reynolds(self, state: Array) -> Array:
        nodes, mean = self.operators.cells.nodes, np.full(8, 1 / 8)
        means = (kernels.collect(nodes, mean, state[:, i].copy()) for i in range(3))
        return self.densities * np.sqrt(sum(component**2 for component in means))

    def _weights(self, state: Array) -> Array:
        cells = self.operators.cells
        tau = 1 / np.sqrt(1 / cells.tau**2 + (2 * self._reynolds(state)) ** 2)
        return np.column_stack([cells.theta * cells.element.volume, self.densities, tau, cells.tau])
