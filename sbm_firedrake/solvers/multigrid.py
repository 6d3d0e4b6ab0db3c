"""A V-cycle for the SBM velocity block that needs no mesh hierarchy."""

import math
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..bridge.workarounds import repeat_for_components
from ..domain import cells
from ..domain.nodal import embedding, nodal_basis
from ..geometry.points import Array
from ..runtime.inner import configured_ksp
from ..runtime.presets import Options
from . import presets
from .boxes import ViscousProduct, is_by_cells
from .preconditioner import Preconditioner
from .subspace import ComponentSolver, Operator, Subspace, boundary_cells, transfer_to

#: Above this mean aspect ratio, Jacobi needs too many steps.
STRETCHED = 3
#: By dimension: a band with fewer rows is factorised whole, even if it fills the pores.
FEW_ROWS = {2: 20_000, 3: 300_000}


class MultigridPC(Preconditioner):
    """One V-cycle for a velocity block or a Poisson matrix on ``domain.mesh``.

    Algebraic multigrid alone fails, because the rows next to the surrogate boundary are far from
    diagonally dominant. So the cycle is:

    1. solve on the band, the unknowns of the cells that touch that boundary (``mg_band_``);
    2. smooth all other unknowns (``mg_smoother_``);
    3. correct in the Q1 space, with the Galerkin matrix (``mg_coarse_``);
    4. steps 2 and 1 again.

    Each part is a KSP, with the options prefix in brackets. If products with the matrix go cell
    by cell, and the band is a small part of the whole, the cycle leaves out step 1.
    """

    @PETSc.Log.EventDecorator("SBMMultigridSetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        operator = Operator.of(pc.getOperators()[1], pc)
        mesh, prefix = operator.space.mesh(), f"{pc.getOptionsPrefix() or ''}mg_"
        self._matrix, self._residual = operator.matrix, operator.matrix.createVecLeft()
        fixed = operator.fixed_rows()
        band = _band_rows(operator, prefix) & ~fixed
        diagonal = operator.stored.getDiagonal().array_r
        self._fixed = np.flatnonzero(np.repeat(fixed, operator.repeats))
        self._fixed_diagonal = np.repeat(diagonal, operator.repeats)[self._fixed]

        # The symmetric gradient is twice as stiff along a component as across it, like a stretch.
        aspect = _aspect_ratio(mesh) * (math.sqrt(2) if operator.rows_per_node > 1 else 1)
        self._band = None
        if size := mesh.comm.allreduce(int(band.sum())):
            few = max(FEW_ROWS[mesh.geometric_dimension] / operator.rows_per_node, 20_000)
            thin, ranks = size < max(few, 0.25 * operator.stored.getSize()[0]), mesh.comm.size
            defaults = presets.band_solver(size // ranks, thin, mesh.geometric_dimension, ranks)
            self._band = Subspace(operator, band, f"{prefix}band_", defaults)
        self._smoother = _smoother(operator, ~band & ~fixed, f"{prefix}smoother_", aspect)
        self._after = [step for step in (self._smoother, self._band) if step]
        self._before = self._after[::-1]
        is_small = size < 0.25 * operator.stored.getSize()[0]
        if is_by_cells(operator.matrix) and isinstance(self._smoother, Jacobi) and is_small:
            self._before = [self._smoother]

        prolongation, galerkin = _linear_level(operator, fixed)
        defaults = presets.coarse_solver(mesh.geometric_dimension, aspect)
        self._coarse = ComponentSolver(galerkin, operator.repeats, f"{prefix}coarse_", defaults)
        self._prolongation = repeat_for_components(prolongation, operator.repeats)
        self._correction = self._prolongation.createVecRight()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        x.array[self._fixed] = load.array_r[self._fixed] / self._fixed_diagonal
        for step in self._before:
            step.correct(load, x)
        self._matrix.mult(x, self._residual)
        self._residual.aypx(-1, load)
        self._prolongation.multTranspose(self._residual, self._correction)
        self._correction.array[:] = self._coarse(self._correction.array_r)
        self._prolongation.multAdd(self._correction, x, x)
        for step in self._after:
            step.correct(load, x)

    def parts(self) -> list[Any]:
        return [part.ksp for part in (self._band, self._smoother, self._coarse) if part]


class Jacobi:
    """Steps with the diagonal on some of the unknowns, with the others held."""

    def __init__(self, operator: Operator, rows: Array, prefix: str, defaults: Options) -> None:
        diagonal, stored = operator.matrix.createVecLeft(), operator.stored.getDiagonal()
        diagonal.array_w[:] = np.repeat(np.where(rows, stored.array_r, np.inf), operator.repeats)
        scaling = PETSc.Mat().createDiagonal(diagonal)
        matrix = operator.matrix
        if is_by_cells(matrix):  # the terms of the facets are in other rows
            matrix = ViscousProduct(operator.stored.getPythonContext(), rows).as_matrix()
        self.ksp = configured_ksp(matrix, prefix, defaults, scaling)

    def correct(self, load: PETSc.Vec, x: PETSc.Vec) -> None:
        self.ksp.setInitialGuessNonzero(x.norm() > 0)  # from zero, it saves a product
        self.ksp.solve(load, x)


def _smoother(
    operator: Operator, rows: Array, prefix: str, aspect: float
) -> Subspace | Jacobi | None:
    if not operator.space.comm.allreduce(int(rows.sum())):
        return None
    if aspect > STRETCHED:
        return Subspace(operator, rows, prefix, presets.INCOMPLETE)
    degree = operator.space.ufl_element().degree()
    defaults = presets.smoother(degree, aspect, is_by_cells(operator.matrix))
    if PETSc.Options(prefix).getString("pc_type", "mat") != "mat":
        return Subspace(operator, rows, prefix, defaults)  # the user's needs the entries
    return Jacobi(operator, rows, prefix, defaults)


def _band_rows(operator: Operator, prefix: str) -> Array:
    mesh = operator.space.mesh()
    points = cells.closure_of(mesh, boundary_cells(mesh))
    # The Q1 space is farther from a cubic one, so widen the band where that is cheap.
    layers = 1 if operator.space.ufl_element().degree() < 3 or mesh.geometric_dimension == 3 else 3
    for _ in range(1, PETSc.Options(prefix).getInt("band_layers", layers)):
        points = cells.closure_of(mesh, cells.touching(mesh, points))
    return operator.rows_on(points)


def _aspect_ratio(mesh: Any) -> float:
    """The root mean square, over the cells, of the longest edge divided by the shortest."""
    lengths = np.linalg.norm(cells.edge_vectors(mesh), axis=2)
    ratios = lengths.max(axis=1) / lengths.min(axis=1)
    return math.sqrt(mesh.comm.allreduce((ratios**2).sum()) / mesh.comm.allreduce(len(ratios)))


def _linear_level(operator: Operator, fixed: Any) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The prolongation P from the Q1 space, and PᵀAP."""
    mesh, degree = operator.space.mesh(), operator.space.ufl_element().degree()
    linear, scalars = (firedrake.FunctionSpace(mesh, "Lagrange", k) for k in (1, degree))
    prolongation = transfer_to(operator, embedding(linear, scalars), fixed)

    if is_by_cells(operator.matrix):
        basis = nodal_basis(linear.finat_element, scalars.finat_element)
        galerkin = operator.stored.getPythonContext().galerkin(linear, basis, prolongation)
    else:
        galerkin = operator.stored.ptap(prolongation)
    # A vertex whose neighbours are all fixed has an empty row.
    diagonal = galerkin.getDiagonal()
    diagonal.array[diagonal.array_r == 0] = diagonal.norm(PETSc.NormType.NORM_INFINITY) or 1
    galerkin.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    galerkin.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    galerkin.setDiagonal(diagonal)
    return prolongation, galerkin
