"""The matrix [A G; Gᵀ −C] of Stokes flow on the cells, with some values held."""

from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from .assembly import Nodes, lower_half
from .links import Links, widened
from .multigrid import Level
from .operators import Operators
from .shells import shell_matrix


class Held(NamedTuple):
    """Which values at the owned nodes are given."""

    velocity: Array  # (node, component)
    pressure: Array  # (node)


class System:
    """On each rank, a vector holds the velocity node by node, and then the pressure.

    That goes on with the pressures of the `links`, if there are any.
    Vectors are zero where a value is held.
    """

    def __init__(self, operators: Operators, held: Held, links: Links | None = None) -> None:
        self.operators, self.links, cells = operators, links, operators.cells
        #: The number of this rank's pressures.
        self.pressures = cells.owned + (links.count if links else 0)
        self.dimension = dimension = cells.grid.dimension
        self.comm, self.split = cells.comm, dimension * cells.owned
        half = lower_half(cells, operators.viscous_blocks, np.ones((2**dimension,) * 2, bool))
        self.viscous = Level(half, cells.grid, Nodes.of(cells), held.velocity)
        self._held_pressures = np.flatnonzero(held.pressure)
        #: The places of all held values in a vector.
        self.held = np.append(self.viscous.held, self.split + self._held_pressures)
        first = self.comm.exscan(self.split + self.pressures) or 0
        self.fields = [
            PETSc.IS().createStride(size, first + start, 1, comm=self.comm)
            for start, size in ((0, self.split), (self.split, self.pressures))
        ]

    def parts(self, vector: Array) -> tuple[Array, Array]:
        """Views of the velocity and the pressure."""
        return vector[: self.split].reshape(-1, self.dimension), vector[self.split :]

    def multiply(self, x: Array, out: Array, gradient: Array | None = None) -> None:
        """`gradient` is that of the pressure in x, if it is known."""
        (u, p), (force, source) = self.parts(x), self.parts(out)
        self.viscous.multiply(u, force)
        if gradient is None:
            self.operators.add_gradient(p[: self.operators.owned], force)
        else:
            force += gradient
        source[:] = 0
        self.operators.add_divergence(u, source[: self.operators.owned])
        self._add_pressure_block(p, source)
        out[self.held] = 0

    def _add_pressure_block(self, p: Array, out: Array) -> None:
        self.operators.add_stabilisation(p[: self.operators.owned], out[: self.operators.owned])
        if self.links:
            self.links.add_flow(p, out)

    def in_blocks(self) -> PETSc.Mat:
        """For fieldsplit. Only A is stored."""
        operators, vectors = self.operators, (-1, self.dimension)

        def gradient(p: Array, out: Array) -> None:
            out[:] = 0
            operators.add_gradient(p[: operators.owned], out.reshape(vectors))
            out[self.viscous.held] = 0

        def divergence(u: Array, out: Array) -> None:
            out[:] = 0
            operators.add_divergence(u.reshape(vectors), out[: operators.owned])
            out[self._held_pressures] = 0

        def stabilisation(p: Array, out: Array) -> None:
            out[:] = 0
            self._add_pressure_block(p, out)
            out[self._held_pressures] = 0

        sizes = self.split, self.pressures
        actions = (self.viscous.multiply, gradient), (divergence, stabilisation)
        blocks = [
            [shell_matrix(actions[i][j], sizes[i], sizes[j], self.comm) for j in (0, 1)]
            for i in (0, 1)
        ]
        return PETSc.Mat().createNest(blocks, self.fields, self.fields, self.comm)

    def assembled(self) -> PETSc.Mat:
        """For the preconditioners that need a matrix's entries."""
        operators = self.operators
        first = (self.dimension + 1) * operators.cells.first
        velocity, pressure = self.parts(first + np.arange(self.split + operators.owned))
        numbers = [operators.with_ghosts(field.astype(float)) for field in (*velocity.T, pressure)]
        matrix = operators.matrix(operators.stokes_blocks, np.array(numbers, dtype=PETSc.IntType))
        if self.links:
            matrix = widened(matrix, 0, self.links.count)
            matrix.axpy(-1, widened(self.links.laplacian(), self.split, 0))
        matrix.zeroRowsColumns((matrix.getOwnershipRange()[0] + self.held).astype(PETSc.IntType))
        return matrix
