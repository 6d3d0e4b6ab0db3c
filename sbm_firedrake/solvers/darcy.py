"""A Schur complement approximation for narrow passages."""

from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..runtime.errors import InputError
from ..runtime.inner import configured_ksp
from . import presets
from .preconditioner import Context, Preconditioner
from .subspace import boundary_cells


class DarcySchurPC(Preconditioner):
    """S⁻¹ ≈ (M/μ)⁻¹ + (B K Bᵀ)⁻¹, for the pressure block of ``StokesProblem.solve``.

    The mass matrix misses pressures that vary over many pores, or along a long channel. Those
    drive a Darcy flow, whose local permeability K is the velocity that a unit force gives.
    The two solves have the options prefixes ``mass_`` and ``darcy_``.
    """

    @PETSc.Log.EventDecorator("SBMDarcySetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        prefix, (_, mass) = pc.getOptionsPrefix() or "", pc.getOperators()
        context, gradient = velocity_block(pc)
        if not (context and context.levels and context.preconditioner):
            raise InputError("DarcySchurPC works only as fieldsplit_1_ in StokesProblem.solve.")
        self._levels = context.levels
        force, velocity = gradient.createVecLeft(), gradient.createVecLeft()
        force.array_w[:] = node_volumes(context.space)
        context.preconditioner().apply(force, velocity)
        velocity.array[:] = np.abs(velocity.array_r) / force.array_r
        darcy = pressure_laplacian(gradient, velocity)
        self._mass = configured_ksp(mass, f"{prefix}mass_", presets.MASS)
        self._darcy = configured_ksp(darcy, f"{prefix}darcy_", presets.AMG)
        self._load, self._pressure = mass.createVecs()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        self._mass.solve(load, pressure)
        self._subtract(self._darcy, load, pressure)

    def _subtract(self, solver: PETSc.KSP, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        """Take one more term of S⁻¹ into the block's inverse, which is −S⁻¹."""
        load.copy(self._load)
        self._levels.remove_sources(self._load.array)
        solver.solve(self._load, self._pressure)
        self._levels.remove_means(self._pressure.array)
        pressure.axpy(-1, self._pressure)

    def applyTranspose(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        self.apply(pc, load, x)

    def parts(self) -> list[Any]:
        return [self._mass, self._darcy]


def velocity_block(pc: PETSc.PC) -> tuple[Context | None, Any]:
    """For the preconditioner of a Schur complement: the velocity block's context, and Bᵀ."""
    schur, _ = pc.getOperators()
    if schur.getType() != PETSc.Mat.Type.SCHURCOMPLEMENT:
        return None, None
    viscous, _, gradient, _, _ = schur.getSchurComplementSubMatrices()
    return Context.of(viscous), gradient


def node_volumes(space: Any) -> Array:
    """The diagonal of the mass matrix."""
    product = firedrake.inner(firedrake.TrialFunction(space), firedrake.TestFunction(space))
    dx = firedrake.dx(degree=2 * space.ufl_element().degree())
    return firedrake.assemble(product * dx, diagonal=True).dat.data_ro.ravel()


def pressure_laplacian(gradient: PETSc.Mat, conductances: PETSc.Vec) -> PETSc.Mat:
    """B K Bᵀ, for a diagonal K."""
    weighted, roots = gradient.copy(), conductances.copy()
    roots.sqrtabs()
    weighted.diagonalScale(L=roots)
    result = weighted.transposeMatMult(weighted)
    weighted.destroy()
    # An enclosure makes it singular.
    result.setDiagonal(result.getDiagonal() * (1 + 1e-8))
    return result


def is_porous(domain: SurrogateDomain) -> bool:
    """Whether the domain is many times longer than its passages are wide."""
    if not domain.has_surrogate_boundary:
        return False
    lower, upper, _ = domain.region
    comm, h = domain.mesh.comm, domain.edge_lengths.mean(axis=0)
    area = comm.allreduce((h[boundary_cells(domain.mesh)] ** (domain.dimension - 1)).sum())
    return area * (upper - lower).max() > 10 * comm.allreduce((h**domain.dimension).sum())
