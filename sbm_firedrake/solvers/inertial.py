"""A Schur complement approximation for flows with inertia."""

from typing import Any

from firedrake.petsc import PETSc

from ..runtime.errors import InputError
from ..runtime.inner import configured_ksp
from . import presets
from .darcy import node_volumes, pressure_laplacian, velocity_block
from .preconditioner import Preconditioner


class InertialSchurPC(Preconditioner):
    """S⁻¹ ≈ (M/μ)⁻¹ + L⁻¹ (B D⁻¹ N D⁻¹ Bᵀ) L⁻¹, for the pressure block of Navier–Stokes.

    N is the inertia's part of the velocity block, D the diagonal of the velocity's mass matrix, and
    L = B D⁻¹ Bᵀ. The second term is the least-squares commutator of Elman and others, for N alone.
    For a short time step it is Cahouet and Chabard's. The two solves have the options prefixes
    ``mass_`` and ``laplacian_``.
    """

    @PETSc.Log.EventDecorator("SBMInertialSetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        context, self._gradient = velocity_block(pc)
        if not (context and context.levels and context.transport):
            raise InputError("InertialSchurPC works only as fieldsplit_1_ of NavierStokesProblem.")
        self._levels, self._transport = context.levels, context.transport
        self._velocity, self._force = self._transport.createVecs()
        self._weights = self._velocity.duplicate()
        self._weights.array_w[:] = 1 / node_volumes(context.space)
        laplacian = pressure_laplacian(self._gradient, self._weights)
        prefix = f"{pc.getOptionsPrefix() or ''}laplacian_"
        self._laplacian = configured_ksp(laplacian, prefix, presets.LAPLACIAN)
        self._load, self._pressure = laplacian.createVecs()
        self.update(pc)

    def update(self, pc: PETSc.PC) -> None:
        prefix = f"{pc.getOptionsPrefix() or ''}mass_"
        self._mass = configured_ksp(pc.getOperators()[1], prefix, presets.MASS)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        self._mass.solve(load, pressure)
        load.copy(self._load)
        self._solve()
        self._gradient.mult(self._pressure, self._velocity)
        self._velocity *= self._weights
        self._transport.mult(self._velocity, self._force)
        self._force *= self._weights
        self._gradient.multTranspose(self._force, self._load)
        self._solve()
        pressure.axpy(-1, self._pressure)  # the block is −S

    def _solve(self) -> None:
        self._levels.remove_sources(self._load.array)
        self._laplacian.solve(self._load, self._pressure)
        self._levels.remove_means(self._pressure.array)

    def parts(self) -> list[Any]:
        return [self._mass, self._laplacian]
