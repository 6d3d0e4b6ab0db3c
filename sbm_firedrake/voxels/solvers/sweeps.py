"""The loops over the rows of a symmetric matrix, for all components of a velocity in one pass.

The matrix is its `diagonal`, and the rows of its strictly lower part: `starts`, `columns` and
`values`. `fixed` has a bit for each component that is held at zero.
"""

import numpy as np

from ...geometry.points import Array
from .kernels import Sized, compiled


@compiled
def split(
    starts: Array, columns: Array, values: Array, first: int
) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """Of a rank's rows: the lower part, the diagonal, and the entries in other ranks' columns."""
    rows = len(starts) - 1
    lower, others = np.zeros(rows + 1, dtype=np.int64), 0
    for row in range(rows):
        count = 0
        for entry in range(starts[row], starts[row + 1]):
            count += first <= columns[entry] < first + row
            others += not first <= columns[entry] < first + rows
        lower[row + 1] = lower[row] + count
    lower_columns, lower_values = np.empty(lower[-1], dtype=np.uint32), np.empty(lower[-1])
    diagonal, remote = np.zeros(rows), np.empty(others, dtype=np.int64)
    place = others = 0
    for row in range(rows):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry] - first
            if not 0 <= column < rows:
                remote[others] = entry
                others += 1
            elif column == row:
                diagonal[row] = values[entry]
            elif column < row:
                lower_columns[place], lower_values[place] = column, values[entry]
                place += 1
    return (lower.astype(np.uint32), lower_columns, lower_values), diagonal, remote


@compiled
def multiply(
    starts: Array, columns: Array, values: Array, diagonal: Array, x: Array, y: Array, axes: Sized
) -> None:
    """y = A x"""
    last = len(axes) - 1
    for row in range(len(diagonal)):
        x0, x1, x2 = x[row, 0], x[row, 1], x[row, last]
        y0, y1, y2 = diagonal[row] * x0, diagonal[row] * x1, diagonal[row] * x2
        for entry in range(starts[row], starts[row + 1]):
            column, value = columns[entry], values[entry]
            y0, y1, y2 = _gathered(y0, y1, y2, value, x, column, axes)
            _scatter(x0, x1, x2, value, y, column, axes)
        y[row, last], y[row, 0], y[row, 1] = y2, y0, y1


@compiled
def forward(
    starts: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    inverse: Array,
    fixed: Array,
    b: Array,
    x: Array,
    residual: Array,
    axes: Sized,
) -> None:
    """A forward Gauss-Seidel sweep from zero, and the residual that it leaves."""
    last = len(axes) - 1
    for row in range(len(diagonal)):
        r0, r1, r2 = b[row, 0], b[row, 1], b[row, last]
        for entry in range(starts[row], starts[row + 1]):
            r0, r1, r2 = _gathered(r0, r1, r2, -values[entry], x, columns[entry], axes)
        x0, x1, x2 = _step(r0, r1, r2, inverse[row], fixed[row])
        x[row, last], x[row, 0], x[row, 1] = x2, x0, x1
        residual[row, last] = r2 - diagonal[row] * x2
        residual[row, 0], residual[row, 1] = r0 - diagonal[row] * x0, r1 - diagonal[row] * x1
        for entry in range(starts[row], starts[row + 1]):
            _scatter(x0, x1, x2, -values[entry], residual, columns[entry], axes)


@compiled
def backward(
    starts: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    inverse: Array,
    fixed: Array,
    b: Array,
    x: Array,
    axes: Sized,
) -> None:
    """A backward Gauss-Seidel sweep on x, which spoils b."""
    last = len(axes) - 1
    for row in range(len(diagonal) - 1, -1, -1):
        r0, r1, r2 = _gathered(b[row, 0], b[row, 1], b[row, last], -diagonal[row], x, row, axes)
        # Backwards here too, which the processor prefetches better.
        for back in range(starts[row + 1] - starts[row]):
            place = np.uint64(starts[row + 1] - 1 - back)
            r0, r1, r2 = _gathered(r0, r1, r2, -values[place], x, columns[place], axes)
        x0, x1, x2 = _step(r0, r1, r2, inverse[row], fixed[row])
        x0, x1, x2 = _gathered(x0, x1, x2, 1.0, x, row, axes)
        x[row, last], x[row, 0], x[row, 1] = x2, x0, x1
        for entry in range(starts[row], starts[row + 1]):
            _scatter(x0, x1, x2, -values[entry], b, columns[entry], axes)


@compiled
def restrict(
    starts: Array, parents: Array, weights: Array, fine: Array, coarse: Array, axes: Sized
) -> None:
    """Add each fine value, times its weight, to its parents."""
    for row in range(len(weights)):
        x0, x1, x2 = fine[row, 0], fine[row, 1], fine[row, len(axes) - 1]
        for entry in range(starts[row], starts[row + 1]):
            _scatter(x0, x1, x2, weights[row], coarse, parents[entry], axes)


@compiled
def prolong(
    starts: Array, parents: Array, weights: Array, coarse: Array, fine: Array, axes: Sized
) -> None:
    """Add the values of its parents, times its weight, to each fine value."""
    last = len(axes) - 1
    for row in range(len(weights)):
        x0, x1, x2 = fine[row, 0], fine[row, 1], fine[row, last]
        for entry in range(starts[row], starts[row + 1]):
            x0, x1, x2 = _gathered(x0, x1, x2, weights[row], coarse, parents[entry], axes)
        fine[row, last], fine[row, 0], fine[row, 1] = x2, x0, x1


@compiled
def lattice_parents(vertices: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """The corners of each vertex's coarse cell, face or edge. `below` and `above` hold, for each
    axis and each index along it, that axis's term in the corners' numbers."""
    starts = np.zeros(len(vertices) + 1, dtype=np.int64)
    for row in range(len(vertices)):
        count = 1
        for axis in range(len(below)):
            count <<= below[axis, vertices[row, axis]] != above[axis, vertices[row, axis]]
        starts[row + 1] = starts[row] + count
    parents = np.zeros(starts[-1], dtype=below.dtype)
    for row in range(len(vertices)):
        start, count = starts[row], 1
        for axis in range(len(below)):
            low, high = below[axis, vertices[row, axis]], above[axis, vertices[row, axis]]
            for entry in range(start, start + count):
                if low != high:
                    parents[entry + count] = parents[entry] + high
                parents[entry] += low
            count <<= low != high
    return starts, parents


# Three scalars stay in registers, as an array would not. In 2D the third is never used.
Triple = tuple[float, float, float]


@compiled
def _gathered(
    s0: float, s1: float, s2: float, factor: float, x: Array, row: int, axes: Sized
) -> Triple:
    return s0 + factor * x[row, 0], s1 + factor * x[row, 1], s2 + factor * x[row, len(axes) - 1]


@compiled
def _scatter(
    x0: float, x1: float, x2: float, factor: float, y: Array, row: int, axes: Sized
) -> None:
    y[row, 0] += factor * x0
    y[row, 1] += factor * x1
    if len(axes) == 3:
        y[row, 2] += factor * x2


@compiled
def _step(r0: float, r1: float, r2: float, inverse: float, fixed: int) -> Triple:
    return (
        0.0 if fixed & 1 else inverse * r0,
        0.0 if fixed & 2 else inverse * r1,
        0.0 if fixed & 4 else inverse * r2,
    )
