"""The terms of the Shifted Boundary Method, in UFL."""

from .discretisation import Discretisation
from .extensions import taylor
from .poisson import poisson_load, poisson_operator
from .stokes import (
    divergence_form,
    ghost_form,
    gradient_form,
    stokes_load,
    stokes_operator,
    viscous_form,
)
from .terms import adjoint_consistency, consistency, penalty, stress

__all__ = [
    "Discretisation",
    "adjoint_consistency",
    "consistency",
    "divergence_form",
    "ghost_form",
    "gradient_form",
    "penalty",
    "poisson_load",
    "poisson_operator",
    "stokes_load",
    "stokes_operator",
    "stress",
    "taylor",
    "viscous_form",
]
