"""The boundary's terms in the equation of continuity. docs/method.md derives them.

The paper's term is q n'·(Eu − g). It loses fluid where the expansion is poor, as it is at a rim.
With the weight c of `Conserving`, the mass balance of the gap takes its place:

    q u·n' + ∫₀¹ ũ·∇q̄ det F dt − q g·A

Summed over all q, only the flow through the true boundary is left.
"""

from typing import Any

from ufl import dot, grad, replace, tr

from . import natural
from .discretisation import Discretisation
from .extensions import taylor
from .gap import gauss_sweeps, true_area


def mass_terms(u: Any, q: Any, method: Discretisation) -> Any:
    """The terms in u."""
    n, part = method.normal, method.natural
    flux = dot(n, method.extend(u))
    if part:
        flux += natural.leak(natural.extend(u, method), method)
    if not method.conserving:
        return q * flux
    c, d, degree = method.conserving.share, method.conserving.shift, method.conserving.degree
    through = dot(u, n)
    if part:
        through -= (part.share - part.sealed) * dot(taylor(u, d, degree), true_area(d, n))
    sweeps = gauss_sweeps(d, n, degree + len(d) - 2)
    along = sum(w * dot(sweep.extend(u, degree), sweep.flattening) for w, sweep in sweeps)
    return q * ((1 - c) * flux + c * through) + dot(along, grad(c * q))


def mass_load(g: Any, sliding: Any, q: Any, method: Discretisation) -> Any:
    """The terms in the velocities `g` and `sliding` of the boundary. Each may be None."""
    flux = 0 if g is None else dot(g, method.normal)
    if sliding is not None:
        flux += natural.leak(sliding, method)
    if not method.conserving:
        return q * flux
    c, d = method.conserving.share, method.conserving.shift
    given = (replace(data, {method.shift: d}) for data in (g, sliding) if data is not None)
    return q * ((1 - c) * flux + c * sum(dot(v, true_area(d, method.normal)) for v in given))


def inlet_load(velocities: dict[int, Any], q: Any, method: Discretisation) -> Any:
    """The flow that the `velocities` of the mesh's walls give where the gap ends on them."""
    if not (part := method.conserving):
        return 0
    ends = [(velocities[marker], weight) for marker, weight in part.inlets if marker in velocities]
    return sum(
        through_wall(g, weight * q, part.shift, method.normal, part.degree) for g, weight in ends
    )


def through_wall(field: Any, weight: Any, d: Any, normal: Any, degree: int) -> Any:
    """An integrand on Γ' for the flux of a vector `field` out of the gap's open end.

    It is the divergence theorem on the facets. The `weight` is zero at any other open end.
    """
    total = 0
    for w, sweep in gauss_sweeps(d, normal, degree + 1):
        carried = weight * sweep.extended(field)
        widening = true_area((sweep.t + 0.5) * d, normal) - true_area((sweep.t - 0.5) * d, normal)
        total += w * (tr(sweep.sideways(carried)) - dot(carried, widening))
    return total
