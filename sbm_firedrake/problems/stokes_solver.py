"""A Stokes problem that is assembled, and ready for any number of loads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..bridge import assembly
from ..forms.discretisation import Discretisation
from ..forms.mass import inlet_load
from ..forms.stokes import (
    body_force_form,
    boundary_load,
    divergence_form,
    divergence_shift_form,
    ghost_form,
    gradient_form,
)
from ..forms.terms import work_of
from ..geometry.points import Array
from ..results.flow import Flow, Load, Model
from ..solvers.saddle import SaddlePointSolver
from .fallback import Fallback
from .walls import Walls


@dataclass(frozen=True)
class StokesSolver:
    model: Model
    systems: Fallback[SaddlePointSolver]
    walls: Walls

    @property
    def system(self) -> SaddlePointSolver:
        return self.systems.solver

    def __call__(self, load: Load) -> Flow:
        return next(self.flows([load]))

    def flows(self, loads: Sequence[Load], rtol: float = 1) -> Iterator[Flow]:
        """As many are solved together as the system takes. `rtol` can tighten the options'."""
        while loads:
            flows = self.systems.run(partial(self._first_flows, loads, rtol))
            yield from flows
            loads = loads[len(flows) :]

    def _first_flows(
        self, loads: Sequence[Load], rtol: float, system: SaddlePointSolver
    ) -> list[Flow]:
        loads = loads[: system.width]
        sides = np.array([assembled_load(self.model, load) for load in loads])
        solutions = np.array([self.known_values(load) for load in loads])
        iterations = system.solve(sides, solutions, rtol)
        return [
            Flow(self.model, load, *fields(self.model.space, values), iterations)
            for load, values in zip(loads, solutions, strict=True)
        ]

    def known_values(self, load: Load) -> Array:
        """The velocities of the walls, and zero for the other unknowns."""
        velocities, pressures = self.model.space
        known = self.walls.values(velocities.collapse(), load.walls)
        return np.append(known, np.zeros(pressures.node_set.size))


def couplings(
    space: Any, method: Discretisation, cells: bool = True
) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Assemble B₁ᵀ and B₂, or without the `cells` only their facet terms."""
    spaces = [part.collapse() for part in space]
    (u, p), (v, q) = map(firedrake.TrialFunction, spaces), map(firedrake.TestFunction, spaces)
    gradient = assembly.matrix(gradient_form, p, v, method, cells=cells)
    if method.natural or method.conserving:
        return gradient, assembly.matrix(divergence_form, u, q, method, cells=cells)
    divergence = gradient.transpose(PETSc.Mat())
    if method.ds:
        shifted = assembly.matrix(divergence_shift_form, u, q, method, cells=False)
        divergence.axpy(1, shifted, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    return gradient, divergence


def ghost_matrix(space: Any, method: Discretisation, viscosity: Any) -> PETSc.Mat | None:
    """Assemble C, if there is a ghost penalty."""
    if not method.ghost:
        return None
    pressures = space[1].collapse()
    p, q = firedrake.TrialFunction(pressures), firedrake.TestFunction(pressures)
    weight = method.ghost.weight
    weighted = weight.dat.data_ro_with_halos[weight.interior_facet_node_map().values].any(axis=1)
    return assembly.matrix(ghost_form, p, q, method, viscosity, support=np.flatnonzero(weighted))


def fields(space: Any, values: Array) -> tuple[firedrake.Function, firedrake.Function]:
    """The velocity and the pressure with these unknowns."""
    velocity, pressure = firedrake.Function(space).subfunctions
    velocity.rename("velocity")
    pressure.rename("pressure")
    set_fields(velocity, pressure, values)
    return velocity, pressure


def set_fields(velocity: firedrake.Function, pressure: firedrake.Function, values: Array) -> None:
    count = velocity.dat.data_ro.size
    velocity.dat.data_wo.ravel()[:], pressure.dat.data_wo[:] = values[:count], values[count:]


def flat(*functions: Any) -> Array:
    """The unknowns that this rank owns, one field after the other."""
    return np.concatenate([part.data_ro.ravel() for item in functions for part in item.dat])


def assembled_load(model: Model, load: Load) -> Array:
    """Each kind of integral on its own, since loads often differ in only one."""
    total = flat(firedrake.Function(model.space))
    v, q = firedrake.TestFunctions(model.space)
    physics = model.method, model.viscosity, model.gradient
    if load.has_force:
        total += flat(assembly.assemble(body_force_form, load.force, v, model.method))
    if model.method.ds and (load.embedded is not None or model.method.natural):
        data = load.force if model.method.natural else 0, load.embedded, load.sliding, load.traction
        total += flat(assembly.assemble(boundary_load, *data, v, q, *physics))
    if model.method.conserving and any(i in load.walls for i, _ in model.method.conserving.inlets):
        total += flat(assembly.assemble(_inlet_form, load.walls, q, model.method))
    for traction, wall in model.wall_tractions(load):
        total += flat(assembly.assemble(work_of, traction, v, wall))
    return total


def load_form(
    load: Load, walls: list[Any], v: Any, q: Any, method: Discretisation, *physics: Any
) -> Any:
    """`walls` are pairs (traction, measure), and `physics` the viscosity and the gradient."""
    data = load.force, load.embedded, load.sliding, load.traction
    form = body_force_form(load.force, v, method) + boundary_load(*data, v, q, method, *physics)
    form += _inlet_form(load.walls, q, method)
    return sum((work_of(traction, v, wall) for traction, wall in walls), form)


def _inlet_form(velocities: dict[int, Any], q: Any, method: Discretisation) -> Any:
    return method.on_boundary(inlet_load(velocities, q, method))
