"""A matrix with some of its unknowns fixed, as Dirichlet conditions on fitted walls fix them."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..bridge.workarounds import repeat_for_components
from ..geometry.points import Array
from .preconditioner import Context


class ConstrainedMatrix:
    """Takes over `matrix`, and clears the rows and columns of the unknowns that are `fixed`.

    `fixed` is (node, component). A matrix with one row for each node acts on every component.
    If `compact`, and the components are fixed alike, it is then stored only once. One that
    `changes` can be refreshed.
    """

    def __init__(
        self, matrix: PETSc.Mat, fixed: Array, space: Any, compact: bool, changes: bool = False
    ) -> None:
        comm = space.comm
        self.fixed = fixed.ravel()
        repeats = space.dim() // matrix.getSize()[0]
        self._source = None
        if not compact or comm.allreduce(int((fixed != fixed[:, :1]).sum())):
            self._source = (
                repeat_for_components(matrix, repeats) if changes and repeats > 1 else None
            )
            matrix, repeats = _assembled(repeat_for_components(matrix, repeats), space), 1

        first, last = matrix.getOwnershipRange()
        indices = (first + np.flatnonzero(self.fixed[::repeats])).astype(PETSc.IntType)
        # The mean diagonal entry. Fixed rows get it, so that the matrix keeps one scale.
        self.scale = matrix.getDiagonal().norm(PETSc.NormType.N1) / matrix.getSize()[0]
        self._columns = None
        if comm.allreduce(len(indices)):
            rows = PETSc.IS().createStride(last - first, first, 1, comm=comm)
            columns = PETSc.IS().createGeneral(indices, comm=comm)
            self._columns = repeat_for_components(matrix.createSubMatrix(rows, columns), repeats)
            matrix.zeroRowsColumns(indices, self.scale)

        self._stored, self._indices = matrix, indices
        self.matrix = repeat_for_components(matrix, repeats)
        self.context = Context(space, matrix if repeats > 1 else None)
        self.context.attach(self.matrix)

    def refresh(self) -> None:
        """The matrix that was given has new values. `lift` keeps the old ones."""
        if self._source is not None:
            _assembled(self._source, self.context.space).copy(self._stored)
        self._stored.zeroRowsColumns(self._indices, self.scale)
        self.matrix.stateIncrease()

    def lift(self, load: Array, values: Array) -> None:
        """Move the fixed `values` to the right-hand side `load`. Their own rows become zero."""
        if self._columns is not None:
            known, effect = self._columns.createVecs()
            known.array_w[:] = values[self.fixed]
            self._columns.mult(known, effect)
            load -= effect.array_r
            load[self.fixed] = 0


def _assembled(matrix: PETSc.Mat, space: Any) -> PETSc.Mat:
    """The matrix in the storage that all of PETSc's preconditioners take."""
    if matrix.getType() in (PETSc.Mat.Type.SEQAIJ, PETSc.Mat.Type.MPIAIJ):
        return matrix
    result = matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    result.setBlockSize(space.block_size)
    return result
