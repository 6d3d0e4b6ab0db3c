"""The volume of fluid in cells that the boundary may cut, without the shift.

A cell is halved until the shape's level is nearly linear in each piece, which a plane then cuts.
"""

from math import factorial

import numpy as np

from ..geometry.points import Array
from ..geometry.search import lattice, map_to_cells
from ..geometry.shape import Shape

#: The most times that a cell is halved, and how many cells are taken at once.
HALVINGS, BATCH = 3, 1024
#: A level is linear if it departs from that by less than this share of its range.
LINEAR = 0.02


def fluid_volume(solid: Shape, cells: Array, halvings: int = HALVINGS) -> float:
    """That in cells with these corners."""
    if not 0 < len(cells) <= BATCH:
        batches = (cells[first : first + BATCH] for first in range(0, len(cells), BATCH))
        return sum(fluid_volume(solid, batch, halvings) for batch in batches)
    dimension = cells.shape[2]
    signs = lattice((-1, 1), dimension)
    vertices, numbers = np.unique(cells.reshape(-1, dimension), axis=0, return_inverse=True)
    at_corners = solid.level(vertices)[numbers].reshape(cells.shape[:2])
    at_centres = solid.level(cells.mean(axis=1))
    # This mean is exact for a quadratic. A rise is the change along one edge.
    means = (at_corners.mean(axis=1) + 2 * at_centres) / 3
    rises = 2 * at_corners @ signs / len(signs)
    levels = np.column_stack([at_corners, at_centres])
    misfits = np.abs(at_corners - means[:, None] - rises @ signs.T / 2).max(axis=1)
    ranges = np.ptp(levels, axis=1)
    is_uncut = np.abs(levels).min(axis=1) > ranges
    is_done = is_uncut | (misfits <= LINEAR * ranges) | (halvings == 0)

    shares = np.where(is_uncut, means > 0, _positive_share(means, rises))
    halves = (signs[:, None] + signs + 2).reshape(1, -1, dimension) / 4
    pieces = map_to_cells(cells[~is_done], halves).reshape(-1, *cells.shape[1:])
    in_pieces = fluid_volume(solid, pieces, halvings - 1)
    return float(shares[is_done] @ volumes(cells[is_done])) + in_pieces


def _positive_share(means: Array, rises: Array) -> Array:
    """Of the unit cube, for linear functions. The formula divides by each rise."""
    dimension, steepest = rises.shape[1], np.abs(rises).max(axis=1, keepdims=True) + 1e-300
    rises, signs = np.maximum(np.abs(rises) / steepest, 1e-3), lattice((-1, 1), dimension)
    means = np.clip(means[:, None], -2 * steepest, 2 * steepest) / steepest
    powers = np.maximum(means + rises @ signs.T / 2, 0) ** dimension
    return powers @ signs.prod(axis=1) / (factorial(dimension) * rises.prod(axis=1))


def volumes(cells: Array) -> Array:
    """By Gauss's rule, which is exact for a multilinear map."""
    dimension = cells.shape[2]
    points = 0.5 + lattice((-1, 1), dimension) / np.sqrt(12)
    edges = [
        map_to_cells(cells, (points + step)[None]) - map_to_cells(cells, points[None])
        for step in np.eye(dimension)
    ]
    return np.abs(np.linalg.det(np.stack(edges, axis=2))).mean(axis=1)
