"""A Stokes problem that is assembled, and ready for any number of loads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import firedrake
import numpy as np
import ufl

from .. import forms
from ..geometry.points import Array
from ..results.flow import Flow, Load, Model
from ..solvers.saddle import SaddlePointSolver
from ..workarounds import assemble_directly


@dataclass(frozen=True)
class StokesSolver:
    model: Model
    system: SaddlePointSolver
    #: Makes the conditions on the walls from the velocities of those that move.
    dirichlet_bcs: Callable[[dict[int, Any]], list[firedrake.DirichletBC]]

    def __call__(self, load: Load) -> Flow:
        return next(self.flows([load]))

    def flows(self, loads: Sequence[Load]) -> Iterator[Flow]:
        """As many are solved together as the system takes."""
        for first in range(0, len(loads), self.system.width):
            yield from self._together(loads[first : first + self.system.width])

    def _together(self, loads: Sequence[Load]) -> Iterator[Flow]:
        unknowns = [firedrake.Function(self.model.space) for _ in loads]
        for w, load in zip(unknowns, loads, strict=True):
            for bc in self.dirichlet_bcs(load.walls) if load.walls else []:
                bc.apply(w)
        sides = [_assembled(self.model, load) for load in loads]
        solutions = np.array([_flat(w) for w in unknowns])
        iterations = self.system.solve(np.array(sides), solutions)
        for w, load, values in zip(unknowns, loads, solutions, strict=True):
            with w.dat.vec_wo as vector:
                vector.array_w[:] = values
            velocity, pressure = w.subfunctions
            velocity.rename("velocity")
            pressure.rename("pressure")
            yield Flow(self.model, load, velocity, pressure, iterations)


def _assembled(model: Model, load: Load) -> Array:
    """Each integral on its own, since loads often differ in only one, and then share the rest."""
    total = _flat(firedrake.Function(model.space))
    for integral in load_form(model, load).integrals():
        if integral.integral_type() != "cell" or load.has_force:
            total += _flat(assemble_directly(ufl.Form([integral])))
    return total


def _flat(function: Any) -> Array:
    return np.concatenate([part.ravel() for part in function.dat.data_ro])


def load_form(model: Model, load: Load) -> Any:
    v, q = firedrake.TestFunctions(model.space)
    method = model.method
    form = forms.stokes_load(
        load.force, load.embedded, v, q, method, model.viscosity, model.gradient
    )
    degree = method.dx.metadata()["quadrature_degree"] + 2
    for marker, traction in load.tractions.items():
        form += ufl.dot(traction, v) * model.domain.ds(marker, degree=degree)
    return form
