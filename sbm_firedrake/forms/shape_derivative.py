"""How the functional W of two flows changes when all points of the fluid move by V.

A `state` is the velocity, the pressure and the body force of a flow.
"""

from typing import Any

from ufl import Identity, div, dot, grad, inner
from ufl.domain import extract_domains

from .terms import stress

State = tuple[Any, Any, Any]


def shape_derivative_form(
    first: State, second: State, displacement: Any, viscosity: Any, gradient: str, dx: Any
) -> Any:
    """∫ S:∇V + b·V, summed over both orders of the flows, with

    S = ∇zᵀσ(u, p) + (p div z − τ(u):∇z / 2) I  and  b = −∇zᵀf − τ(u):∇z ∇μ / 2μ.
    """
    total = 0
    for (u, p, f), (z, _, _) in ((first, second), (second, first)):
        work = inner(stress(u, 0, viscosity, gradient), grad(z)) / 2
        tensor = grad(z).T * stress(u, p, viscosity, gradient)
        tensor += (p * div(z) - work) * Identity(len(u))
        total += inner(tensor, grad(displacement)) - dot(f, grad(z) * displacement)
        if extract_domains(viscosity):
            total -= work * dot(grad(viscosity), displacement) / viscosity
    return total * dx


def extension_form(u: Any, v: Any, dx: Any) -> Any:
    """∫ ∇u·∇v, whose solution carries V from the boundary into the fluid."""
    return inner(grad(u), grad(v)) * dx
