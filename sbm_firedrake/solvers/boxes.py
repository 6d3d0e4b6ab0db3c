"""Products with the viscous matrix that do not read it, where the cells are boxes in 3D."""

from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..bridge.workarounds import repeat_for_components
from ..domain import cells
from ..geometry.points import Array
from .box_kernel import cell_loop
from .preconditioner import Context
from .subspace import Operator

#: With fewer rows, the stored matrix stays in the cache and is as quick.
LEAST_ROWS = 20_000


def by_cells(matrix: PETSc.Mat, rows: Array | bool = True) -> PETSc.Mat:
    """A quicker view of the matrix if its `Context` allows one, or else the matrix itself.

    Only the stored `rows` in this mask need be right. The entries must not change afterwards.
    """
    context = Context.of(matrix)
    if not (context and context.scalar and context.viscosity and context.domain):
        return matrix
    is_boxes = context.domain.cell_kind == "aligned" and context.domain.dimension == 3
    if not is_boxes or matrix.getSize()[0] < LEAST_ROWS:
        return matrix
    operator = Operator(matrix, context.scalar, context.space)
    product = BoxProduct(operator, context.viscosity, rows)
    view = PETSc.Mat().createPython(matrix.getSizes(), product, comm=matrix.comm)
    view.setBlockSize(context.space.block_size)
    context.attach(view.setUp())
    return view


def is_by_cells(matrix: PETSc.Mat) -> bool:
    is_python = matrix.getType() == PETSc.Mat.Type.PYTHON
    return is_python and isinstance(matrix.getPythonContext(), BoxProduct)


class BoxProduct:
    """On a box, μ∇u·∇v is a weighted sum of one small matrix for each axis.

    The rows that this sum gets wrong, such as those with facet terms, are found by a trial product
    and are taken from the stored matrix.
    """

    def __init__(self, operator: Operator, viscosity: float, rows: Array | bool) -> None:
        space, stored, repeats = operator.space, operator.stored, operator.repeats
        self._matrix = operator.matrix
        diagonal = stored.getDiagonal().array_r
        self._fixed = np.flatnonzero(np.repeat(operator.fixed_rows(), repeats))
        self._fixed_diagonal = diagonal[self._fixed // repeats]
        self._x, self._y = (firedrake.Function(space).dat for _ in range(2))
        self._loop = cell_loop(space, viscosity * _weights(space.mesh()), self._x, self._y)

        probe, exact = self._matrix.createVecs()
        probe.array_w[:] = 1 + np.random.default_rng(0).random(probe.getLocalSize())
        self._matrix.mult(probe, exact)
        errors = np.abs(self._sum(probe) - exact.array_r).reshape(-1, repeats)
        wrong = rows & (errors.max(axis=1) > 1e-12 * np.abs(diagonal))
        self._entries = np.flatnonzero(np.repeat(wrong, repeats))
        self.rows = repeat_for_components(operator.rows(wrong), repeats)
        self._product = self.rows.createVecLeft()

    @PETSc.Log.EventDecorator("SBMBoxProduct")
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._sum(x)
        self.rows.mult(x, self._product)
        y.array[self._entries] = self._product.array_r

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multTranspose(x, y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        self._matrix.getDiagonal(diagonal)

    def _sum(self, x: PETSc.Vec) -> Array:
        values = self._x.data_wo.reshape(-1)
        values[:] = x.array_r
        values[self._fixed] = 0
        self._y.zero()
        self._loop()
        result = self._y.data.reshape(-1)
        result[self._fixed] = self._fixed_diagonal * x.array_r[self._fixed]
        return result


def _weights(mesh: Any) -> Array:
    """The volume over the square of the side (cell, axis), along each reference axis."""
    corners = cells.corners(mesh)
    sides = np.linalg.norm(corners[:, [4, 2, 1]] - corners[:, :1], axis=2)
    return sides.prod(axis=1, keepdims=True) / sides**2
