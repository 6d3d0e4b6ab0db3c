"""A computed flow, with all that went into it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import firedrake
import numpy as np
import ufl

from ..bridge import assembly
from ..bridge.sampling import cell_values
from ..domain.gap import Gap
from ..domain.nodal import CellNodes
from ..domain.rigid import RigidBodies
from ..domain.surrogate import SurrogateDomain
from ..domain.swept import SweptFacets
from ..forms.discretisation import Discretisation
from ..forms.gap import cell_work
from ..geometry.points import Array
from .fill import Fill, Slipping


class Load(NamedTuple):
    """What drives a flow, as UFL on the active mesh."""

    force: Any
    embedded: Any  # the velocity at x + d, or None for no-slip on all bodies
    walls: dict[int, Any]  # the velocities of the walls that move
    tractions: dict[int, Any]  # those on the walls
    traction: Any = None  # that on the bodies, at x + d
    sliding: Any = None  # the velocity of the bodies with Slip, at x + d
    applied: Any = None  # the forces and torques (body, motion) on the free bodies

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
    free: RigidBodies | None = None
    #: It is zero in Stokes flow.
    density: float = 0

    @property
    def gap(self) -> Gap:
        return self.domain.gap(self.method.shift.ufl_element().degree())

    @property
    def degree(self) -> int:
        return self.space[0].ufl_element().degree()

    @property
    def facets(self) -> SweptFacets:
        return self.domain.swept(self.gap.degree, self.degree)

    @cached_property
    def slipping(self) -> Slipping | None:
        natural = self.method.natural
        return Slipping(self.facets, natural, self.method.alpha) if natural else None

    @property
    def dx(self) -> Any:
        """The measure for the work of the viscous stress."""
        uniform = isinstance(self.viscosity, firedrake.Constant)
        return self.method.dx if uniform else self.domain.dx(degree=2 * self.degree + 2)

    @cached_property
    def cells(self) -> CellNodes:
        return CellNodes(self.facets.cells.space, np.arange(self.domain.mesh.cell_set.size))

    @cached_property
    def cell_viscosities(self) -> Array:
        """That at the centre of each cell, or one for all."""
        if isinstance(self.viscosity, firedrake.Constant):
            return self.viscosity.values()
        means = firedrake.Function(firedrake.FunctionSpace(self.domain.mesh, "DG", 0))
        return cell_values(means.interpolate(self.viscosity))[:, 0]

    def wall_tractions(self, load: Load) -> list[tuple[Any, Any]]:
        """Pairs (traction, measure)."""
        degree = 2 * self.degree + 2
        return [(t, self.domain.ds(marker, degree=degree)) for marker, t in load.tractions.items()]


@dataclass(frozen=True)
class Flow:
    model: Model
    load: Load
    velocity: firedrake.Function
    pressure: firedrake.Function
    iterations: int
    #: Those of the free bodies, uncorrected. Their velocities are part of `load.embedded`.
    motions: Any = None

    @property
    def degree(self) -> int:
        return self.velocity.ufl_element().degree()

    @cached_property
    def fill(self) -> Fill:
        model, load = self.model, self.load
        g, sliding = (self.at_ends(data) for data in (load.embedded, load.sliding))
        return Fill(model.facets, self.velocity, self.pressure, g, sliding, model.slipping)

    def at_ends(self, data: Any) -> Array:
        """Vector data for x + d, or None for zero, at the facets' nodes."""
        model = self.model
        if data is None:
            return np.zeros(model.facets.x.shape)
        if model.gap.sweep.d is not model.method.shift:
            data = ufl.replace(data, {model.method.shift: model.gap.sweep.d})
        return model.facets.nodal(data)

    def reactions(self, viscous_share: float = 1) -> Array:
        """The cells' work on each node that this rank owns. On a boundary it is the force."""
        model, v = self.model, firedrake.TestFunction(self.velocity.function_space().collapse())
        viscosity = firedrake.Constant(viscous_share) * model.viscosity
        fields = self.velocity, self.pressure, v, viscosity, model.gradient, model.dx
        return assembly.assemble(cell_work, *fields).dat.data_ro
