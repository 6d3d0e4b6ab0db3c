"""How the permeability changes when the surface moves."""

import numpy as np

from ...geometry.points import Array
from ..grid.box import batches
from ..grid.cells import ALPHA
from ..solvers.operators import Operators


def growth(
    operators: Operators, velocity: Array, pressure: Array, axis: int, voxel: Array
) -> float:
    """The derivative of the permeability as the surface moves into the solid, per voxel.

    By Hadamard's formula it is the integral of |σ|² over the surface, per volume of the box, for
    the shear σ = ∂ₙu. That is taken as (∫ t·σ)² / ∫ |σ|², with the traction t that Nitsche's terms
    exert, so that the error of σ enters squared. `voxel` is a voxel's size in the cells' units.
    """
    cells, element, facets = operators.cells, operators.element, operators.cells.facets
    velocity, pressure = operators.with_ghosts(velocity), operators.with_ghosts(pressure)
    sizes, slopes, totals = element.spacing, element.slopes / element.volume, np.zeros(2)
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
        products = _dot(traction, shear), -_dot(outward, normals) * _dot(shear, shear)
        totals += np.array(products) @ (np.sqrt(normals**2 @ voxel**2) / heights)
    mixed, square = cells.comm.allreduce(totals) / cells.grid.size
    return mixed**2 / square if square > 0 else 0.0


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("fi,fi->f", first, second)
