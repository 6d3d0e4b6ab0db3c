"""A velocity block with a few more unknowns, the motions of free bodies."""

from typing import Any

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from ..bridge.workarounds import repeat_for_components
from ..geometry.points import Array
from ..runtime.errors import InputError
from ..runtime.inner import configured_ksp
from . import presets
from .boxes import BoxMatrix, is_by_cells
from .constrained import ConstrainedMatrix
from .preconditioner import Context, Preconditioner


class BorderedMatrix:
    """[A C; D E], to stand in for the `ConstrainedMatrix` A. Rank 0 owns the new unknowns.

    It is one sparse matrix unless it is `nested`, as `BorderedPC` needs.
    """

    def __init__(
        self,
        inner: ConstrainedMatrix | BoxMatrix,
        columns: PETSc.Mat,
        rows: PETSc.Mat,
        corner: PETSc.Mat,
        nested: bool,
    ) -> None:
        first, _ = columns.getOwnershipRange()
        columns.zeroRows((first + np.flatnonzero(inner.fixed)).astype(PETSc.IntType), 0)
        self._inner, self._rows, self.scale = inner, rows, inner.scale
        self.fixed = np.append(inner.fixed, np.zeros(corner.getLocalSize()[0], dtype=bool))
        self.matrix = joined([[inner.matrix, columns], [rows, corner]], nested)
        self.context = Context(None, None, bordered=(inner.matrix, columns, rows, corner))
        if nested:
            self.context.attach(self.matrix)

    def lift(self, load: Array, values: Array) -> None:
        count, (known, effect) = len(self._inner.fixed), self._rows.createVecs()
        self._inner.lift(load[:count], values[:count])
        known.array_w[:] = values[:count]
        self._rows.mult(known, effect)
        load[count:] -= effect.array_r


def joined(blocks: list[list[PETSc.Mat]], nested: bool = False) -> PETSc.Mat:
    """Each rank holds its rows of the first block, and then those of the next."""
    nest = PETSc.Mat().createNest(blocks, comm=blocks[0][0].comm)
    return nest if nested else nest.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())


class BorderedPC(Preconditioner):
    """Eliminates the motions of free bodies, around a preconditioner for the velocity.

    That one has the options prefix ``fixed_``. It is applied once to each motion's column, and the
    results are stored.
    """

    def initialize(self, pc: PETSc.PC) -> None:
        context = Context.of(pc.getOperators()[1])
        if not (context and context.bordered):
            raise InputError("BorderedPC works only as fieldsplit_0_ of a problem with a FreeBody.")
        self._blocks, self._prefix = context.bordered, f"{pc.getOptionsPrefix() or ''}fixed_"
        self._forward = _Elimination(self._prefix, *self._blocks)
        self._backward: _Elimination | None = None

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array_w[:] = self._forward(load.array_r)

    def applyTranspose(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc cannot transpose a cycle for an unsymmetric matrix, so this has one of its own."""
        if self._backward is None:
            columns, rows, corner = (block.transpose(PETSc.Mat()) for block in self._blocks[1:])
            inner = _transposed(self._blocks[0])
            self._backward = _Elimination(self._prefix, inner, rows, columns, corner)
        x.array_w[:] = self._backward(load.array_r)

    def parts(self) -> list[Any]:
        return [self._forward.ksp]


class _Elimination:
    @PETSc.Log.EventDecorator("SBMBorderedSetUp")
    def __init__(
        self, prefix: str, inner: PETSc.Mat, columns: PETSc.Mat, rows: PETSc.Mat, corner: PETSc.Mat
    ) -> None:
        self.ksp = configured_ksp(inner, prefix, presets.MULTIGRID)
        self._rows, self._comm = rows, inner.comm.tompi4py()
        (self._x, self._b), self._forces = inner.createVecs(), rows.createVecLeft()
        owned, count = corner.getLocalSize()[0], corner.getSize()[0]
        self._responses = np.empty((count, self._x.getLocalSize()))
        schur = np.array(corner.convert(PETSc.Mat.Type.DENSE, PETSc.Mat()).getDenseArray())
        for number, response in enumerate(self._responses):
            columns.getColumnVector(number, self._b)
            response[:] = self._solve()
            schur[:, number] -= self._forces.array_r
        self._factors = scipy.linalg.lu_factor(schur) if owned else None

    def __call__(self, load: Array) -> Array:
        self._b.array_w[:], forces = np.split(load, [self._x.getLocalSize()])
        velocity, motions = self._solve(), np.empty(0)
        if self._factors:
            left = forces - self._forces.array_r
            motions = scipy.linalg.lu_solve(self._factors, left, check_finite=False)
        return np.append(velocity - self._comm.bcast(motions) @ self._responses, motions)

    def _solve(self) -> Array:
        self.ksp.solve(self._b, self._x)
        self._rows.mult(self._x, self._forces)
        return self._x.array_r.copy()


def _transposed(matrix: PETSc.Mat) -> PETSc.Mat:
    context = Context.of(matrix)
    assert context is not None
    if context.scalar and is_by_cells(matrix):
        return context.scalar.getPythonContext().transposed
    stored = (context.scalar or matrix).transpose(PETSc.Mat())
    result = repeat_for_components(stored, matrix.getSize()[0] // stored.getSize()[0])
    Context(context.space, stored if context.scalar else None).attach(result)
    return result
