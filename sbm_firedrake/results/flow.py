"""A computed flow, with all that went into it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import firedrake
import numpy as np
import ufl

from ..domain.gap import Gap
from ..domain.nodal import CellNodes
from ..domain.surrogate import SurrogateDomain
from ..domain.swept import SweptFacets
from ..forms.discretisation import Discretisation
from ..forms.gap import work
from ..forms.terms import viscous_stress
from ..geometry.points import Array
from ..workarounds import assemble_directly
from .fill import Fill


class Load(NamedTuple):
    """What drives a flow, as UFL on the active mesh."""

    force: Any
    embedded: Any  # the velocity at x + d, or None for no-slip on all bodies
    walls: dict[int, Any]  # the velocities of the walls that move
    tractions: dict[int, Any]

    @property
    def has_force(self) -> bool:
        if isinstance(self.force, firedrake.Constant):
            return bool(self.force.values().any())
        return not isinstance(self.force, ufl.classes.Zero)


@dataclass(frozen=True)
class Model:
    """All that flows with the same matrix share."""

    domain: SurrogateDomain
    space: Any
    method: Discretisation
    viscosity: Any
    gradient: str
    #: For each wall that bears a stress, the directions in which it does.
    stressed: dict[int, Array]

    @property
    def gap(self) -> Gap:
        return self.domain.gap(self.method.shift.ufl_element().degree())

    @cached_property
    def facets(self) -> SweptFacets:
        return SweptFacets(self.gap, max(self.gap.degree, self.space[0].ufl_element().degree()))

    @cached_property
    def cells(self) -> CellNodes:
        return CellNodes(self.facets.cells.space, np.arange(self.domain.mesh.cell_set.size))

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
    def fill(self) -> Fill:
        model, g = self.model, self.load.embedded
        if g is not None and model.gap.sweep.d is not model.method.shift:
            g = ufl.replace(g, {model.method.shift: model.gap.sweep.d})
        return Fill(model.facets, self.velocity, self.pressure, g)

    def reactions(self, viscous_share: float = 1) -> Array:
        """The cells' `work` on each node that this rank owns. On a boundary it is the force."""
        model, v = self.model, firedrake.TestFunction(self.velocity.function_space().collapse())
        stress = firedrake.Constant(viscous_share) * model.viscous(ufl.grad(self.velocity))
        uniform = isinstance(model.viscosity, firedrake.Constant)
        dx = model.method.dx if uniform else model.domain.dx(degree=2 * self.degree + 2)
        return assemble_directly(work(stress, self.pressure, v) * dx).dat.data_ro
