"""A Schur complement approximation for narrow passages."""

from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError
from . import presets
from .inner import configured_ksp
from .preconditioner import Context, Preconditioner


class DarcySchurPC(Preconditioner):
    """S⁻¹ ≈ (M/μ)⁻¹ + (B K Bᵀ)⁻¹, for the pressure block of ``StokesProblem.solve``.

    The mass matrix misses pressures that vary over many pores, or along a long channel. Those
    drive a Darcy flow, whose local permeability K is the velocity that a unit force gives.
    The two solves have the options prefixes ``mass_`` and ``darcy_``.
    """

    @PETSc.Log.EventDecorator("SBMDarcySetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        schur, mass = pc.getOperators()
        prefix = pc.getOptionsPrefix() or ""
        context = None
        if schur.getType() == PETSc.Mat.Type.SCHURCOMPLEMENT:
            viscous, _, gradient, _, _ = schur.getSchurComplementSubMatrices()
            context = Context.of(viscous)
        if not (context and context.levels and context.preconditioner):
            raise InputError("DarcySchurPC works only as fieldsplit_1_ in StokesProblem.solve.")
        self._levels, space = context.levels, context.space
        product = firedrake.inner(firedrake.TrialFunction(space), firedrake.TestFunction(space))
        degree = 2 * space.ufl_element().degree()
        volumes = firedrake.assemble(product * firedrake.dx(degree=degree), diagonal=True)
        force, velocity = viscous.createVecs()
        force.array_w[:] = volumes.dat.data_ro.ravel()
        context.preconditioner().apply(force, velocity)
        velocity.array[:] = np.sqrt(np.abs(velocity.array_r) / force.array_r)

        weighted = gradient.copy()
        weighted.diagonalScale(L=velocity)
        darcy = weighted.transposeMatMult(weighted)
        weighted.destroy()
        # An enclosure makes it singular.
        diagonal = darcy.getDiagonal()
        darcy.setDiagonal(diagonal * (1 + 1e-8))
        self._mass = configured_ksp(mass, f"{prefix}mass_", presets.MASS)
        self._darcy = configured_ksp(darcy, f"{prefix}darcy_", presets.AMG)
        self._load, self._pressure = mass.createVecs()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        self._mass.solve(load, pressure)
        load.copy(self._load)
        self._levels.remove_sources(self._load.array)
        self._darcy.solve(self._load, self._pressure)
        self._levels.remove_means(self._pressure.array)
        pressure.axpy(-1, self._pressure)  # the block is −S

    def parts(self) -> list[Any]:
        return [self._mass, self._darcy]
