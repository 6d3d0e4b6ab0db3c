"""The SBM Poisson problem, −Δu = f. It is one component of the viscous block of Stokes."""

from typing import Any

from .discretisation import Discretisation
from .stokes import body_force_form, boundary_load, viscous_form


def poisson_operator(u: Any, v: Any, method: Discretisation) -> Any:
    """∫Ω' ∇u·∇v − ∫Γ' ∂ₙu v − ∫Γ' Eu ∂ₙv + ∫Γ' α Eu E'v"""
    return viscous_form(u, v, method)


def poisson_load(f: Any, g: Any, v: Any, method: Discretisation, *, flux: Any = None) -> Any:
    """∫Ω' f v − ∫Γ' g ∂ₙv + ∫Γ' α g E'v

    `g` is the boundary value at x + d, or None for zero. `flux` is t of the `natural` conditions.
    """
    boundary = boundary_load(f, g, None, flux, v, 0, method, 1, "regular")
    return body_force_form(f, v, method) + boundary
