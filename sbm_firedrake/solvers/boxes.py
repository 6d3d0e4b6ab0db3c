"""Products with the viscous matrix that do not read it, where the cells are boxes in 3D."""

from functools import cache
from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..domain import cells
from ..geometry.points import Array
from ..workarounds import repeat_for_components
from .preconditioner import Context
from .subspace import Operator


def by_cells(matrix: PETSc.Mat, rows: Array | bool = True) -> PETSc.Mat:
    """A quicker view of the matrix if its `Context` allows one, or else the matrix itself.

    Only the stored `rows` in this mask need be right. The entries must not change afterwards.
    """
    context = Context.of(matrix)
    if not (context and context.scalar and context.viscosity and context.domain):
        return matrix
    if context.domain.cell_kind != "aligned" or context.domain.dimension != 3:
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
        self._matrix = operator.matrix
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
        self.rows = repeat_for_components(operator.rows(wrong), repeats)
        self._product = self.rows.createVecLeft()

    @PETSc.Log.EventDecorator("SBMBoxProduct")
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._sum(x).copy(y)
        self.rows.mult(x, self._product)
        y.array[self._entries] = self._product.array_r

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multTranspose(x, y)

    def _sum(self, x: PETSc.Vec) -> PETSc.Vec:
        from .box_kernel import add_cells  # Numba is slow to import, and most solves do without

        x.copy(self._x)
        self._x.array[self._fixed] = 0
        self._x.ghostUpdate()
        with self._x.localForm() as source, self._y.localForm() as target:
            target.zeroEntries()
            add_cells(self._nodes, self._tables, self._weights, source.array, target.array)
        self._y.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._y


def _terms(space: Any, viscosity: float) -> tuple[Array, Array]:
    """Matrices (term, node, node) and weights (cell, term). Equal cells need only one term."""
    sides = np.linalg.norm(_sides(space.mesh()), axis=2)
    weights = viscosity * sides.prod(axis=1, keepdims=True) / sides**2
    tables = _unit_matrices(space.ufl_element().degree())
    if len(weights) and np.allclose(weights, weights[0], rtol=1e-13, atol=0):
        return np.tensordot(weights[:1], tables, 1), np.ones((len(weights), 1))
    return tables, weights


def _sides(mesh: Any) -> Array:
    """The edges (cell, axis, dim) along the axes of the reference cell."""
    corners = cells.corners(mesh)
    return corners[:, [4, 2, 1]] - corners[:, :1]


@cache
def _unit_matrices(degree: int) -> Array:
    """∫ ∂u ∂v on the reference cell, for the derivative along each of its axes."""
    mesh = firedrake.UnitCubeMesh(1, 1, 1, hexahedral=True, comm=MPI.COMM_SELF)
    space = firedrake.FunctionSpace(mesh, "Lagrange", degree)
    u, v = firedrake.TrialFunction(space), firedrake.TestFunction(space)
    along = firedrake.Constant([0, 0, 0])
    form = ufl.dot(along, ufl.grad(u)) * ufl.dot(along, ufl.grad(v)) * ufl.dx(degree=2 * degree)
    nodes, matrices = space.cell_node_map().values[0], []
    for side in _sides(mesh)[0]:
        along.assign(side)
        matrices.append(firedrake.assemble(form, mat_type="aij").petscmat.getValues(nodes, nodes))
    return np.array(matrices)
