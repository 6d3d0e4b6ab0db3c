"""How the permeability changes when the surface moves."""

import numpy as np

from ..geometry.shape import Array
from .grid import batches
from .operators import Operators


def growth(
    operators: Operators, velocity: Array, pressure: Array, axis: int, voxel: Array
) -> float:
    """The derivative of the permeability as the surface moves into the solid, per voxel.

    By Hadamard's formula it is the integral of |∂ₙu|² over the surface, per volume of the box.
    `voxel` is a voxel's size in the units of the cells, like the rest.
    """
    cells, element, facets = operators.cells, operators.element, operators.cells.facets
    velocity, pressure = operators.with_ghosts(velocity), operators.with_ghosts(pressure)
    sizes, slopes, total = element.spacing, element.slopes / element.volume, 0.0
    for batch in batches(len(facets.cells), 2**12):
        nodes, normals = cells.nodes[facets.cells[batch]], facets.normals[batch]
        across = np.arange(len(nodes)), facets.faces[batch] // 2
        foot = np.einsum("fpi->fi", facets.shifts[batch]) / facets.shifts.shape[1]
        foot[across] += (facets.faces[batch] % 2 - 0.5) * sizes[across[1]]
        depths = -np.einsum("fi,fi->f", foot, normals)[:, None]
        # The gradient is best at the centre. The force carries it to the wall.
        force = np.eye(len(sizes))[axis] - pressure[nodes] @ slopes.T
        shear = np.einsum("fa,faj->fj", normals @ slopes, velocity.take(nodes, axis=0))
        shear += depths * force
        shear -= np.einsum("fi,fi->f", shear, normals)[:, None] * normals
        # The area of the true surface above each facet, times a voxel's size across it.
        swept = np.abs(normals[across]) / sizes[across[1]] * np.sqrt(normals**2 @ voxel**2)
        total += np.einsum("fi,fi->f", shear, shear) @ swept
    return cells.comm.allreduce(total) / cells.grid.size
