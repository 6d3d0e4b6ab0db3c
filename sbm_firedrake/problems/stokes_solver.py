"""A Stokes problem that is assembled, and ready for any number of loads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake
import ufl

from .. import forms
from ..results.flow import Flow, Load, Model
from ..solvers.saddle import SaddlePointSolver


@dataclass(frozen=True)
class StokesSolver:
    model: Model
    space: Any
    system: SaddlePointSolver
    #: Makes the conditions on the walls from the velocities of those that move.
    dirichlet_bcs: Callable[[dict[int, Any]], list[firedrake.DirichletBC]]

    def __call__(self, load: Load) -> Flow:
        w = firedrake.Function(self.space)
        if load.walls:
            for bc in self.dirichlet_bcs(load.walls):
                bc.apply(w)
        right_hand_side = firedrake.assemble(load_form(self.model, self.space, load))
        with right_hand_side.dat.vec_ro as right, w.dat.vec as left:
            iterations = self.system.solve(right.copy(), left)
        velocity, pressure = w.subfunctions
        velocity.rename("velocity")
        pressure.rename("pressure")
        return Flow(self.model, load, velocity, pressure, iterations)


def load_form(model: Model, space: Any, load: Load) -> Any:
    v, q = firedrake.TestFunctions(space)
    method = model.method
    form = forms.stokes_load(
        load.force, load.embedded, v, q, method, model.viscosity, model.gradient
    )
    degree = method.dx.metadata()["quadrature_degree"] + 2
    for marker, traction in load.tractions.items():
        form += ufl.dot(traction, v) * model.domain.ds(marker, degree=degree)
    return form
