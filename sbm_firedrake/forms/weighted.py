"""The weighted Shifted Boundary Method, for Q1/Q1 on the cells whose centres are in the fluid.

The viscosity is one, and θ is each cell's share of fluid. The form is symmetric, and is exact for
a fluid at rest and for simple shear along any plane wall.
"""

from typing import Any

from ufl import cell_avg, dot, grad, inner

from .terms import adjoint_consistency, consistency, penalty, stress


def weighted_stokes(
    u: Any, p: Any, v: Any, q: Any, f: Any, cells: Any, d: Any, normal: Any, dx: Any, ds: Any
) -> Any:
    """The whole form, for no slip and the force f. `cells` holds θ, τ and the penalty α."""
    theta, tau, alpha = cells
    force = drive(p, f)
    volume = theta * diffusion(u, v) - dot(force, v) + dot(u + theta * tau * force, grad(q))
    gap = dot(gap_flux(u, d, normal), grad(q)) - dot(gap_flux(v, d, normal), force)
    return volume * dx + (no_slip(u, v, d, normal, alpha) + gap) * ds


def diffusion(u: Any, v: Any) -> Any:
    """∇u:∇v, for viscosity and for conduction."""
    return inner(grad(u), grad(v))


def drive(p: Any, f: Any) -> Any:
    """f − ∇p, the force on the fluid.

    τ times it is part of the flux. It stands for the parabola that Q1 misses in each cell, and it
    stabilises the pressure.
    """
    return f - grad(p)


def no_slip(u: Any, v: Any, d: Any, normal: Any, alpha: Any) -> Any:
    """α Eu·Ev − ∂ₙu·Ev − ∂ₙv·Eu on the surrogate facets, with Eu = u + d·(the cell's mean ∇u).

    With that mean, the terms in d cancel the weight θ exactly if u is linear.
    """
    trial, test = (w + dot(cell_avg(grad(w)), d) for w in (u, v))
    return (
        penalty(trial, test, alpha)
        + consistency(stress(u), test, normal)
        + adjoint_consistency(stress(v), trial, normal)
    )


def gap_flux(u: Any, d: Any, normal: Any) -> Any:
    """½ ((d·n')u − (u·n')d), the flow along a surrogate facet, between it and the true boundary.

    The velocity falls to zero across the gap, so its mean there is half of that on the facet.
    """
    return (dot(d, normal) * u - dot(u, normal) * d) / 2
