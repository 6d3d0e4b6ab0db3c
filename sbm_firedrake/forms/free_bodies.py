"""The rigid motions of free bodies as unknowns, and the balance of forces that finds them.

A motion is a field (velocity, angular velocity) on Γ' that is constant on each body. `arms` go from
the body's centroid to x. The `physics` are the discretisation, the viscosity and the gradient.
"""

from typing import Any

from ufl import as_matrix, as_vector, dot, zero

from .discretisation import Discretisation
from .forces import RigidMotion
from .mass import mass_load
from .stokes import weak_condition
from .terms import adjoint_consistency, consistency, penalty, stress, viscous_stress


def rigid(motion: Any, dimension: int) -> RigidMotion:
    """The velocity as a function of the arm."""
    *_, a, b, c = 0, 0, *(motion[i] for i in range(dimension, len(motion)))
    spin = [[0, -c], [c, 0]] if dimension == 2 else [[0, -c, b], [c, 0, -a], [-b, a, 0]]
    velocity = as_vector([motion[i] for i in range(dimension)])
    return RigidMotion(velocity, as_matrix(spin), zero(dimension))


def moving_form(motion: Any, test: Any, arms: Any, method: Discretisation, *physics: Any) -> Any:
    """∫Γ' σ(v, q)n'·g − α g·E'v, for the motion's velocity g. The `test` is v or q."""
    g = rigid(motion, len(arms))(arms + method.shift)
    if test.ufl_shape:
        return -method.on_boundary(weak_condition(g, test, method, *physics))
    return -method.on_boundary(mass_load(g, None, test, method))


def viscous_drag(u: Any, motion: Any, arms: Any, method: Discretisation, *physics: Any) -> Any:
    """∫Γ' τ(u)n'·z and the `condition_drag` of Eu: the power that the motion z spends on u.

    The regular gradient leaves μ∇uᵀ out of the traction. By parts, its power is μ (∇z u)·n'.
    """
    (viscosity, gradient), z = physics, rigid(motion, len(arms))
    power = -consistency(stress(u, 0, *physics), z(arms), method.normal)
    if gradient == "regular":
        power += viscosity * dot(z.spin * u, method.normal)
    condition = condition_drag(method.extend(u), motion, arms, method, *physics)
    return method.on_boundary(power) + condition


def pressure_drag(p: Any, motion: Any, arms: Any, method: Discretisation) -> Any:
    """−∫Γ' p n'·z"""
    return -method.on_boundary(p * dot(method.normal, rigid(motion, len(arms))(arms)))


def condition_drag(w: Any, motion: Any, arms: Any, method: Discretisation, *physics: Any) -> Any:
    """∫Γ' τ(z)n'·w − α w·z(x + d), for w = Eu or w = −g."""
    z, weight = rigid(motion, len(arms)), physics[0] * method.alpha
    terms = adjoint_consistency(viscous_stress(z.spin, *physics), w, method.normal)
    return -method.on_boundary(terms + penalty(w, z(arms + method.shift), weight))


def own_drag(moved: Any, motion: Any, arms: Any, method: Discretisation, *physics: Any) -> Any:
    """The `condition_drag` of the velocity that the body has itself."""
    g = rigid(moved, len(arms))(arms + method.shift)
    return condition_drag(-g, motion, arms, method, *physics)
