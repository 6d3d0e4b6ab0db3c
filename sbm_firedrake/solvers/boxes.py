"""Products with the viscous matrix that do not read it, where the cells are boxes."""

from functools import cache
from typing import Any

import firedrake
import numba
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..domain import cells
from ..geometry.points import Array
from ..workarounds import assemble_directly, repeat_for_components
from .preconditioner import Context
from .subspace import Operator

#: So many cells pass through one dense product, which then stays in the cache.
BATCH = 32


def by_cells(matrix: PETSc.Mat, rows: Array | bool = True) -> PETSc.Mat:
    """A quicker view of the matrix if its `Context` allows one, or else the matrix itself.

    Only the stored `rows` in this mask need be right. The entries must not change afterwards.
    """
    context = Context.of(matrix)
    if not (context and context.scalar and context.viscosity and context.domain):
        return matrix
    if context.domain.cell_kind != "aligned":
        return matrix
    operator = Operator(matrix, context.scalar, context.space)
    product = BoxProduct(operator, context.viscosity, rows)
    view = PETSc.Mat().createPython(matrix.getSizes(), product, comm=matrix.comm)
    view.setBlockSize(context.space.block_size)
    context.attach(view.setUp())
    return view


class BoxProduct:
    """On a box, μ∇u·∇v is a weighted sum of one small matrix for each axis.

    The rows that this sum gets wrong, such as those with facet terms, are found by a trial product
    and are taken from the stored matrix.
    """

    def __init__(self, operator: Operator, viscosity: float, rows: Array | bool) -> None:
        space, stored, repeats = operator.space, operator.stored, operator.repeats
        self._matrix, self._components = operator.matrix, (0,) * repeats
        self._nodes = space.cell_node_map().values.astype(np.uint32)
        self._tables, self._weights = _terms(space, viscosity)
        self._fixed = np.flatnonzero(np.repeat(operator.fixed_rows(), repeats))
        ghosts = space.dof_dset.scalar_lgmap.indices[space.node_set.size :]
        self._x = PETSc.Vec().createGhost(ghosts, self._matrix.getSizes()[0], repeats, stored.comm)
        self._y = self._x.duplicate()

        probe, exact = self._matrix.createVecs()
        probe.array_w[:] = 1 + np.random.default_rng(0).random(probe.getLocalSize())
        self._matrix.mult(probe, exact)
        errors = np.abs(self._sum(probe).array_r - exact.array_r).reshape(-1, repeats)
        wrong = rows & (errors.max(axis=1) > 1e-12 * np.abs(stored.getDiagonal().array_r))
        self._entries = np.flatnonzero(np.repeat(wrong, repeats))
        self._rows = repeat_for_components(operator.rows(wrong), repeats)
        self._product = self._rows.createVecLeft()

    @PETSc.Log.EventDecorator("SBMBoxProduct")
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._sum(x).copy(y)
        self._rows.mult(x, self._product)
        y.array[self._entries] = self._product.array_r

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multTranspose(x, y)

    @PETSc.Log.EventDecorator("SBMBoxSum")
    def _sum(self, x: PETSc.Vec) -> PETSc.Vec:
        x.copy(self._x)
        self._x.array[self._fixed] = 0
        self._x.ghostUpdate()
        with self._x.localForm() as source, self._y.localForm() as target:
            target.zeroEntries()
            terms = self._nodes, self._tables, self._weights
            _add_cells(*terms, source.array, target.array, self._components)
        self._y.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._y


def _terms(space: Any, viscosity: float) -> tuple[Array, Array]:
    """Matrices (term, node, node) and weights (cell, term). Equal cells need only one term."""
    mesh = space.mesh()
    sides = _sides(mesh)
    weights = viscosity * sides.prod(axis=1, keepdims=True) / sides**2
    tables = _unit_matrices(mesh.geometric_dimension, space.ufl_element().degree())
    if len(weights) and np.allclose(weights, weights[0], rtol=1e-13, atol=0):
        return np.tensordot(weights[:1], tables, 1), np.ones((len(weights), 1))
    return tables, weights


def _sides(mesh: Any) -> Array:
    """The lengths (cell, axis) along the axes of the reference cell."""
    corners = cells.corners(mesh)
    ends = 2 ** np.arange(mesh.geometric_dimension)[::-1]
    return np.linalg.norm(corners[:, ends] - corners[:, :1], axis=2)


@cache
def _unit_matrices(dimension: int, degree: int) -> Array:
    """∫ ∂u ∂v on the reference cell, for the derivative along each of its axes."""
    if dimension == 2:
        mesh = firedrake.UnitSquareMesh(1, 1, quadrilateral=True, comm=MPI.COMM_SELF)
    else:
        mesh = firedrake.UnitCubeMesh(1, 1, 1, hexahedral=True, comm=MPI.COMM_SELF)
    space, along = (
        firedrake.FunctionSpace(mesh, "Lagrange", degree),
        firedrake.Constant([0] * dimension),
    )
    u, v = (
        firedrake.dot(along, firedrake.grad(f(space)))
        for f in (firedrake.TrialFunction, firedrake.TestFunction)
    )
    (nodes,), (corners,), matrices = space.cell_node_map().values, cells.corners(mesh), []
    for axis in reversed(range(dimension)):
        along.assign(corners[2**axis] - corners[0])
        matrix = assemble_directly(u * v * firedrake.dx(degree=2 * degree), mat_type="aij")
        matrices.append(matrix.petscmat.getValues(nodes, nodes))
    return np.array(matrices)


@numba.njit(cache=True, fastmath=True)
def _add_cells(
    nodes: Array, tables: Array, weights: Array, x: Array, y: Array, components: tuple[int, ...]
) -> None:
    """`components` is a tuple, so that the compiler knows its length."""
    size, width = nodes.shape[1], len(components)
    source, target = x.reshape(-1, width), y.reshape(-1, width)
    values, results = np.zeros((size, BATCH * width)), np.empty((size, BATCH * width))
    for first in range(0, len(nodes), BATCH):
        batch = nodes[first : first + BATCH]
        for cell in range(len(batch)):
            for i in range(size):
                node = batch[cell, i]
                for k in range(width):
                    values[i, width * cell + k] = source[node, k]
        for term in range(len(tables)):
            np.dot(tables[term], values, results)
            for cell in range(len(batch)):
                weight = weights[first + cell, term]
                for i in range(size):
                    node = batch[cell, i]
                    for k in range(width):
                        target[node, k] += weight * results[i, width * cell + k]
