"""Carry a field from x to x + d."""

import itertools
from collections.abc import Callable
from math import factorial, prod
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal


def taylor(u: Any, d: Any, order: int, depth: Any = 1) -> Any:
    """Taylor's expansion of u(x + d):  Σ (d·∇)ᵐ u / m!  for m up to `order`, with d held fixed.

    With a `depth` t, it is that of u(x + td). All depths share its terms, and so compile once.
    """
    result, derivative = u, u
    for m in range(1, order + 1):
        term = derivative = ufl.grad(derivative)
        for _ in range(m):
            term = ufl.dot(term, d)
        result = result + depth**m / factorial(m) * term
    return result


def extended(expression: Any, d: Any, depth: Any = 1) -> Any:
    """The expression at x + td. Functions and their derivatives are expanded to get there."""
    expression, mapping = expand_derivatives(ufl.as_ufl(expression)), {}
    for node in unique_pre_traversal(expression):
        function, derivatives = node, 0
        while isinstance(function, ufl.classes.Grad):
            function, derivatives = function.ufl_operands[0], derivatives + 1
        if isinstance(function, ufl.Coefficient):
            order = min(function.ufl_element().degree(), 3) - derivatives
            mapping[node] = taylor(node, d, order, depth)
        elif isinstance(node, ufl.SpatialCoordinate):
            mapping[node] = node + depth * d
    return ufl.replace(expression, mapping)


def weighted(u: Any, extend: Callable[[Any], Any], weight: Any) -> Any:
    """An extension for a part of the boundary."""
    return weight * extend(u)


def whole_polynomial(u: Any, d: Any, degree: int, aligned: bool) -> Any:
    """The value at x + d of u's polynomial on an affine quadrilateral or hexahedron.

    That is  Σ dᵃ ∂ᵃu / a!  over all multi-indices a. If the cells are `aligned` with the axes,
    no entry of a exceeds the `degree`.
    """
    dimension = len(d)
    highest = degree if aligned else dimension * degree
    result = u
    for powers in itertools.product(range(highest + 1), repeat=dimension):
        if 0 < sum(powers) <= dimension * degree:
            axes = [axis for axis, power in enumerate(powers) for _ in range(power)]
            weight = prod(d[axis] for axis in axes) / prod(map(factorial, powers))
            result = result + weight * u.dx(*axes)
    return result
