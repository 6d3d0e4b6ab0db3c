"""Slip, traction, Neumann and Robin conditions on the true boundary. docs/method.md derives them.

These are integrands on Γ', to add to those of a velocity condition. See `Natural` for w, Q and t.
"""

from collections import Counter
from collections.abc import Callable
from math import factorial, prod
from typing import Any

import numpy as np
from ufl import Identity, as_vector, div, dot, grad, inner
from ufl.domain import extract_unique_domain

from .discretisation import Discretisation, Natural
from .extensions import extended, taylor
from .gap import Sweep, gauss_sweeps, true_area
from .terms import stress, viscous_stress


def balance(stress_at: Callable[[Sweep], Any], v: Any, method: Discretisation) -> Any:
    """σn'·v + ∫₀¹ σ̃:∇v̄ det F dt − σ̃A·v, the gap's momentum balance, with A = `true_area`.

    It moves the consistency term from Γ' to Γ, without the order that σ̃ alone would lose.
    """
    d, normal = method.shift, method.normal
    v = _part(method).balanced * v
    inside = sum(w * dot(stress_at(sweep), sweep.flattening) for w, sweep in _sweeps(method))
    start, end = (stress_at(Sweep(d, normal, t)) for t in (0, 1))
    return inner(inside, grad(v)) + inner(dot(start, normal) - dot(end, true_area(d, normal)), v)


def viscous_terms(u: Any, v: Any, method: Discretisation, viscosity: Any, gradient: str) -> Any:
    """The `balance` of the viscous stress, and its `residual` times the `tested` v."""

    def stress_at(sweep: Sweep) -> Any:
        return expanded_stress(u, sweep, _part(method).degree, viscosity, gradient)

    end = stress_at(Sweep(method.shift, method.normal, 1))
    left = residual(end, extend(u, method), method, viscosity)
    terms = balance(stress_at, v, method) + inner(left, _tested(v, method, gradient))
    return terms + viscosity * stabilisation(u, v, method)


def stabilisation(u: Any, v: Any, method: Discretisation) -> Any:
    """h E div u E div v / 2 + h²ᵏ⁺¹ ∇ᵏ⁺¹u:∇ᵏ⁺¹v / 3(k + 1)!², on this part of Γ'.

    With no penalty on u, the expansion makes some placements of the boundary nearly singular. The
    second term holds the modes beyond degree k, which a simplex does not have.
    """
    part, total = _part(method), 0
    if u.ufl_shape:
        leaks = (taylor(div(w), method.shift, part.degree - 1) for w in (u, v))
        total += part.size * prod(leaks) / 2
    if not extract_unique_domain(part.size).ufl_cell().is_simplex:
        order = part.degree + 1
        highest = inner(_derivatives(u, order), _derivatives(v, order))
        total += part.size ** (2 * order - 1) / (3 * factorial(order) ** 2) * highest
    return part.share * total


def _derivatives(u: Any, order: int) -> Any:
    """The distinct entries of ∇ᵐu, weighted to have its norm. Most of its entries are repeats."""
    components, tensor = list(np.ndindex(u.ufl_shape)), u
    for _ in range(order):
        tensor = grad(tensor)
    repeats = Counter(tuple(sorted(axes)) for axes in np.ndindex(tensor.ufl_shape[-order:]))
    return as_vector([n**0.5 * tensor[c + axes] for c in components for axes, n in repeats.items()])


def pressure_terms(p: Any, v: Any, method: Discretisation) -> Any:
    """The same for the stress −pI."""
    part = _part(method)

    def stress_at(sweep: Sweep) -> Any:
        return -sweep.extend(p, part.degree - 1) * Identity(len(v))

    end = stress_at(Sweep(method.shift, method.normal, 1))
    left = (part.share - part.sealed) * dot(end, part.normal)
    return balance(stress_at, v, method) + inner(left, _tested(v, method, "symmetric"))


def load_terms(
    f: Any, g: Any, t: Any, v: Any, method: Discretisation, viscosity: Any, gradient: str
) -> Any:
    """∫₀¹ f·v̄ det F dt + (t + αμQg)·`tested` v. `g` and `t` may be None."""
    in_gap = sum(w * sweep.volume * sweep.extended(f) for w, sweep in _sweeps(method))
    total, test = _part(method).balanced * inner(in_gap, v), _tested(v, method, gradient)
    if t is not None:
        total += inner(t, test)
    if g is not None:
        weight = method.alpha * extended(viscosity, method.shift)
        total += weight * inner(_held(g, method), test)
    return total


def residual(end_stress: Any, mismatch: Any, method: Discretisation, viscosity: Any) -> Any:
    """(w − Q) σ̃n + αμ Q (Eu − g), where `mismatch` is Eu − g."""
    part = _part(method)
    traction, weight = dot(end_stress, part.normal), extended(viscosity, method.shift)
    return part.share * traction + _held(method.alpha * weight * mismatch - traction, method)


def tested(end_value: Any, unit_stress: Any, method: Discretisation) -> Any:
    """|A| Ev + Q ((1 − |A|) Ev − τ(v)A / α), where τ(v) is the stress at unit viscosity.

    A traction is thus integrated over Γ, and a velocity gets Nitsche's terms.
    """
    area, length = true_area(method.shift, method.normal), _signed_area(method)
    nitsche = (1 - length) * end_value - dot(unit_stress, area) / method.alpha
    return length * end_value + _held(nitsche, method)


def leak(velocity: Any, method: Discretisation) -> Any:
    """The flow through the part of Γ that is sealed."""
    part = _part(method)
    return part.sealed * _signed_area(method) * dot(velocity, part.normal)


def extend(u: Any, method: Discretisation) -> Any:
    return taylor(u, method.shift, _part(method).degree)


def expanded_stress(u: Any, sweep: Sweep, degree: int, viscosity: Any, gradient: str) -> Any:
    """The viscous stress at x + td."""
    return viscous_stress(sweep.extend(grad(u), degree - 1), sweep.extended(viscosity), gradient)


def _tested(v: Any, method: Discretisation, gradient: str) -> Any:
    return tested(extend(v, method), stress(v, 0, 1, gradient), method)


def _held(value: Any, method: Discretisation) -> Any:
    """Q times the value."""
    part = _part(method)
    if not value.ufl_shape:
        return part.held * value
    return part.held * value + (part.sealed - part.held) * dot(value, part.normal) * part.normal


def _signed_area(method: Discretisation) -> Any:
    """|A|, which is negative where the map to Γ folds back."""
    return dot(true_area(method.shift, method.normal), _part(method).normal)


def _sweeps(method: Discretisation) -> list[tuple[float, Sweep]]:
    degree = _part(method).degree + len(method.shift) - 2
    return gauss_sweeps(method.shift, method.normal, degree)


def _part(method: Discretisation) -> Natural:
    assert method.natural is not None
    return method.natural
