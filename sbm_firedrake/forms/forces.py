"""Integrands on Γ' × [0, 1] for the power of the fluid's traction on a body, in a rigid motion z.

`share` is one on the body, and `x` is the position as the body sees it. The `state` is the
velocity, the pressure, the viscosity and the gradient's name.
"""

from typing import Any, NamedTuple

from ufl import Identity, dot, grad, inner

from . import natural
from .discretisation import Discretisation
from .gap import Sweep, true_area
from .terms import adjoint_consistency, consistency, penalty, stress, viscous_stress


class RigidMotion(NamedTuple):
    """z(x) = velocity + spin (x − pivot)"""

    velocity: Any
    spin: Any
    pivot: Any

    def __call__(self, x: Any) -> Any:
        return self.velocity + self.spin * (x - self.pivot)


def reaction(
    sweep: Sweep,
    share: Any,
    x: Any,
    z: RigidMotion,
    state: tuple[Any, Any, Any, str],
    method: Discretisation,
    f: Any,
    g: Any,
    sliding: Any,
    traction: Any,
) -> Any:
    """The terms of the boundary condition, tested with z, and the momentum balance of the gap."""
    u, p, viscosity, gradient = state
    degree, end = u.ufl_element().degree(), z(x + method.shift)
    viscous = natural.expanded_stress(u, sweep, degree, viscosity, gradient)
    in_gap = dot(sweep.extended(f), z(x + sweep.t * sweep.d)) - inner(viscous, z.spin)
    total = consistency(stress(u, p, viscosity, gradient), z(x), method.normal)
    total += in_gap * sweep.volume
    mismatch = method.extend(u) if g is None else method.extend(u) - g
    condition = adjoint_consistency(
        viscous_stress(z.spin, viscosity, gradient), mismatch, method.normal
    ) + penalty(mismatch, end, viscosity * method.alpha)
    if not (part := method.natural):
        return share * (total + condition)

    last = Sweep(method.shift, method.normal, 1)
    expanded = natural.expanded_stress(u, last, degree, viscosity, gradient)
    expanded -= last.extend(p, degree - 1) * Identity(len(u))
    slip = natural.extend(u, method) - (0 * u if sliding is None else sliding)
    left = natural.residual(expanded, slip, method, viscosity)
    left -= 0 * u if traction is None else traction
    on_true = dot(left, natural.tested(end, 0 * grad(u), method))
    on_true -= part.share * dot(expanded * true_area(method.shift, method.normal), end)
    return share * ((1 - part.share) * (total + condition) + on_true)


def extrapolated(
    sweep: Sweep,
    share: Any,
    x: Any,
    z: RigidMotion,
    state: tuple[Any, Any, Any, str],
    method: Discretisation,
) -> Any:
    """−σn·z on Γ. It is less accurate, but needs no stress from the walls."""
    last = Sweep(sweep.d, sweep.normal, 1)
    traction = last.extended(stress(*state)) * true_area(last.d, last.normal)
    return -share * dot(traction, z(x + last.d))
