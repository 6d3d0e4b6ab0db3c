"""The integrands of Nitsche's method on the surrogate boundary, for scalars and vectors alike."""

from typing import Any

from ufl import Identity, dot, grad, inner

from ..runtime.checks import one_of

GRADIENTS = ("regular", "symmetric")


def viscous_stress(velocity_gradient: Any, viscosity: Any, gradient: str) -> Any:
    """μG (regular), or μ(G + Gᵀ) (symmetric)."""
    if one_of(gradient, GRADIENTS, "gradient") == "symmetric":
        return viscosity * (velocity_gradient + velocity_gradient.T)
    return viscosity * velocity_gradient


def stress(u: Any, p: Any = 0, viscosity: Any = 1, gradient: str = "regular") -> Any:
    """σ(u, p) = μ∇u − pI (regular), or μ(∇u + ∇uᵀ) − pI (symmetric).

    For a scalar u this is the flux μ∇u.
    """
    viscous = viscous_stress(grad(u), viscosity, gradient)
    return viscous - p * Identity(len(u)) if u.ufl_shape else viscous


def consistency(trial_stress: Any, v: Any, normal: Any) -> Any:
    """−σ(u, p)n' · v, which integration by parts leaves on Γ'."""
    return -inner(dot(trial_stress, normal), v)


def adjoint_consistency(test_stress: Any, mismatch: Any, normal: Any) -> Any:
    """−σ(v, q)n' · (Eu − g), where `mismatch` is Eu − g."""
    return -inner(mismatch, dot(test_stress, normal))


def penalty(mismatch: Any, extended_test: Any, alpha: Any) -> Any:
    """α (Eu − g) · E'v, where `mismatch` is Eu − g."""
    return alpha * inner(mismatch, extended_test)


def work_of(force: Any, v: Any, measure: Any) -> Any:
    """∫ f·v"""
    return inner(force, v) * measure
