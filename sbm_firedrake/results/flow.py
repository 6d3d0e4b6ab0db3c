"""A computed flow, with all that went into it."""

from typing import Any, NamedTuple

import firedrake

from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation


class Load(NamedTuple):
    """What drives a flow, as UFL on the active mesh."""

    force: Any
    embedded: Any  # the velocity at x + d, or None for no-slip on all bodies
    walls: dict[int, Any]  # the velocities of the walls that move


class Flow(NamedTuple):
    domain: SurrogateDomain
    method: Discretisation
    viscosity: Any
    gradient: str
    load: Load
    velocity: firedrake.Function
    pressure: firedrake.Function
    iterations: int
