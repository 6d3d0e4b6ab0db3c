"""Integrands that reach the gap between the two boundaries from the surrogate facets.

The map x + t d, for x on Γ' and t in [0, 1], sweeps the gap. Its volume element is signed, so the
parts that it sweeps twice cancel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ufl import Identity, cofac, dot, grad, inner, outer, tr

from .extensions import taylor


def true_area(d: Any, normal: Any) -> Any:
    """cof(I + ∇d) n', the true boundary's normal times its area element."""
    return cofac(Identity(len(d)) + grad(d)) * normal


@dataclass(frozen=True)
class Sweep:
    """The gap at the depth `t`."""

    d: Any
    normal: Any
    t: Any

    @cached_property
    def tangential(self) -> Any:
        """T = I − n'⊗n'"""
        return Identity(len(self.d)) - outer(self.normal, self.normal)

    @cached_property
    def volume(self) -> Any:
        """det F = d · cof(I + t∇d) n'"""
        return dot(self.d, true_area(self.t * self.d, self.normal))

    @cached_property
    def cofactor(self) -> Any:
        """cof F, where F = (I + t∇d)T + d⊗n' is the Jacobian of the sweep."""
        stretch = Identity(len(self.d)) + self.t * grad(self.d)
        return cofac(stretch * self.tangential + outer(self.d, self.normal))

    def extend(self, field: Any, order: int) -> Any:
        """Taylor's expansion at x + t d."""
        return taylor(field, self.t * self.d, order)

    def fill(self, u: Any, g: Any, bubble: Any) -> tuple[Any, Any]:
        """ũ = (1 − t)u + t g + 4t(1 − t)b, which goes from u on Γ' to g on Γ, and ∇ũ det F."""
        t = self.t
        value = (1 - t) * u + t * g + 4 * t * (1 - t) * bubble
        slope = g - u + 4 * (1 - 2 * t) * bubble
        return value, (grad(value) * self.tangential + outer(slope, self.normal)) * self.cofactor.T


def bubble(u: Any, d: Any, order: int) -> Any:
    """How far u's expansion bulges halfway along d:  E_{d/2}u − (u + E_d u)/2."""
    return taylor(u, d / 2, order) - (u + taylor(u, d, order)) / 2


class State(NamedTuple):
    """A Stokes solution with its force, and what it takes to fill the gap."""

    u: Any
    p: Any
    f: Any
    g: Any
    bubble: Any


def work(first: State, second: State, viscous: Callable[[Any], Any]) -> Any:
    """f₁·u₂ + f₂·u₁ − τ(∇u₁):∇u₂ + p₁ div u₂ + p₂ div u₁, with τ the viscous stress.

    Its integral over the true fluid is stationary at exact solutions, among velocities that meet
    the boundary conditions. So their errors enter squared.
    """
    one, two = grad(first.u), grad(second.u)
    forcing = dot(first.f, second.u) + dot(second.f, first.u)
    return forcing - inner(viscous(one), two) + first.p * tr(two) + second.p * tr(one)


def work_in_gap(
    first: State, second: State, viscous: Callable[[Any], Any], sweep: Sweep, degree: int
) -> Any:
    """`work` times det F, with the fills ũ for the velocities.

    The fills' own gradients can be singular. So the stresses come from the expansions G̃ of ∇u and
    p̃ of p, in the three-field form  τ(G̃₁):G̃₂ − σ̃₁:∇ũ₂ − σ̃₂:∇ũ₁, which is stationary too.
    """
    gradients = [sweep.extend(grad(state.u), degree - 1) for state in (first, second)]
    total = inner(viscous(gradients[0]), gradients[1]) * sweep.volume
    for mine, gradient, other in zip((first, second), gradients, (second, first), strict=True):
        velocity, derivative = sweep.fill(other.u, other.g, other.bubble)
        total += dot(mine.f, velocity) * sweep.volume - inner(viscous(gradient), derivative)
        total += sweep.extend(mine.p, degree - 1) * tr(derivative)
    return total
