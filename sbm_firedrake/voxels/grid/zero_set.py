"""The loops that find the zero set of a field, which is linear between its values along each axis.

Points are fractional indices, in 3D. `periods` has a zero for each axis that is not periodic. Along
the others, the field has one more value at each end.
"""

import numpy as np

from ...geometry.points import Array
from .lanes import compiled, inlined

#: The steps of the march, and those of the secant method after it.
STEPS, SECANTS = 3, 2

Triple = tuple[float, float, float]


@compiled
def rises(field: Array, periods: Triple, points: Array, widths: Triple) -> Array:
    """(point, axis): the field's central differences over these widths."""
    result, (a, b, c) = np.empty_like(points), widths
    for row in range(len(points)):
        point = points[row, 0], points[row, 1], points[row, 2]
        for axis, step in enumerate(((a, 0.0, 0.0), (0.0, b, 0.0), (0.0, 0.0, c))):
            above = _value(field, periods, point, step, 0.5)
            result[row, axis] = above - _value(field, periods, point, step, -0.5)
    return result


@compiled
def distances(field: Array, periods: Triple, points: Array, ways: Array, longest: float) -> Array:
    """The multiple of each way that reaches the zero set, or else comes closest to it."""
    result = np.zeros(len(points))
    for row in range(len(points)):
        point = points[row, 0], points[row, 1], points[row, 2]
        way = ways[row, 0], ways[row, 1], ways[row, 2]
        value = _value(field, periods, point, way, 0.0)
        sign, near, near_gap, least = np.sign(value), 0.0, abs(value), abs(value)
        for step in range(1, STEPS + 1 if value else 0):
            far = -sign * longest * step / STEPS
            far_gap = sign * _value(field, periods, point, way, far)
            if far_gap <= 0:
                for _ in range(SECANTS):
                    length = near + (far - near) * near_gap / (near_gap - far_gap)
                    gap = sign * _value(field, periods, point, way, length)
                    near, near_gap = (length, gap) if gap > 0 else (near, near_gap)
                    far, far_gap = (far, far_gap) if gap > 0 else (length, gap)
                result[row] = near + (far - near) * near_gap / (near_gap - far_gap)
                break
            if far_gap < least:
                result[row], least = far, far_gap
            near, near_gap = far, far_gap
    return result


@inlined
def _value(field: Array, periods: Triple, point: Triple, way: Triple, length: float) -> float:
    """So far along the way from the point."""
    i0, i1, u = _between(point[0] + length * way[0], field.shape[0], periods[0])
    j0, j1, v = _between(point[1] + length * way[1], field.shape[1], periods[1])
    k0, k1, w = _between(point[2] + length * way[2], field.shape[2], periods[2])
    return _mixed(
        _mixed(
            _mixed(field[i0, j0, k0], field[i0, j0, k1], w),
            _mixed(field[i0, j1, k0], field[i0, j1, k1], w),
            v,
        ),
        _mixed(
            _mixed(field[i1, j0, k0], field[i1, j0, k1], w),
            _mixed(field[i1, j1, k0], field[i1, j1, k1], w),
            v,
        ),
        u,
    )


@inlined
def _between(position: float, count: int, period: float) -> tuple[np.uint32, np.uint32, float]:
    """The indices below and above, and how far it is from the one to the other."""
    if period:
        position -= period * np.floor((position - 0.5) / period)
    position = min(max(position, 0.0), count - 1.0)
    below = int(position)
    return np.uint32(below), np.uint32(min(below + 1, count - 1)), position - below


@inlined
def _mixed(first: float, second: float, share: float) -> float:
    return first + share * (np.float64(second) - first)
