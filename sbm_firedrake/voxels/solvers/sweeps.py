"""The loops over the rows of a symmetric matrix, for all components of a field in one pass.

The matrix is its `diagonal`, and the rows of its strictly lower part: `starts`, `columns` and
`values`. A row of the sweeps' own arrays has `lanes` numbers, and one of the others `components`.
"""

import numpy as np

from ...geometry.points import Array
from ..grid.lanes import Sized, add, compiled, load, store

#: `starts`, `columns`, `values` and `diagonal`
Symmetric = tuple[Array, Array, Array, Array]
#: For each row: the inverse of its diagonal, and a bit for each component that is held at zero.
#: Then for each such pattern of bits, a one for each component that is free.
Steps = tuple[Array, Array, Array]
#: For each fine node: where its parents start, those, and its weight.
Parents = tuple[Array, Array, Array]


def split(starts: Array, columns: Array, values: Array) -> Symmetric:
    """H + Hᵀ, from the rows of a lower triangular H, with the values in single precision.

    The diagonal stays double, and takes up what they lose. So each row keeps its sum, and the
    energy of even the smoothest field changes only in the eighth digit.
    """
    # NumPy asks for huge pages, which Numba does not, and it can shorten an array with no copy.
    kept, diagonal = np.zeros(len(starts), np.uint32), np.zeros(len(starts) - 1)
    entries = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.float32)
    _split(starts, columns, values, (kept, *entries, diagonal))
    for part in entries:
        part.resize(kept[-1], refcheck=False)
    return kept, *entries, diagonal


@compiled
def _split(starts: Array, columns: Array, values: Array, matrix: Symmetric) -> None:
    (kept, kept_columns, kept_values, diagonal), place = matrix, 0
    for row in range(len(diagonal)):
        for entry in range(starts[row], starts[row + 1]):
            column, value = columns[entry], values[entry]
            if column != row and abs(value) > 1e-12 * diagonal[column]:
                kept_columns[place], kept_values[place] = column, value
                value -= kept_values[place]
                place += 1
            diagonal[row] += value
            diagonal[column] += value
        kept[row + 1] = place


@compiled
def multiply(matrix: Symmetric, x: Array, y: Array, components: Sized) -> None:
    """y = A x"""
    starts, columns, values, diagonal = matrix
    for row in range(len(diagonal)):
        own = load(x, (row,), components)
        total = diagonal[row] * own
        for entry in range(starts[row], starts[row + 1]):
            column, value = (columns[entry],), values[entry]
            total = total + value * load(x, column, components)
            add(y, column, components, value * own)
        store(y, (row,), components, total)


@compiled
def forward(
    matrix: Symmetric,
    steps: Steps,
    b: Array,
    x: Array,
    residual: Array,
    components: Sized,
    lanes: Sized,
) -> None:
    """A forward Gauss-Seidel sweep from zero, and the residual that it leaves."""
    (starts, columns, values, diagonal), (inverse, fixed, free) = matrix, steps
    for row in range(len(diagonal)):
        store(residual, (row,), lanes, load(b, (row,), components))
        rest = load(residual, (row,), lanes)
        for entry in range(starts[row], starts[row + 1]):
            rest = rest - values[entry] * load(x, (columns[entry],), lanes)
        new = inverse[row] * load(free, (fixed[row],), lanes) * rest
        store(x, (row,), lanes, new)
        store(residual, (row,), lanes, rest - diagonal[row] * new)
        for entry in range(starts[row], starts[row + 1]):
            add(residual, (columns[entry],), lanes, -values[entry] * new)


@compiled
def backward(
    matrix: Symmetric,
    steps: Steps,
    b: Array,
    x: Array,
    more: Array,
    out: Array,
    components: Sized,
    lanes: Sized,
) -> None:
    """A backward Gauss-Seidel sweep from x to `out`, for the load b + `more`. It spoils `more`."""
    (starts, columns, values, diagonal), (inverse, fixed, free) = matrix, steps
    for row in range(len(diagonal) - 1, -1, -1):
        old = load(x, (row,), lanes)
        rest = -diagonal[row] * old
        for entry in range(starts[row], starts[row + 1]):
            rest = rest - values[entry] * load(x, (columns[entry],), lanes)
        add(more, (row,), lanes, load(b, (row,), components))
        rest = rest + load(more, (row,), lanes)
        new = old + inverse[row] * load(free, (fixed[row],), lanes) * rest
        store(out, (row,), components, new)
        for entry in range(starts[row], starts[row + 1]):
            add(more, (columns[entry],), lanes, -values[entry] * new)


@compiled
def restrict(family: Parents, fine: Array, coarse: Array, lanes: Sized) -> None:
    """Add each fine value, times its weight, to its parents."""
    starts, parents, weights = family
    for row in range(len(fine)):
        share = weights[row] * load(fine, (row,), lanes)
        for entry in range(starts[row], starts[row + 1]):
            add(coarse, (parents[entry],), lanes, share)


@compiled
def prolong(family: Parents, coarse: Array, fine: Array, lanes: Sized) -> None:
    """Add the values of its parents, times its weight, to each fine value."""
    starts, parents, weights = family
    for row in range(len(fine)):
        total = load(fine, (row,), lanes)
        for entry in range(starts[row], starts[row + 1]):
            total = total + weights[row] * load(coarse, (parents[entry],), lanes)
        store(fine, (row,), lanes, total)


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
