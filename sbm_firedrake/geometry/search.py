"""Decide whether a function is positive on the whole of a cell.

A cell is given by its 2^dim corners in tensor order, so that it is the multilinear image of the
unit cube. A simplex repeats some of its vertices.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .points import Array

#: A boundary closer to a cell than this fraction of its radius touches it.
TOUCHING = 1e-9


class Lowest(NamedTuple):
    """The outcome of the search, for each cell."""

    clear: Array  # the function is positive on the whole cell
    touching: Array  # its lowest value is zero, to rounding
    points: Array  # where the lowest value was seen


def lattice(values: tuple[float, ...], dimension: int) -> Array:
    """All points whose coordinates are among `values`, in tensor order."""
    return np.array(list(itertools.product(values, repeat=dimension)), dtype=float)


def map_to_cells(cells: Array, reference: Array) -> Array:
    """Map points (cell, point, dim) of the unit cube into their cells."""
    weights = np.ones((*reference.shape[:2], 1))
    for t in np.moveaxis(reference, -1, 0):
        pair = np.stack([1 - t, t], axis=-1)
        count = 2 * weights.shape[-1]
        weights = (weights[..., None] * pair[..., None, :]).reshape(*t.shape, count)
    return weights @ cells


def lowest_level(level: Callable[[Array], Array], cells: Array, bounds_distance: bool) -> Lowest:
    """Minimise `level` over each cell, as far as it takes to know the sign of the minimum.

    Testing vertices is not enough: a circle can bulge through an edge, and a plate can pass
    between them. So the cells near the boundary get a pattern search, whose stencil halves at
    each step. A cell leaves it once the minimum is negative or out of the stencil's reach.
    """
    dimension = cells.shape[-1]

    def sample(points: Array) -> Array:
        return level(points.reshape(-1, dimension)).reshape(points.shape[:-1])

    centres = np.einsum("cvi->ci", cells) / cells.shape[1]
    spokes = cells - centres[:, None]
    radii = np.sqrt(np.einsum("cvi,cvi->vc", spokes, spokes, order="C").max(axis=0))
    lowest = level(centres)
    tolerance = TOUCHING * radii + 1e-14 * np.einsum("ci->c", np.abs(centres))
    if bounds_distance:
        reach = radii
    else:
        values = np.column_stack([lowest, sample(cells)])
        lowest, spread = values.min(axis=1), np.ptp(values, axis=1)
        corner = values.argmin(axis=1)
        centres[corner > 0] = cells[corner > 0, corner[corner > 0] - 1]
        reach, tolerance = 2 * spread, tolerance * spread / radii

    clear = lowest > reach + tolerance
    pending = np.flatnonzero(~clear & (lowest >= -tolerance))
    stencil, best = lattice((0, -1, 1), dimension), np.full((len(pending), dimension), 0.5)
    step = 0.5
    while len(pending) and step > TOUCHING / 8:
        reference = np.clip(best[:, None] + step * stencil, 0, 1)
        points = map_to_cells(cells[pending], reference)
        values = sample(points)
        pick = np.arange(len(pending)), values.argmin(axis=1)
        lowest[pending], centres[pending] = values[pick], points[pick]
        reach = 2 * (step * radii[pending] if bounds_distance else np.ptp(values, axis=1))
        margin = values[pick] - tolerance[pending]
        clear[pending] = margin > reach
        undecided = (margin > 0) & (margin <= reach)
        pending, best, step = pending[undecided], reference[pick][undecided], step / 2
    return Lowest(clear, ~clear & (lowest >= -tolerance), centres)
