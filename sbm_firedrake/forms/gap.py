"""Integrands that reach the gap between the two boundaries from the surrogate facets.

The map x + t d, for x on Γ' and t in [0, 1], sweeps the gap. Its volume element is signed, so the
parts that it sweeps twice cancel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ufl import Identity, cofac, div, dot, grad, inner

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
    def volume(self) -> Any:
        """det F = d · cof(I + t∇d) n'"""
        return dot(self.d, true_area(self.t * self.d, self.normal))

    def extend(self, field: Any, order: int) -> Any:
        """Taylor's expansion at x + t d."""
        return taylor(field, self.t * self.d, order)


def work(viscous_stress: Any, p: Any, v: Any) -> Any:
    """p div v − τ:∇v, the work of a flow's stress on a velocity."""
    return p * div(v) - inner(viscous_stress, grad(v))
