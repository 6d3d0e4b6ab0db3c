"""The matrix [A G; Gᵀ −C] of Stokes flow on the cells, with some values held."""

from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from .multigrid import Level
from .operators import Operators
from .shells import shell_matrix


class Held(NamedTuple):
    """Which values at the owned nodes are given."""

    velocity: Array  # (node, component)
    pressure: Array  # (node)


class System:
    """On each rank, a vector holds the velocity node by node, and then the pressure.

    Vectors are zero where a value is held.
    """

    def __init__(self, operators: Operators, held: Held) -> None:
        self.operators, cells = operators, operators.cells
        self.dimension = dimension = cells.grid.dimension
        self.comm, self.split = cells.comm, dimension * cells.owned
        matrix = operators.matrix(operators.viscous_blocks)
        self.viscous = Level(matrix, cells.grid, cells.vertices[: cells.owned], held.velocity)
        self._held_pressures = np.flatnonzero(held.pressure)
        #: The places of all held values in a vector.
        self.held = np.append(self.viscous.held, self.split + self._held_pressures)
        self._first = (dimension + 1) * cells.first
        self.fields = [
            PETSc.IS().createStride(size, self._first + start, 1, comm=self.comm)
            for start, size in ((0, self.split), (self.split, cells.owned))
        ]

    def parts(self, vector: Array) -> tuple[Array, Array]:
        """Views of the velocity and the pressure."""
        return vector[: self.split].reshape(-1, self.dimension), vector[self.split :]

    def multiply(self, x: Array, out: Array) -> None:
        (u, p), (force, source) = self.parts(x), self.parts(out)
        self.viscous.multiply(u, force)
        self.operators.add_gradient(p, force)
        source[:] = 0
        self.operators.add_divergence(u, source)
        self.operators.add_stabilisation(p, source)
        out[self.held] = 0

    def unassembled(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The matrix, and the same in blocks for fieldsplit. Only A is stored."""
        operators, vectors = self.operators, (-1, self.dimension)

        def gradient(p: Array, out: Array) -> None:
            out[:] = 0
            operators.add_gradient(p, out.reshape(vectors))
            out[self.viscous.held] = 0

        def divergence(u: Array, out: Array) -> None:
            out[:] = 0
            operators.add_divergence(u.reshape(vectors), out)
            out[self._held_pressures] = 0

        def stabilisation(p: Array, out: Array) -> None:
            out[:] = 0
            operators.add_stabilisation(p, out)
            out[self._held_pressures] = 0

        sizes = self.split, operators.owned
        actions = (self.viscous.multiply, gradient), (divergence, stabilisation)
        blocks = [
            [shell_matrix(actions[i][j], sizes[i], sizes[j], self.comm) for j in (0, 1)]
            for i in (0, 1)
        ]
        whole = shell_matrix(self.multiply, sum(sizes), sum(sizes), self.comm)
        return whole, PETSc.Mat().createNest(blocks, self.fields, self.fields, self.comm)

    def assembled(self) -> PETSc.Mat:
        """For the preconditioners that need a matrix's entries."""
        operators = self.operators
        velocity, pressure = self.parts(self._first + np.arange(self.split + operators.owned))
        numbers = [operators.with_ghosts(field.astype(float)) for field in (*velocity.T, pressure)]
        matrix = operators.matrix(operators.stokes_blocks, np.array(numbers, dtype=PETSc.IntType))
        matrix.zeroRowsColumns((self._first + self.held).astype(PETSc.IntType))
        return matrix
