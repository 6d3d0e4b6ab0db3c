"""The weighted Shifted Boundary Method, for Q1/Q1 on the cells whose centres are in the fluid.

The viscosity is one, and θ is each cell's share of fluid. The form is symmetric, and is exact for
a fluid at rest and for simple shear along any plane wall.
"""

from typing import Any, NamedTuple

from ufl import dot, grad, inner

from .extensions import taylor
from .terms import adjoint_consistency, consistency, penalty, stress


class Weighted(NamedTuple):
    """What the forms need to know of the cells."""

    dx: Any
    ds: Any  # the surrogate facets
    normal: Any  # n', out of the cells
    shift: Any  # d
    to_centre: Any  # from x to the centre of its cell
    theta: Any  # 1 + ∫ d·n' over the cell's surrogate facets, per volume
    tau: Any
    alpha: Any
    resolved: Any = 1  # β, the share of the flux that the nodes carry, and not τ
    viscosity: Any = 1


def weighted_stokes(u: Any, p: Any, v: Any, q: Any, f: Any, cells: Weighted) -> Any:
    """The whole form, for no slip and the force f."""
    force, theta, beta = drive(p, f), cells.theta, cells.resolved
    flux = beta * u + theta * cells.tau * force
    volume = theta * cells.viscosity * diffusion(u, v) - beta * dot(force, v) + dot(flux, grad(q))
    gap = dot(gap_flux(u, cells), grad(q)) - dot(gap_flux(v, cells), force)
    return volume * cells.dx + (no_slip(u, v, cells) + beta * gap) * cells.ds


def brinkman(u: Any, v: Any, permeability: Any, cells: Weighted, at_vertices: Any) -> Any:
    """β u·v / K, what a porous phase adds to the form. Its measure is the trapezium rule."""
    return cells.resolved / permeability * dot(u, v) * at_vertices


def inertia(u: Any, p: Any, v: Any, q: Any, density: Any, tau: Any, cells: Weighted) -> Any:
    """What inertia adds to the form: ρ (u·∇)u, and its stabilisation.

    The force on the fluid, convection included, is tested along the streamlines (SUPG) and in the
    flux (PSPG), with a `tau` that replaces the τ of Stokes flow. Those terms take the convection at
    the cell's centre. Elsewhere, Q1's error across a tilted stream would act as a viscosity.
    """

    def central(value: Any) -> Any:
        return taylor(value, cells.to_centre, len(cells.normal))

    carrier = density * central(u)
    convection = dot(central(grad(u)), carrier)
    streamlines = tau * dot(convection + central(grad(p)), dot(central(grad(v)), carrier))
    flux = tau * drive(p, -convection) + cells.tau * grad(p)
    volume = density * dot(dot(grad(u), u), v) + streamlines + dot(flux, grad(q))
    return cells.theta * volume * cells.dx


def diffusion(u: Any, v: Any) -> Any:
    """∇u:∇v, for viscosity and for conduction."""
    return inner(grad(u), grad(v))


def drive(p: Any, f: Any) -> Any:
    """f − ∇p, the force on the fluid.

    τ times it is part of the flux. It stands for the parabola that Q1 misses in each cell, and it
    stabilises the pressure.
    """
    return f - grad(p)


def no_slip(u: Any, v: Any, cells: Weighted) -> Any:
    """α/β² Eu·Ev − ∂ₙu·Ev − ∂ₙv·Eu, on the surrogate facets."""
    trial, test = extended(u, cells), extended(v, cells)
    return (
        penalty(trial, test, cells.alpha / cells.resolved**2)
        + consistency(stress(u), test, cells.normal)
        + adjoint_consistency(stress(v), trial, cells.normal)
    )


def extended(u: Any, cells: Weighted) -> Any:
    """Eu = u + (d·∇)u, with the gradient at the cell's centre.

    With that gradient, the terms in d cancel those in θ exactly if u is linear.
    """
    return u + dot(taylor(grad(u), cells.to_centre, len(cells.normal) - 1), cells.shift)


def gap_flux(u: Any, cells: Weighted) -> Any:
    """½ ((d·n')u − (u·n')d), the flow along a surrogate facet, between it and the true boundary.

    The velocity falls to zero across the gap, so its mean there is half of that on the facet.
    """
    return (dot(cells.shift, cells.normal) * u - dot(u, cells.normal) * cells.shift) / 2
