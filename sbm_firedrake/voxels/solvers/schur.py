"""An approximate inverse of the Schur complement, for pores and long passages."""

from typing import Any

import numpy as np

from ...geometry.points import Array
from ...runtime.inner import configured_ksp
from ...runtime.petsc import PETSc, clear_product
from . import presets
from .links import widened
from .multigrid import Level
from .shells import Shell, shell_matrix
from .system import Held, System


class Schur:
    """S⁻¹ ≈ (M + 2 diag C)⁻¹ + L⁻¹, for the lumped mass M and the stabilisation C.

    The mass misses pressures that vary over many pores. Those drive a Darcy flow, with the matrix
    L = ∫θ (w + τ) ∇p·∇q, where w is the velocity that a unit force alone gives.
    """

    @PETSc.Log.EventDecorator("SBMPoreDarcySetUp")
    def __init__(self, system: System, held: Held, prefix: str) -> None:
        operators, links = system.operators, system.links
        cells, element = operators.cells, operators.element
        mass = operators.vector(cells.theta * cells.resolved, element.mass)
        velocity = _free_velocity(system.viscous, mass, held.velocity, cells.comm)
        local = cells.resolved * operators.in_cells(element.mass, np.maximum(velocity, 0))
        darcy = operators.laplacian(cells.theta * (local + cells.tau), True)
        if links:
            darcy = widened(darcy, 0, links.count)
            darcy.axpy(1, porous := links.laplacian())
            porous.destroy()
        # PETSc's tests for a zero pivot are absolute.
        self._scale = 2.0**40 if links else 1.0
        darcy.scale(self._scale)
        darcy = held_or_shifted(darcy, held.pressure)
        options = presets.AMG_WITH_CONTRAST if links or cells.brinkman else presets.AMG
        self._darcy = configured_ksp(darcy, f"{prefix}darcy_", options)
        pc = self._darcy.getPC()
        for level in range(1, pc.getMGLevels() if pc.getType() == "gamg" else 0):
            clear_product(pc.getMGInterpolation(level))
            clear_product(pc.getMGSmoother(level - 1).getOperators()[0])
        self._load, self._pressure = darcy.createVecs()
        self._held = np.flatnonzero(held.pressure)
        weights = operators.stabilisation_weights
        self.diagonal = np.full(system.pressures, element.volume)
        self.diagonal[: cells.owned] = mass + 2 * operators.vector(
            weights, np.diag(element.stiffness)
        )

    def apply(self, load: Array, pressure: Array) -> None:
        """The block is −S."""
        np.divide(load, self.diagonal, out=pressure)
        np.subtract(self.darcy_part(load), pressure, out=pressure)
        pressure[self._held] = 0

    def darcy_part(self, load: Array) -> Array:
        """−L⁻¹ times the load, until the next call."""
        np.multiply(load, -self._scale, out=self._load.array_w)
        self._darcy.solve(self._load, self._pressure)
        return self._pressure.array_r

    def view(self, viewer: PETSc.Viewer) -> None:
        self._darcy.view(viewer)

    def destroy(self) -> None:
        self._darcy.getOperators()[0].destroy()
        self._darcy.destroy()


def held_or_shifted(laplacian: PETSc.Mat, held: Array) -> PETSc.Mat:
    """Make it regular: zero at the held nodes, or if there are none, by a tiny shift."""
    if laplacian.comm.tompi4py().allreduce(bool(held.any())):
        laplacian.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        rows = laplacian.getOwnershipRange()[0] + np.flatnonzero(held)
        laplacian.zeroRowsColumns(rows.astype(PETSc.IntType))
    else:
        laplacian.setDiagonal(laplacian.getDiagonal() * (1 + 1e-11))
    laplacian.setOption(PETSc.Mat.Option.SPD, True)
    return laplacian


def _free_velocity(viscous: Level, mass: Array, held: Array, comm: Any) -> Array:
    """A⁻¹ times a unit force, roughly, for the component that is held at the fewest nodes."""
    size, dimension = held.size, held.shape[1]
    component = int(comm.allreduce(np.count_nonzero(held, axis=0)).argmin())
    matrix = shell_matrix(viscous.multiply, size, size, comm)
    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=0.1, max_it=10)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Shell(viscous.cycle))
    velocity, load = matrix.createVecs()
    load.array_w[component::dimension] = mass
    load.array[viscous.held] = 0
    ksp.solve(load, velocity)
    ksp.destroy()
    return velocity.array_r[component::dimension].copy()
