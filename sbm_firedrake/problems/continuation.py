"""Newton's method for a flow with inertia, and the continuation that it falls back on."""

from dataclasses import replace
from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake import Constant, ConvergenceError

from .. import forms
from ..bridge import assembly
from ..forms.discretisation import Discretisation
from ..forms.navier_stokes import Rates, inertia
from ..geometry.points import Array
from ..results.flow import Flow, Load, Model
from ..runtime.settings import Settings
from ..solvers.newton import Newton
from .flow import FlowProblem
from .linearisation import Linearisation
from .stokes_solver import fields, flat, load_form, set_fields
from .viscosity import Rheology

#: Continuation gives up at this share of the way.
LEAST_STRIDE = 1 / 100


class Stalled(Exception):
    """Newton's method got only a `share` of the way, with these `unknowns`."""

    def __init__(self, cause: Exception, share: float, unknowns: Array) -> None:
        self.cause, self.share, self.unknowns = cause, share, unknowns


class NonlinearSolver:
    """Solves the steady equations, or those of a time step, for any number of loads."""

    def __init__(
        self,
        problem: FlowProblem,
        model: Model,
        rheology: Rheology | None,
        settings: Settings,
        density: float,
        step: float,
    ) -> None:
        """`step` is that of the `Rates`, or near it."""
        self.model = replace(model, density=density)
        self.rheology, self._walls = rheology, problem.walls
        self.size = sum(space.dof_dset.size * space.block_size for space in model.space)
        self._u, self._p = fields(model.space, np.zeros(self.size))
        history = firedrake.Function(self._u.function_space().collapse())
        self.rates = Rates(Constant(density), Constant(step), history, Constant(0))
        self._viscosity = model.viscosity
        if rheology:
            self._viscosity = rheology.blended(self._u, self.rates.share)
        self._linear = Linearisation(
            problem,
            replace(model, viscosity=self._viscosity),
            settings,
            self._u,
            self.rates,
            [],
            _jacobian,
            *self._jacobian_inputs(problem.load(freeze=True)),
        )
        system = self._linear.system
        self.newton = Newton(system, settings, self._residual, self._linearise, thrifty=step > 0)

    def start(self, load: Load, unknowns: Array) -> Array:
        """Take a load. Return the unknowns, with the walls' velocities in place."""
        model, tests = self.model, firedrake.TestFunctions(self.model.space)
        physics = model.method, self._viscosity, model.gradient
        data = self._u, self._p, self.rates, load, model.wall_tractions(load)
        self._assembler = assembly.assembler(residual_form, *data, *tests, *physics)
        if self.rheology:
            self._linear.rebind(*self._jacobian_inputs(load))
        velocities = self.rates.history.function_space()
        fixed, result = np.flatnonzero(self._walls.fixed(velocities)), unknowns.copy()
        result[fixed] = self._walls.values(velocities, load.walls).ravel()[fixed]
        return result

    def without_convection(self, unknowns: Array) -> Array:
        """Solve with none, and with a viscosity that is uniform and typical of that flow."""
        for _ in range(8):
            unknowns = self.solve(unknowns, share=0)
            set_fields(self._u, self._p, unknowns)
            if not self.rheology or self.rheology.adapt_to(self._u) < 2:
                break
        return unknowns

    def by_continuation(self, unknowns: Array) -> Array:
        """From the flow without convection, in as few strides as Newton's method can take."""
        reached, stride = 0.0, 1.0
        while reached < 1:
            share = min(reached + stride, 1)
            try:
                unknowns = self.solve(unknowns, share)
                reached, stride = share, 1.5 * stride
            except (ConvergenceError, FloatingPointError) as error:
                if (stride := (share - reached) / 3) < LEAST_STRIDE * max(reached, 0.1):
                    raise Stalled(error, reached, unknowns) from error
        return unknowns

    def solve(self, unknowns: Array, share: float) -> Array:
        self.rates.share.assign(share)
        return self.newton.solve(unknowns, rough=share < 1)

    def flow(self, load: Load, unknowns: Array, iterations: int) -> tuple[Flow, Rates]:
        """The same flow as a Stokes flow, whose body force holds the inertia, and its rates."""
        u, p = fields(self.model.space, unknowns)
        density, step, history, _ = self.rates
        rates = Rates(Constant(density), Constant(step), history.copy(deepcopy=True), Constant(1))
        model = self.model
        if self.rheology:
            model = replace(model, viscosity=self.rheology.viscosity(u))
        load = load._replace(force=load.force - inertia(u, rates))
        return Flow(model, load, u, p, iterations), rates

    def _jacobian_inputs(self, load: Load) -> tuple[Any, ...]:
        """The boundary's velocity enters only through a viscosity that depends on the flow."""
        data = Load(0 * self._u, None, {}, {})
        if self.rheology:
            data = data._replace(embedded=load.embedded)
        return self._u, self.rates, data, self.model.method, self._viscosity, self.model.gradient

    def _residual(self, unknowns: Array) -> Array:
        set_fields(self._u, self._p, unknowns)
        return flat(self._assembler.assemble())

    def _linearise(self, unknowns: Array, preconditioner: bool) -> None:
        set_fields(self._u, self._p, unknowns)
        self._linear.update(preconditioner)


def residual_form(
    u: Any, p: Any, rates: Rates, load: Load, walls: list[Any], *tests_and_physics: Any
) -> Any:
    """The last inputs are v, q, the discretisation, the viscosity and the gradient's name."""
    load = load._replace(force=load.force - inertia(u, rates))
    operator = forms.stokes_operator(u, p, *tests_and_physics)
    return operator - load_form(load, walls, *tests_and_physics)


def _jacobian(
    trial: Any, v: Any, u: Any, rates: Rates, load: Load, method: Discretisation, *physics: Any
) -> Any:
    load = load._replace(force=-inertia(u, rates))
    form = forms.viscous_form(u, v, method, *physics) - load_form(load, [], v, 0, method, *physics)
    return ufl.derivative(form, u, trial)
