"""Fields and their derivatives on some cells, as values at the nodes of a Lagrange element."""

from typing import Any

import firedrake
import numpy as np

from ..geometry.points import Array
from ..sampling import as_fiat, tabulate


class CellNodes:
    """The nodes of a continuous scalar `space` in these `cells`. A field is (cell, node, ...)."""

    def __init__(self, space: Any, cells: Array) -> None:
        self.space, self.cells = space, cells
        self.element = as_fiat(space.finat_element)
        self._nodes = np.array([[*dual.get_point_dict()][0] for dual in self.element.dual_basis()])
        self._slopes = tabulate(self.element, 1, self._nodes).transpose(0, 2, 1)
        self.points = self.values(space.mesh().coordinates)
        jacobians = np.swapaxes(self._along_reference_axes(self.points), 2, 3)
        if np.allclose(jacobians, jacobians[:, :1], 0, 1e-12 * np.abs(jacobians).max(initial=0)):
            jacobians = jacobians[:, :1]
        self._inverses = np.linalg.inv(jacobians)
        self.volumes = np.abs(np.linalg.det(jacobians)).mean(axis=1) * self.element.ref_el.volume()

    def values(self, function: firedrake.Function) -> Array:
        """A Function of any polynomial element."""
        coefficients = function.dat.data_ro_with_halos[function.cell_node_map().values[self.cells]]
        basis = tabulate(as_fiat(function.function_space().finat_element), 0, self._nodes)
        return product(basis, coefficients)

    def gradient(self, field: Array) -> Array:
        """It adds a last axis, and is exact on affine cells."""
        slopes = self._along_reference_axes(field)
        flat = slopes.reshape(*slopes.shape[:3], np.prod(field.shape[2:], dtype=int))
        return (np.swapaxes(flat, 2, 3) @ self._inverses).reshape(*field.shape, slopes.shape[2])

    def _along_reference_axes(self, field: Array) -> Array:
        slopes = product(self._slopes.reshape(-1, len(self._nodes)), field)
        return slopes.reshape(len(field), *self._nodes.shape, *field.shape[2:])


def product(table: Array, field: Array) -> Array:
    """A table (point, node), or one for each cell, times a field (cell, node, ...)."""
    flat = field.reshape(*field.shape[:2], np.prod(field.shape[2:], dtype=int))
    return (table @ flat).reshape(len(field), table.shape[-2], *field.shape[2:])
