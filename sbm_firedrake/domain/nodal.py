"""Fields and their derivatives on some cells, as values at the nodes of a Lagrange element."""

from functools import cache
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..bridge.sampling import as_fiat, cell_values, tabulate
from ..geometry.points import Array


class CellNodes:
    """The nodes of a continuous scalar `space` in these `cells`. A field is (cell, node, ...)."""

    def __init__(self, space: Any, cells: Array) -> None:
        self.space, self.cells = space, cells
        self._element = space.finat_element
        self._nodes = reference_nodes(self._element)
        self._slopes = nodal_basis(self._element, self._element, 1).transpose(0, 2, 1)
        self.points = self.values(space.mesh().coordinates)
        jacobians = np.swapaxes(self._along_reference_axes(self.points), 2, 3)
        if np.allclose(jacobians, jacobians[:, :1], 0, 1e-12 * np.abs(jacobians).max(initial=0)):
            jacobians = jacobians[:, :1]
        self._inverses = np.linalg.inv(jacobians)
        self.volumes = np.abs(np.linalg.det(jacobians)).mean(axis=1) * self._element.cell.volume()

    def values(self, function: firedrake.Function) -> Array:
        """A Function of any polynomial element."""
        coefficients = function.dat.data_ro_with_halos[function.cell_node_map().values[self.cells]]
        return product(self.basis(function.function_space()), coefficients)

    def basis(self, space: Any) -> Array:
        """The basis functions (node, function) of any polynomial element."""
        return nodal_basis(space.finat_element, self._element)

    def gradient(self, field: Array) -> Array:
        """It adds a last axis, and is exact on affine cells."""
        slopes = self._along_reference_axes(field)
        flat = slopes.reshape(*slopes.shape[:3], np.prod(field.shape[2:], dtype=int))
        return (np.swapaxes(flat, 2, 3) @ self._inverses).reshape(*field.shape, slopes.shape[2])

    def values_transposed(self, field: Array, space: Any) -> Array:
        """What a linear functional of the `values` is on the nodes that this rank owns."""
        nodes = space.cell_node_map().values[self.cells]
        return summed(space, nodes, product(self.basis(space).T, field))

    def gradient_transposed(self, field: Array) -> Array:
        count, size = len(self._nodes), np.prod(field.shape[2:-1], dtype=int)
        flat = field.reshape(len(field), count, size, field.shape[-1])
        slopes = np.swapaxes(flat @ np.swapaxes(self._inverses, 2, 3), 2, 3)
        slopes = slopes.reshape(len(field), self._nodes.size, size)
        return product(self._slopes.reshape(-1, count).T, slopes).reshape(field.shape[:-1])

    def _along_reference_axes(self, field: Array) -> Array:
        slopes = product(self._slopes.reshape(-1, len(self._nodes)), field)
        return slopes.reshape(len(field), *self._nodes.shape, *field.shape[2:])


def summed(space: Any, nodes: Array, values: Array) -> Array:
    """At each node that this rank owns, the sum of the values that any rank has for it."""
    width, vector = space.block_size, space.dof_dset.layout_vec.duplicate()
    rows = width * space.dof_dset.scalar_lgmap.indices[nodes, None] + np.arange(width)
    vector.zeroEntries()
    vector.setValues(rows.astype(PETSc.IntType), values.ravel(), PETSc.InsertMode.ADD)
    vector.assemble()
    return vector.array_r.reshape(-1, *space.value_shape).copy()


def node_positions(space: Any) -> Array:
    """Of the nodes that this rank owns in a Lagrange space."""
    coordinates = space.mesh().coordinates
    basis = nodal_basis(coordinates.function_space().finat_element, space.finat_element)
    positions = np.empty((space.node_set.total_size, len(coordinates)))
    positions[space.cell_node_map().values_with_halo] = basis @ cell_values(coordinates, halo=True)
    return positions[: space.node_set.size]


def interpolated(expression: Any, like: Any) -> Array:
    """The values of an expression at the nodes that this rank owns in a Lagrange space."""
    make = firedrake.VectorFunctionSpace if expression.ufl_shape else firedrake.FunctionSpace
    space = make(like.mesh(), "Lagrange", like.ufl_element().degree())
    return firedrake.Function(space).interpolate(expression).dat.data_ro


def embedding(coarse: Any, fine: Any) -> PETSc.Mat:
    """The interpolation between two scalar Lagrange spaces on one mesh.

    Firedrake's enters each row once for every cell that has its node.
    """
    count, nodes = fine.node_set.size, fine.cell_node_map().values_with_halo
    places = np.empty(fine.node_set.total_size, dtype=int)
    places[nodes.ravel()] = np.arange(nodes.size)
    cell, node = np.divmod(places[:count], nodes.shape[1])
    weights = nodal_basis(coarse.finat_element, fine.finat_element)[node]
    columns = coarse.dof_dset.scalar_lgmap.indices[coarse.cell_node_map().values_with_halo[cell]]
    kept = np.abs(weights) > 1e-10
    starts = np.append(0, kept.sum(axis=1).cumsum()).astype(PETSc.IntType)
    sizes = (count, None), (coarse.node_set.size, None)
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns[kept], weights[kept]), comm=fine.comm)


@cache
def reference_nodes(element: Any) -> Array:
    return np.array([[*dual.get_point_dict()][0] for dual in as_fiat(element).dual_basis()])


@cache
def nodal_basis(element: Any, nodal_element: Any, order: int = 0) -> Array:
    return tabulate(as_fiat(element), order, reference_nodes(nodal_element))


def product(table: Array, field: Array) -> Array:
    """A table (point, node), or one for each cell, times a field (cell, node, ...)."""
    flat = field.reshape(*field.shape[:2], np.prod(field.shape[2:], dtype=int))
    return (table @ flat).reshape(len(field), table.shape[-2], *field.shape[2:])
