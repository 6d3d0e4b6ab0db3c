"""The SBM Stokes system, in the paper's blocks:

a(u, v) + b₁(v, p) + b₂(u, q) − c(p, q) = ℓ(v, q)
"""

from typing import Any

from ufl import avg, div, dot, grad, inner, jump, max_value

from . import natural
from .discretisation import Discretisation
from .mass import mass_load, mass_terms
from .terms import adjoint_consistency, consistency, penalty, stress


def viscous_form(
    u: Any, v: Any, method: Discretisation, viscosity: Any = 1, gradient: str = "regular"
) -> Any:
    """a(u, v) = ∫Ω' σ(u):∇v − ∫Γ' σ(u)n'·v − ∫Γ' σ(v)n'·Eu + ∫Γ' α Eu·E'v"""
    trial_stress = stress(u, 0, viscosity, gradient)
    boundary = consistency(trial_stress, v, method.normal)
    boundary += weak_condition(method.extend(u), v, method, viscosity, gradient)
    if method.natural:
        boundary += natural.viscous_terms(u, v, method, viscosity, gradient)
    form = inner(trial_stress, grad(v)) * method.dx + method.on_boundary(boundary)
    for friction, wall in method.friction:
        form += viscosity * friction * inner(u, v) * wall
    if method.slip_walls is None and method.port_walls is None:
        return form
    n, test_stress = method.normal, stress(v, 0, viscosity, gradient)

    def nitsche(u: Any, v: Any) -> Any:
        """The same three terms, for some components alone."""
        terms = consistency(trial_stress, v, n) + adjoint_consistency(test_stress, u, n)
        return terms + penalty(u, v, viscosity * method.alpha)

    u_n, v_n = dot(u, n) * n, dot(v, n) * n
    form += method.on_slip_walls(nitsche(u_n, v_n))
    return form + method.on_port_walls(nitsche(u - u_n, v - v_n))


def gradient_form(p: Any, v: Any, method: Discretisation) -> Any:
    """b₁(v, p) = −∫Ω' p div v + ∫Γ' p n'·v"""
    flux = p * dot(method.normal, v)
    boundary = flux + natural.pressure_terms(p, v, method) if method.natural else flux
    return -p * div(v) * method.dx + method.on_boundary(boundary) + method.on_slip_walls(flux)


def divergence_form(u: Any, q: Any, method: Discretisation) -> Any:
    """b₂(u, q) = −∫Ω' q div u + ∫Γ' q n'·Eu"""
    form = -q * div(u) * method.dx + method.on_boundary(mass_terms(u, q, method))
    return form + method.on_slip_walls(q * dot(method.normal, u))


def divergence_shift_form(u: Any, q: Any, method: Discretisation) -> Any:
    """b₂(u, q) − b₁(u, q) = ∫Γ' q n'·(Eu − u), if no part is `natural` or `conserving`."""
    return method.on_boundary(q * dot(method.normal, method.extend(u) - u), factorise=True)


def ghost_form(p: Any, q: Any, method: Discretisation, viscosity: Any = 1) -> Any:
    """c(p, q) = Σ ∫ γ h³/μ ⟦∂ₙp⟧ ⟦∂ₙq⟧, over the inner facets of the cells on Γ'.

    h is the distance between the two cells' centres, along the normal. The term vanishes for a
    smooth pressure. The paper does not have it, and it is zero if ``ghost_penalty`` is.
    """
    if not (ghost := method.ghost):
        return 0
    n, gamma = method.normal, max_value(ghost.weight("+"), ghost.weight("-"))
    h = jump(ghost.from_centre, n)
    return gamma * h**3 / avg(viscosity) * jump(grad(p), n) * jump(grad(q), n) * ghost.facets


def pressure_mass(p: Any, q: Any, viscosity: Any, dx: Any) -> Any:
    """M/μ, which stands in for the Schur complement."""
    return p * q / viscosity * dx


def stokes_operator(
    u: Any,
    p: Any,
    v: Any,
    q: Any,
    method: Discretisation,
    viscosity: Any = 1,
    gradient: str = "regular",
) -> Any:
    """a(u, v) + b₁(v, p) + b₂(u, q) − c(p, q)"""
    return (
        viscous_form(u, v, method, viscosity, gradient)
        + gradient_form(p, v, method)
        + divergence_form(u, q, method)
        - ghost_form(p, q, method, viscosity)
    )


def stokes_load(
    f: Any,
    g: Any,
    v: Any,
    q: Any,
    method: Discretisation,
    viscosity: Any = 1,
    gradient: str = "regular",
) -> Any:
    """ℓ(v, q) = ∫Ω' f·v − ∫Γ' σ(v, q)n'·g + ∫Γ' α g·E'v

    `g` is the boundary velocity at x + d, or None for no-slip.
    """
    boundary = boundary_load(f, g, None, None, v, q, method, viscosity, gradient)
    return body_force_form(f, v, method) + boundary


def body_force_form(f: Any, v: Any, method: Discretisation) -> Any:
    """∫Ω' f·v"""
    return inner(f, v) * method.dx(degree=method.dx.metadata()["quadrature_degree"] + 2)


def boundary_load(
    f: Any,
    g: Any,
    sliding: Any,
    traction: Any,
    v: Any,
    q: Any,
    method: Discretisation,
    viscosity: Any,
    gradient: str,
) -> Any:
    """The load's part on Γ'. `sliding` and `traction` are g and t of the `natural` conditions."""
    boundary = 0 if g is None else weak_condition(g, v, method, viscosity, gradient)
    if method.natural:
        boundary += natural.load_terms(f, sliding, traction, v, method, viscosity, gradient)
    if not isinstance(q, int) and (g is not None or sliding is not None):
        boundary += mass_load(g, sliding, q, method)
    return method.on_boundary(boundary, factorise=not method.natural)


def weak_condition(
    value: Any, v: Any, method: Discretisation, viscosity: Any, gradient: str
) -> Any:
    """−τ(v)n'·w + α w·E'v: the terms that hold w = Eu on the left, and w = g on the right."""
    test_stress = stress(v, 0, viscosity, gradient)
    return adjoint_consistency(test_stress, value, method.normal) + penalty(
        value, method.extend_test(v), viscosity * method.alpha
    )
