"""A V-cycle for the SBM velocity block that needs no mesh hierarchy."""

import math
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..domain import cells
from ..workarounds import repeat_for_components
from . import presets
from .inner import configured_ksp
from .preconditioner import Preconditioner
from .subspace import (
    ComponentSolver,
    Operator,
    Subspace,
    boundary_cells,
    transfer_to,
)

#: Above this mean aspect ratio, Jacobi needs too many steps.
STRETCHED = 3


class MultigridPC(Preconditioner):
    """One V-cycle for a velocity block or a Poisson matrix on ``domain.mesh``.

    Algebraic multigrid alone fails, because the rows next to the surrogate boundary are far from
    diagonally dominant. So the cycle is:

    1. solve on the band, the unknowns of the cells that touch that boundary (``mg_band_``);
    2. smooth all other unknowns (``mg_smoother_``);
    3. correct in the Q1 space, with the Galerkin matrix (``mg_coarse_``);
    4. steps 2 and 1 again.

    Each part is a KSP, with the options prefix in brackets.
    """

    @PETSc.Log.EventDecorator("SBMMultigridSetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        operator = Operator.of(pc.getOperators()[1], pc)
        mesh, prefix = operator.space.mesh(), f"{pc.getOptionsPrefix() or ''}mg_"
        self._matrix, self._residual = operator.matrix, operator.matrix.createVecLeft()
        fixed = operator.fixed_rows()
        points = cells.closure_of(mesh, boundary_cells(mesh))
        # The Q1 space is farther from a cubic one, so widen the band where that is cheap.
        layers = (
            1 if operator.space.ufl_element().degree() < 3 or mesh.geometric_dimension == 3 else 3
        )
        for _ in range(1, PETSc.Options(prefix).getInt("band_layers", layers)):
            points = cells.closure_of(mesh, cells.touching(mesh, points))
        band = operator.rows_on(points) & ~fixed
        diagonal = operator.stored.getDiagonal().array_r
        self._fixed = np.flatnonzero(np.repeat(fixed, operator.repeats))
        self._fixed_diagonal = np.repeat(diagonal, operator.repeats)[self._fixed]

        # The symmetric gradient is twice as stiff along a component as across it, like a stretch.
        aspect = _aspect_ratio(mesh) * (math.sqrt(2) if operator.rows_per_node > 1 else 1)
        self._band = self._smoother = None
        if size := mesh.comm.allreduce(int(band.sum())):
            thin = size < max(20_000, 0.25 * operator.stored.getSize()[0])
            defaults = presets.band_solver(size // mesh.comm.size, thin, mesh.geometric_dimension)
            self._band = Subspace(operator, band, f"{prefix}band_", defaults)
        self._rest = None
        has_rest = mesh.comm.allreduce(int((~band & ~fixed).sum()))
        if has_rest and aspect > STRETCHED:
            self._rest = Subspace(
                operator, ~band & ~fixed, f"{prefix}smoother_", presets.INCOMPLETE
            )
        elif has_rest:
            jacobi = operator.matrix.createVecLeft()
            jacobi.array_w[:] = np.repeat(np.where(band | fixed, 0, 1 / diagonal), operator.repeats)
            self._smoother = configured_ksp(
                operator.matrix,
                f"{prefix}smoother_",
                presets.smoother(operator.space.ufl_element().degree(), aspect),
                PETSc.Mat().createDiagonal(jacobi),
            )
            self._smoother.setInitialGuessNonzero(True)

        prolongation, galerkin = _linear_level(operator, fixed)
        defaults = presets.coarse_solver(mesh.geometric_dimension, aspect)
        self._coarse = ComponentSolver(galerkin, operator.repeats, f"{prefix}coarse_", defaults)
        self._prolongation = repeat_for_components(prolongation, operator.repeats)
        self._correction = self._prolongation.createVecRight()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        x.array[self._fixed] = load.array_r[self._fixed] / self._fixed_diagonal
        if self._band:
            self._band.correct(load, x)
        self._smooth(load, x)
        self._matrix.mult(x, self._residual)
        self._residual.aypx(-1, load)
        self._prolongation.multTranspose(self._residual, self._correction)
        self._correction.array[:] = self._coarse(self._correction.array_r)
        self._prolongation.multAdd(self._correction, x, x)
        self._smooth(load, x)
        if self._band:
            self._band.correct(load, x)

    def _smooth(self, load: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._rest:
            self._rest.correct(load, x)
        elif self._smoother:
            self._smoother.solve(load, x)

    def parts(self) -> list[Any]:
        band, rest = (part and part.solve.ksp for part in (self._band, self._rest))
        return [band, rest or self._smoother, self._coarse.ksp]


def _aspect_ratio(mesh: Any) -> float:
    """The root mean square, over the cells, of the longest edge divided by the shortest."""
    lengths = np.linalg.norm(cells.edge_vectors(mesh), axis=2)
    ratios = lengths.max(axis=1) / lengths.min(axis=1)
    return math.sqrt(mesh.comm.allreduce((ratios**2).sum()) / mesh.comm.allreduce(len(ratios)))


def _linear_level(operator: Operator, fixed: Any) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The prolongation P from the Q1 space, and PᵀAP."""
    mesh, degree = operator.space.mesh(), operator.space.ufl_element().degree()
    linear, scalars = (firedrake.FunctionSpace(mesh, "Lagrange", k) for k in (1, degree))
    embedding = firedrake.assemble(firedrake.interpolate(firedrake.TrialFunction(linear), scalars))
    prolongation = transfer_to(operator, embedding.petscmat, fixed)

    galerkin = operator.stored.ptap(prolongation)
    # A vertex whose neighbours are all fixed has an empty row.
    diagonal = galerkin.getDiagonal()
    diagonal.array[diagonal.array_r == 0] = diagonal.norm(PETSc.NormType.NORM_INFINITY) or 1
    galerkin.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    galerkin.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    galerkin.setDiagonal(diagonal)
    return prolongation, galerkin
