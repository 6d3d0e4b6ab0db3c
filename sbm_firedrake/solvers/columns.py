"""One factorisation for all the components of all the loads."""

from typing import Any

from firedrake.petsc import PETSc

from . import presets
from .preconditioner import Context, Preconditioner
from .subspace import ComponentSolver


class ColumnsPC(Preconditioner):
    """Factorises the matrix that a block repeats, under the options prefix ``columns_``."""

    @PETSc.Log.EventDecorator("SBMColumnsSetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        _, matrix = pc.getOperators()
        context = Context.of(matrix)
        stored = context and context.scalar or matrix
        columns, prefix = matrix.getSize()[0] // stored.getSize()[0], pc.getOptionsPrefix() or ""
        self._solve = ComponentSolver(stored, columns, f"{prefix}columns_", presets.LU)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array_w[:] = self._solve(load.array_r)

    def parts(self) -> list[Any]:
        return [self._solve.ksp]
