"""The SBM Poisson problem, −Δu = f. It is one component of the viscous block of Stokes."""

from typing import Any

from .discretisation import Discretisation
from .stokes import stokes_load, viscous_form


def poisson_operator(u: Any, v: Any, method: Discretisation) -> Any:
    """∫Ω' ∇u·∇v − ∫Γ' ∂ₙu v − ∫Γ' Eu ∂ₙv + ∫Γ' α Eu E'v"""
    return viscous_form(u, v, method)


def poisson_load(f: Any, g: Any, v: Any, method: Discretisation) -> Any:
    """∫Ω' f v − ∫Γ' g ∂ₙv + ∫Γ' α g E'v

    `g` is the boundary value at x + d, or None for zero.
    """
    return stokes_load(f, g, v, 0, method)
