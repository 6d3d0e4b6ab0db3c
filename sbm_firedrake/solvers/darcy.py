"""A Schur complement approximation for narrow passages."""

from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError
from . import presets
from .inner import configured_ksp


class DarcySchurPC(firedrake.PCBase):
    """S⁻¹ ≈ (M/μ)⁻¹ + (B K Bᵀ)⁻¹, for the pressure block of ``StokesProblem.solve``.

    The mass matrix misses pressures that vary over many pores, or along a long channel. Those
    drive a Darcy flow, whose local permeability K is the velocity that a unit force gives.
    The two solves have the options prefixes ``mass_`` and ``darcy_``.
    """

    @PETSc.Log.EventDecorator("SBMDarcySetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        schur, mass = pc.getOperators()
        prefix = pc.getOptionsPrefix() or ""
        if mass.getAttr("sbm_velocity_solver") is None:
            raise InputError("DarcySchurPC works only as fieldsplit_1_ in StokesProblem.solve.")
        self._levels = mass.getAttr("sbm_levels")
        viscous, _, gradient, _, _ = schur.getSchurComplementSubMatrices()
        space = viscous.getAttr("sbm_space")
        product = firedrake.inner(firedrake.TrialFunction(space), firedrake.TestFunction(space))
        degree = 2 * space.ufl_element().degree()
        volumes = firedrake.assemble(product * firedrake.dx(degree=degree), diagonal=True)
        force, velocity = viscous.createVecs()
        force.array_w[:] = volumes.dat.data_ro.ravel()
        mass.getAttr("sbm_velocity_solver")().apply(force, velocity)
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

    def update(self, pc: PETSc.PC) -> None:
        self.initialize(pc)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        self._mass.solve(load, pressure)
        load.copy(self._load)
        self._levels.remove_sources(self._load.array)
        self._darcy.solve(self._load, self._pressure)
        self._levels.remove_means(self._pressure.array)
        pressure.axpy(-1, self._pressure)  # the block is −S

    def applyTranspose(self, pc: PETSc.PC, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        raise NotImplementedError("DarcySchurPC has no transpose. Use a method such as GMRES.")

    def view(self, pc: PETSc.PC, viewer: Any = None) -> None:
        super().view(pc, viewer)
        if self.initialized and viewer is not None:
            self._mass.view(viewer)
            self._darcy.view(viewer)
