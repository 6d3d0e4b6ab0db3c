"""The linear solver for a flow with inertia, whose matrices follow the flow."""

from collections.abc import Callable
from typing import Any

import firedrake

from ..bridge import assembly
from ..bridge.workarounds import repeat_for_components
from ..forms.navier_stokes import Rates, streamline_diffusion, transport_form
from ..forms.stokes import pressure_mass, viscous_form
from ..results.flow import Model
from ..runtime.settings import Settings
from ..solvers.constrained import ConstrainedMatrix
from ..solvers.saddle import Blocks
from .flow import FlowProblem
from .stokes_solver import couplings, ghost_matrix

#: The length for the streamline diffusion, as a share of the cell's shortest edge.
UPWIND = 0.5


class Linearisation:
    """Its velocity block is ``build(trial, test, *inputs)``.

    A block preconditioner has the Oseen form with this `wind` instead. With the regular gradient
    that is one scalar matrix for all components.
    """

    def __init__(
        self,
        problem: FlowProblem,
        model: Model,
        settings: Settings,
        wind: Any,
        rates: Rates,
        outlets: list[Any],
        build: Callable[..., Any],
        *inputs: Any,
    ) -> None:
        velocities, pressures = (space.collapse() for space in model.space)
        fixed, dx = problem.walls.fixed(velocities), model.method.dx
        self._build, self._arguments = build, _arguments(velocities)
        self._block = _Updated(build, *self._arguments, *inputs)
        self._mass = _Updated(pressure_mass, *_arguments(pressures), model.viscosity, dx)
        self._velocity = ConstrainedMatrix(self._block.matrix, fixed, velocities, compact=False)
        self._oseen = None
        if settings.values["pc_type"] == "fieldsplit":
            scalars = firedrake.FunctionSpace(velocities.mesh(), "Lagrange", model.degree)
            u, v = _arguments(scalars if problem.has_scalar_block else velocities)
            physics = model.method, model.viscosity, model.gradient
            transport, h = (wind, rates, dx, outlets), None
            if "MultigridPC" in str(settings.values.get("fieldsplit_0_pc_python_type")):
                h = firedrake.Constant(UPWIND) * model.domain.cell_size
            self._parts = (
                _Updated(_oseen_form, u, v, transport, h, *physics),
                _Updated(transport_form, *_arguments(scalars), *transport),
            )
            compact = settings.takes_compact_matrix("fieldsplit_0_")
            self._oseen = ConstrainedMatrix(
                self._parts[0].matrix, fixed, velocities, compact, changes=True
            )
            self._oseen.context.transport = repeat_for_components(self._parts[1].matrix, len(wind))
        self._model, ghost = model, ghost_matrix(model.space, model.method, model.viscosity)
        coupled = couplings(model.space, model.method)
        blocks = Blocks(self._velocity, *coupled, self._mass.matrix, ghost)
        self.system = problem.system(blocks, settings, approximate=self._oseen)

    def rebind(self, *inputs: Any) -> None:
        """Take other data for the velocity block."""
        self._block.assembler = assembly.assembler(self._build, *self._arguments, *inputs)

    def update(self, preconditioner: bool) -> None:
        """Assemble again, for the values that the Functions have now."""
        self._block.assemble()
        self._velocity.refresh()
        if preconditioner:
            if self._oseen:
                for part in (*self._parts, self._mass):
                    part.assemble()
                self._oseen.refresh()
            model, ghost = self._model, None
            if not isinstance(model.viscosity, firedrake.Constant):
                ghost = ghost_matrix(model.space, model.method, model.viscosity)
            self.system.refresh_preconditioner(ghost)


class _Updated:
    """A matrix that is assembled again in place."""

    def __init__(self, build: Callable[..., Any], *inputs: Any) -> None:
        self.assembler = assembly.assembler(build, *inputs)
        self._tensor = self.assembler.assemble()
        self.matrix = self._tensor.petscmat

    def assemble(self) -> None:
        self.assembler.assemble(tensor=self._tensor)


def _arguments(space: Any) -> tuple[Any, Any]:
    return firedrake.TrialFunction(space), firedrake.TestFunction(space)


def _oseen_form(
    u: Any, v: Any, transport: Any, h: Any, method: Any, viscosity: Any, gradient: str
) -> Any:
    """With `h`, it has streamline diffusion, which a smoother needs."""
    form = viscous_form(u, v, method, viscosity, gradient) + transport_form(u, v, *transport)
    if h is None:
        return form
    return form + streamline_diffusion(u, v, transport[0], transport[1], viscosity, h, method.dx)
