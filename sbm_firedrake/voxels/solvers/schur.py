"""An approximate inverse of the Schur complement, for pores and long passages."""

from typing import Any

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from . import presets
from .darcy import Aggregated, Algebraic, held_or_shifted
from .links import widened
from .multigrid import Level
from .shells import Shell, shell_matrix
from .system import Held, System

#: With no more nodes than this, they are not worth aggregating.
FEW_NODES = 500


class Schur:
    """S⁻¹ ≈ (M + 2 diag C)⁻¹ + L⁻¹, for the lumped mass M and the stabilisation C.

    The mass misses pressures that vary over many pores. Those drive a Darcy flow, with the matrix
    L = ∫θ (w + τ) ∇p·∇q, where w is the velocity that a unit force alone gives.
    """

    @PETSc.Log.EventDecorator("SBMPoreDarcySetUp")
    def __init__(self, system: System, held: Held, prefix: str) -> None:
        operators = system.operators
        cells, element = operators.cells, operators.element
        mass = operators.vector(cells.theta * cells.resolved, element.mass)
        velocity = _free_velocity(system.viscous, mass, held.velocity, cells.comm)
        local = cells.resolved * operators.in_cells(element.mass, np.maximum(velocity, 0))
        self.darcy = _darcy(system, cells.theta * (local + cells.tau), held.pressure, prefix)
        self._held = np.flatnonzero(held.pressure)
        weights = operators.stabilisation_weights
        self.diagonal = np.full(system.pressures, element.volume)
        self.diagonal[: cells.owned] = mass + 2 * operators.vector(
            weights, np.diag(element.stiffness)
        )

    def solve(self, load: Array, pressure: Array) -> None:
        """Overwrite the pressure with S⁻¹ times the load."""
        self.darcy.cycle(load, pressure)
        pressure += load / self.diagonal
        pressure[self._held] = 0

    def apply(self, load: Array, pressure: Array) -> None:
        """The block is −S."""
        self.solve(load, pressure)
        pressure *= -1

    def destroy(self) -> None:
        self.darcy.destroy()


def _darcy(system: System, weights: Array, held: Array, prefix: str) -> Algebraic:
    operators, links, prefix = system.operators, system.links, f"{prefix}darcy_"
    has_contrast = links or operators.cells.brinkman
    is_large = operators.cells.total > FEW_NODES
    if is_large and not has_contrast and operators.cells.grid.has_cubes:
        return Aggregated(operators, weights, held, prefix)
    matrix = operators.edge_laplacian(weights)
    if links:
        matrix = widened(matrix, 0, links.count)
        matrix.axpy(1, porous := links.laplacian())
        porous.destroy()
    options = presets.AMG_WITH_CONTRAST if has_contrast else presets.AMG
    return Algebraic(held_or_shifted(matrix, held), prefix, options, 2.0**40 if links else 1)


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
