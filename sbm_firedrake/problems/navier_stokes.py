"""The Navier–Stokes problem."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import firedrake
import numpy as np
from firedrake import ConvergenceError

from ..conditions import FreeBody
from ..domain.data import as_ufl, on_active_mesh
from ..domain.surrogate import SurrogateDomain
from ..forms.navier_stokes import Rates, adjoint_form
from ..geometry.points import Array
from ..results.checkpoints import Before
from ..results.convection import check_cells, reynolds_number
from ..results.flow import Flow, Load
from ..results.run import Run
from ..results.solution import InertialSolution, StepSolution, StokesSolution
from ..runtime.checks import positive_number
from ..runtime.clock import Progress
from ..runtime.convergence import Unconverged
from ..runtime.errors import InputError
from ..runtime.settings import UserOptions, linear_options
from ..solvers import presets
from ..solvers.newton import LinearFailure
from ..solvers.saddle import SaddlePointSolver
from .continuation import NonlinearSolver, Stalled, residual_form
from .drift import drifts
from .fallback import Fallback
from .flow import FlowProblem
from .linearisation import Linearisation
from .stepping import History, depends_on, first_history
from .stokes_solver import StokesSolver
from .viscosity import GeneralisedNewtonian, Rheology


class NavierStokesProblem(FlowProblem):
    """ρ (∂u/∂t + (u·∇)u) − div σ(u, p) = body_force and div u = 0, in the fluid of a domain.

    The `density` ρ is a number or a Constant. The `viscosity` is the dynamic one, and may also be a
    `GeneralisedNewtonian`. The other keywords and the attributes are those of `StokesProblem`.
    It takes every condition but `FreeBody`.
    """

    has_boundary_layers = True

    def __init__(
        self, domain: SurrogateDomain, density: Any = 1.0, *, viscosity: Any = 1.0, **choices: Any
    ) -> None:
        positive_number(density, "density")
        given = choices.get("bcs")
        if isinstance(given, Mapping) and any(isinstance(c, FreeBody) for c in given.values()):
            raise InputError("A FreeBody has no inertia, and nor may its fluid. Use StokesProblem.")
        self._density = density
        self._fluid = viscosity if isinstance(viscosity, GeneralisedNewtonian) else None
        super().__init__(domain, viscosity=1 if self._fluid else viscosity, **choices)
        if self._rheology(freeze=False) and self.gradient == "regular":
            raise InputError(
                "A viscosity that depends on the shear rate needs the true stress, which the "
                'regular gradient does not give. Pass gradient="symmetric".'
            )

    def residual(self, w: Any) -> Any:
        """The steady form F(w; v, q), for use with Firedrake's solvers or Irksome's."""
        model, load = self.model(freeze=False), self.load(freeze=False)
        (u, p), tests = firedrake.split(w), firedrake.TestFunctions(self.space)
        rheology = self._rheology(freeze=False)
        physics = rheology.viscosity(u) if rheology else model.viscosity, self.gradient
        density = on_active_mesh(
            as_ufl(self._density, self.domain, (), "density"), self.domain, False
        )
        rates, walls = Rates(density, 0, 0 * u, 1), model.wall_tractions(load)
        return residual_form(u, p, rates, load, walls, *tests, model.method, *physics)

    def solve(
        self,
        solver: str | None = None,
        options: UserOptions = None,
        *,
        stopping_rule: str = "scaled",
    ) -> StokesSolution:
        """Find the steady flow by Newton's method, or raise ConvergenceError.

        `solver` is "direct", "block" or "multigrid", and `options` steer PETSc's SNES and its KSP.
        The start is the Stokes flow. If need be, the convection is then let in by stages.
        """
        # Only a steady flow needs to be held in place.
        drifts(self.domain, self._conditions, self.gradient, free=False)
        make = partial(self._nonlinear, options=options, rule=stopping_rule, newton=presets.NEWTON)
        solvers = Fallback(self._solvers(solver, options, harder=True), make)
        flow, rates = solvers.run(self._steady)
        check_cells(flow, float(rates.density))
        self._check_delivery(flow)
        return InertialSolution(flow, self._dual(flow, rates, solvers.names, options))

    def _steady(self, nonlinear: NonlinearSolver) -> tuple[Flow, Rates]:
        load = self._checked_load()
        unknowns = nonlinear.start(load, np.zeros(nonlinear.size))
        try:
            unknowns = nonlinear.by_continuation(nonlinear.without_convection(unknowns))
        except FloatingPointError as error:
            raise InputError(
                "The boundary data, the force or the viscosity is NaN or infinite somewhere. Give "
                "data that is finite in the fluid and on its boundary."
            ) from error
        except ConvergenceError as error:
            raise _failure(
                error,
                f"The solve failed at Reynolds number 0, for the Stokes flow that Newton's method "
                f"starts from: {error}.",
                'Check your options, or try solver="direct".',
            ) from error
        except Stalled as stall:
            whole = reynolds_number(
                nonlinear.flow(load, stall.unknowns, 0)[0], self._checked_density
            )
            raise _failure(
                stall.cause,
                f"Newton's method failed beyond a Reynolds number of {stall.share * whole:.3g}, on "
                f"the way to {whole:.3g} (of the highest speed and the mesh's shortest side): "
                f"{stall.cause}.",
                "There may be no steady flow, so try evolve(). Otherwise refine "
                'the mesh, raise -snes_max_it, or try solver="direct".',
            ) from stall.cause
        return nonlinear.flow(load, unknowns, nonlinear.newton.iterations)

    def evolve(
        self,
        dt: float,
        end: float,
        time: Any = None,
        initial: Any = None,
        *,
        solver: str | None = None,
        options: UserOptions = None,
        output: str | os.PathLike[str] | None = None,
        every: int = 1,
        progress: Progress = None,
    ) -> Iterator[tuple[float, StepSolution]]:
        """Yield (t, solution) after each step of BDF2, until the time `end`.

        Nothing runs until you loop over it. The last step is shorter if it must be. A step that
        fails raises ConvergenceError, with the time that was reached.

        Parameters
        ----------
        time
            The Constant that the data use for t. The run starts at its value, and keeps it current.
            The density, the viscosity and slip lengths are read once, unless they hold it.
        initial
            The velocity at the start, by default zero: data, a solution, or the path of one's
            checkpoint. If that came from a time step, the run goes on from there.
        solver
            As for `solve`, and so is `options`.
        output
            A ParaView series (.pvd) or an animation (.gif).
        every
            The steps from frame to frame.
        progress
            Is called with a line of text after each step. By default, one is printed every few
            seconds. False prints none.
        """
        history = first_history(initial, time, self.domain, self.space)
        start = history.times[-1]
        run = Run(
            dt,
            end,
            time,
            self.domain.mesh.comm,
            output=output,
            every=every,
            progress=progress,
            resumes=not history.is_start or (initial is not None and start != 0),
            stopped=start,
        )
        choices = options, "scaled", presets.TIME_STEP, 1.5 / run.clock.dt
        names, limit = self._solvers(solver, options, harder=True), 1.0
        solvers = Fallback(names, lambda name: self._nonlinear(name, *choices))
        law = self._fluid.law(firedrake.Constant(1)) if self._fluid else self._viscosity
        varies = depends_on(time, law, self._density, *self._lengths.values())

        def advance(t: float) -> StepSolution:
            nonlocal limit
            if varies:
                solvers.forget()
            flow, rates, before = solvers.run(partial(self._step, history, t, time is not None))
            excess = check_cells(flow, float(rates.density), limit, f"At t = {t:g}: ")
            if excess > limit:  # warn again when it is twice as bad
                limit = 2 * excess
            return StepSolution(flow, self._dual(flow, rates, solvers.names, options), before)

        return run.steps(advance)

    def _step(
        self, history: History, t: float, has_time: bool, nonlinear: NonlinearSolver
    ) -> tuple[Flow, Rates, Before]:
        rates, load, newton = nonlinear.rates, self._checked_load(), nonlinear.newton
        shape, iterations = rates.history.dat.data_ro.shape, newton.iterations

        def velocity(unknowns: Array) -> Array:
            return unknowns[: np.prod(shape)].reshape(shape)

        weight, known = history.derivative(t)
        rates.step.assign(weight)
        rates.history.dat.data_wo[:] = velocity(known)
        try:
            try:
                unknowns = nonlinear.solve(nonlinear.start(load, history.guess(t)), share=1)
            except ConvergenceError:
                start = nonlinear.without_convection(nonlinear.start(load, history.unknowns[-1]))
                unknowns = nonlinear.by_continuation(start)
        except (ConvergenceError, FloatingPointError, Stalled) as error:
            cause = error.cause if isinstance(error, Stalled) else error
            raise _failure(
                cause,
                f"The run reached t = {history.times[-1]:g}, and the step to {t:g} failed: "
                f"{cause}.",
                "Check that the data are finite then. Use a smaller dt, and go on with "
                "initial= the last solution.",
            ) from cause
        earlier = velocity(history.unknowns[-1])
        history.add(t, unknowns)
        before = Before(t, history.last_step, has_time, earlier)
        return *nonlinear.flow(load, unknowns, newton.iterations - iterations), before

    def _nonlinear(
        self, solver: str, options: UserOptions, rule: str, newton: Any, step: float = 0
    ) -> NonlinearSolver:
        settings = self._settings(self._presets(newton), solver, options, rule)
        model, rheology = self.model(freeze=True), self._rheology(freeze=True)
        return NonlinearSolver(self, model, rheology, settings, self._checked_density, step)

    def _dual(
        self, flow: Flow, rates: Rates, solvers: list[str], options: UserOptions
    ) -> Callable[[Load], Flow]:
        """The solver of the adjoint equations, which is assembled when it is first used."""

        def system(solver: str) -> SaddlePointSolver:
            model, u = flow.model, flow.velocity
            known = self._presets(presets.ADJOINT)
            settings = self._settings(known, solver, linear_options(options), "scaled")
            markers = set(self.domain.wetted_walls).difference(self.walls.sealed)
            walls = [self.domain.ds(i, degree=3 * model.degree) for i in sorted(markers)]
            inputs = u, rates, model.method, model.viscosity, model.gradient, walls
            linear = Linearisation(self, model, settings, -u, rates, walls, adjoint_form, *inputs)
            return linear.system

        @cache
        def prepared() -> StokesSolver:
            return StokesSolver(flow.model, Fallback(solvers, system), self.walls)

        return lambda load: prepared()(load)

    def _presets(self, extra: presets.Options) -> dict[str, presets.Options]:
        known = presets.navier_stokes(self.domain.boundary(1).scalars.dim())
        return {name: preset | extra for name, preset in known.items()}

    def _checked_load(self) -> Load:
        load = self.load(freeze=True)
        self.enclosures.check_inflow(self.discretisation, load.embedded, load.walls)
        return load

    @property
    def _checked_density(self) -> float:
        return positive_number(self._density, "density")

    def _rheology(self, freeze: bool) -> Rheology | None:
        return Rheology(self._fluid, self.domain, freeze) if self._fluid else None

    def _stored_components(self) -> float:
        return self.domain.dimension + super()._stored_components()


def _failure(error: Exception, cause: str, remedy: str) -> ConvergenceError:
    """After an `Unconverged`, a stronger linear solver may go on."""
    if isinstance(error, LinearFailure):
        return Unconverged(cause, remedy)
    return ConvergenceError(f"{cause} {remedy}")
