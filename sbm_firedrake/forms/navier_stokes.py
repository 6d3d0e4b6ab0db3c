"""Inertia, and a viscosity that depends on the flow.

The Navier–Stokes equations are the Stokes equations with the body force f − `inertia`.
"""

from typing import Any, NamedTuple

from ufl import FacetNormal, derivative, dot, grad, inner, max_value, sqrt, sym

from .discretisation import Discretisation
from .gap import true_area
from .stokes import body_force_form, viscous_form
from .terms import consistency, viscous_stress


class Rates(NamedTuple):
    """In an implicit step, ∂u/∂t = `step` · u − `history`. In a steady flow both are zero.

    Continuation lets in only a `share` of the convection.
    """

    density: Any
    step: Any
    history: Any
    share: Any


def convection(u: Any, wind: Any) -> Any:
    """(w·∇)u"""
    return dot(grad(u), wind)


def inertia(u: Any, rates: Rates) -> Any:
    """ρ (∂u/∂t + (u·∇)u)"""
    return rates.density * (rates.step * u - rates.history + rates.share * convection(u, u))


def shear_rate(u: Any, least: Any) -> Any:
    """√(2 D:D), for the strain rate D. It stays above `least`, so that a power law is finite."""
    return sqrt(2 * inner(sym(grad(u)), sym(grad(u))) + least**2)


def transport_form(u: Any, v: Any, wind: Any, rates: Rates, dx: Any, outlets: list[Any]) -> Any:
    """∫ ρ (step · u + (w·∇)u)·v, the inertia with the wind w held fixed.

    Where the wind enters through the `outlets`, ∫ ρ |w·n| u·v keeps the form positive.
    """
    entering = max_value(-dot(wind, FacetNormal(dx.ufl_domain())), 0)
    inside = inner(rates.step * u + rates.share * convection(u, wind), v)
    at_outlets = (rates.density * entering * inner(u, v) * wall for wall in outlets)
    return sum(at_outlets, rates.density * inside * dx)


def streamline_diffusion(
    u: Any, v: Any, wind: Any, rates: Rates, viscosity: Any, h: Any, dx: Any
) -> Any:
    """∫ δ (w·∇)u·(w·∇)v, with the δ that brings the Péclet number of the length h down to one."""
    momentum = rates.density * rates.share * wind
    size = sqrt(dot(momentum, momentum) + (1e-8 * viscosity / h) ** 2)
    delta = max_value(size * h / 2 - viscosity, 0) / size**2
    return delta * inner(convection(u, momentum), convection(v, momentum)) * dx


def adjoint_form(
    z: Any,
    v: Any,
    u: Any,
    rates: Rates,
    method: Discretisation,
    viscosity: Any,
    gradient: str,
    walls: list[Any],
) -> Any:
    """The velocity block of the equations that are adjoint to those linearised about u.

    It is a(z, v) + ∫ ρ (step · z − (u·∇)z + ∇uᵀz)·v, plus ρ (u·n) z·v wherever fluid leaves,
    and plus the stress that comes from a change of the viscosity. `walls` are measures.
    """
    form = viscous_form(z, v, method, viscosity, gradient)
    force = rates.step * z - convection(z, u) + dot(z, grad(u))
    form += body_force_form(rates.density * force, v, method)
    carried = rates.density * inner(z, v) * u
    form += sum(dot(carried, method.normal) * wall for wall in walls)
    free = method.natural.share if method.natural else 0
    extra = viscous_stress(grad(u), derivative(viscosity, u, z), gradient)
    boundary = (1 - free) * consistency(extra, v, method.normal)
    boundary += free * dot(carried, true_area(method.shift, method.normal))
    return form + inner(extra, grad(v)) * method.dx + method.on_boundary(boundary)
