"""A computed flow, with all that went into it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import firedrake
import ufl

from ..domain.gap import Gap
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation
from ..forms.gap import State, bubble
from ..forms.terms import viscous_stress
from ..geometry.shape import Array


class Load(NamedTuple):
    """What drives a flow, as UFL on the active mesh."""

    force: Any
    embedded: Any  # the velocity at x + d, or None for no-slip on all bodies
    walls: dict[int, Any]  # the velocities of the walls that move
    tractions: dict[int, Any]


@dataclass(frozen=True)
class Model:
    """All that flows with the same matrix share."""

    domain: SurrogateDomain
    method: Discretisation
    viscosity: Any
    gradient: str
    #: For each wall that bears a stress, the directions in which it does.
    stressed: dict[int, Array]

    @property
    def gap(self) -> Gap:
        return self.domain.gap(self.method.shift.ufl_element().degree())

    def viscous(self, velocity_gradient: Any) -> Any:
        return viscous_stress(velocity_gradient, self.viscosity, self.gradient)

    def viscous_in_gap(self, velocity_gradient: Any) -> Any:
        return viscous_stress(velocity_gradient, self.gap.extended(self.viscosity), self.gradient)


@dataclass(frozen=True)
class Flow:
    model: Model
    load: Load
    velocity: firedrake.Function
    pressure: firedrake.Function
    iterations: int

    @property
    def degree(self) -> int:
        return self.velocity.ufl_element().degree()

    @property
    def boundary_velocity(self) -> Any:
        """g at x + d."""
        return ufl.zero(len(self.velocity)) if self.load.embedded is None else self.load.embedded

    @cached_property
    def state(self) -> State:
        """The flow, ready to fill the gap."""
        model, space = self.model, self.velocity.function_space().collapse()
        d = model.gap.sweep.d
        # The mean over the cells at each node, which unlike the last one is the same on any ranks.
        sums, counts = (
            firedrake.assemble(firedrake.interpolate(value, space, access=firedrake.INC))
            for value in (bubble(self.velocity, d, self.degree), firedrake.Constant([1] * len(d)))
        )
        sums.dat.data[:] /= counts.dat.data_ro
        g = self.boundary_velocity
        if d is not model.method.shift:
            g = ufl.replace(g, {model.method.shift: d})
        return State(self.velocity, self.pressure, self.load.force, g, sums)
