"""How the permeability changes when the surface moves."""

import itertools
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array, unit
from ..grid.box import Grid, batches, beside
from ..grid.cells import ALPHA
from ..solvers.operators import Operators


class Growth(NamedTuple):
    """The derivative of the permeability as the surface moves into the solid."""

    rate: float  # per voxel
    stretch: float = 1  # how many times more it is for each step of the scan's true resolution
    #: The scatter of the surface's mean move, if each row of voxels moves its crossing by ±1.
    scatter: float = 0
    #: How many crossings move as one, as they do on a wall along the grid.
    alike: float = 1
    #: What the porous phases dissipate, times the share of their voxels that lie at their edges.
    edges: float = 0


def growth(
    operators: Operators, velocity: Array, pressure: Array, axis: int, voxel: Array, step: Array
) -> Growth:
    """`voxel` and `step`, the true resolution, have a size for each axis, in the cells' units.

    By Hadamard's formula the rate is the integral of |σ|² over the surface, per volume of the box,
    for the shear σ = ∂ₙu. That is taken as (∫ t·σ)² / ∫ |σ|², with the traction t that Nitsche's
    terms exert, so that the error of σ enters squared.
    """
    cells, element, facets = operators.cells, operators.element, operators.cells.facets
    velocity, pressure = operators.with_ghosts(velocity), operators.with_ghosts(pressure)
    sizes, slopes, totals = element.spacing, element.slopes / element.volume, np.zeros(5)
    rows = _rows(len(sizes))
    tangents, along_rows = unit(rows * step), np.zeros(len(rows))
    on_faces, resolved = element.on_faces[..., 0].mean(axis=1), cells.resolved
    for batch in batches(len(facets.cells), 2**12):
        nodes, normals = cells.nodes[facets.cells[batch]], facets.normals[batch]
        faces, u = facets.faces[batch], velocity.take(nodes, axis=0)
        heights, outward = sizes[faces // 2], np.eye(len(sizes))[faces // 2]
        outward[faces % 2 == 0] *= -1
        d = np.einsum("fpi->fi", facets.shifts[batch]) / facets.shifts.shape[1]
        penalties = ALPHA / heights / resolved[facets.cells[batch]] ** 2
        weights = penalties[:, None] * (on_faces[faces] + d @ slopes) - outward @ slopes
        traction = np.einsum("fa,faj->fj", weights, u)

        # The gradient is best at the centre. The force carries it to the wall.
        depths = -_dot(d + outward * heights[:, None] / 2, normals)[:, None]
        force = np.eye(len(sizes))[axis] - pressure[nodes] @ slopes.T
        shear = np.einsum("fa,faj->fj", normals @ slopes, u) + depths * force
        shear -= _dot(shear, normals)[:, None] * normals
        weights = _dot(shear, shear) / heights
        per_area, per_voxel = -_dot(outward, normals) * weights, np.sqrt(normals**2 @ voxel**2)
        totals += (
            _dot(traction, shear) @ (per_voxel / heights),
            per_area @ per_voxel,
            per_area @ np.sqrt(normals**2 @ step**2),
            weights**2 @ (step[faces // 2] * heights),
            weights.sum(),
        )
        along_rows += weights @ (np.abs(normals @ tangents.T) < 0.01)
    mixed, square, stepped, variance, weight = cells.comm.allreduce(totals)
    if square <= 0:
        return Growth(0.0)
    # Where the surface runs along a row of voxels, the image repeats all along the box.
    lengths = np.where(rows, cells.grid.counts * sizes / step, np.inf).min(axis=1)
    repeats = np.sort(lengths * (cells.comm.allreduce(along_rows) / weight) ** 2).clip(1)
    scatter = np.sqrt(variance * step.prod() / element.volume) / stepped
    alike = repeats[1 - len(sizes) :].prod()
    return Growth(mixed**2 / square / cells.grid.size, stepped / square, scatter, alike)


def at_edges(grid: Grid, permeabilities: Array, flowing: Array, velocity: Array) -> float:
    """The mean of |u|²/K over the box, times the share of porous cells that touch another phase.

    `velocity` has a column for each cell of the slab that `flowing` marks.
    """
    padded, is_edge = grid.padded(permeabilities, np.nan), np.zeros_like(flowing)
    for axis, step in itertools.product(range(grid.dimension), (-1, 1)):
        is_edge |= np.abs(beside(padded, axis, step) - permeabilities) > 0
    k = permeabilities.transpose(grid.order)[flowing.transpose(grid.order)]
    power = (velocity[:, k > 0].astype(float) ** 2 / k[k > 0]).sum()
    counts = np.count_nonzero(is_edge & flowing & (permeabilities > 0)), np.count_nonzero(k)
    power, edges, porous = grid.comm.allreduce(np.array([power, *counts]))
    return power / grid.size * edges / max(porous, 1)


def _rows(dimension: int) -> Array:
    """The directions from a voxel to those that it touches, without their opposites."""
    return np.array(list(itertools.product((-1, 0, 1), repeat=dimension)))[: 3**dimension // 2]


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("fi,fi->f", first, second)
