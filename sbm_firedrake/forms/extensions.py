"""Carry a field from x to x + d."""

import itertools
from math import factorial, prod
from typing import Any

import ufl


def taylor(u: Any, d: Any, order: int) -> Any:
    """Taylor's expansion of u(x + d):  Σ (d·∇)ᵐ u / m!  for m up to `order`, with d held fixed."""
    result, derivative = u, u
    for m in range(1, order + 1):
        term = derivative = ufl.grad(derivative)
        for _ in range(m):
            term = ufl.dot(term, d)
        result = result + term / factorial(m)
    return result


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
