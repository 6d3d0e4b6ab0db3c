"""Integrands that reach the gap between the two boundaries from the surrogate facets.

The map x + t d, for x on Γ' and t in [0, 1], sweeps the gap. Its volume element is signed, so the
parts that it sweeps twice cancel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from ufl import Identity, as_tensor, cofac, div, dot, grad, inner, outer

from .extensions import extended, taylor
from .terms import stress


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
    def volume(self) -> Any:
        """det F = d · cof(I + t∇d) n'"""
        return dot(self.d, true_area(self.t * self.d, self.normal))

    def extend(self, field: Any, order: int) -> Any:
        """Taylor's expansion at x + t d."""
        return taylor(field, self.d, order, self.t)

    def extended(self, expression: Any) -> Any:
        return extended(expression, self.d, self.t)

    def amount(self, density: Any) -> Any:
        return self.extended(density) * self.volume

    @cached_property
    def flattening(self) -> Any:
        """S, such that det F ∇v̄ = S ∇v, where v̄(x + td) = v(x). It takes only the derivatives of
        v along Γ'."""
        d, n = self.d, self.normal
        flat = dot(n, d) * Identity(len(d)) - outer(n, d)
        return flat if len(d) == 2 else flat - self.t * (_turn(d) * grad(d) * _turn(n))

    def sideways(self, v: Any) -> Any:
        """det F ∇v̄"""
        return dot(grad(v), self.flattening.T)


def _turn(axis: Any) -> Any:
    """The matrix of the cross product with `axis`."""
    x, y, z = axis
    return as_tensor([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def gauss_sweeps(d: Any, normal: Any, degree: int) -> list[tuple[float, Sweep]]:
    """The weights and the depths that integrate a polynomial in t of this degree."""
    rule = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return [(float(w) / 2, Sweep(d, normal, float(1 + t) / 2)) for t, w in zip(*rule, strict=True)]


def cell_work(u: Any, p: Any, v: Any, viscosity: Any, gradient: str, dx: Any) -> Any:
    """∫ p div v − τ(u):∇v, the work of a flow's stress on a velocity."""
    return (p * div(v) - inner(stress(u, 0, viscosity, gradient), grad(v))) * dx


def mixed_cell_work(u: Any, p: Any, v: Any, q: Any, viscosity: Any, gradient: str, dx: Any) -> Any:
    """The same and ∫ q div u, which is the cells' part of W for the flows (u, p) and (v, q)."""
    return cell_work(u, p, v, viscosity, gradient, dx) + q * div(u) * dx
