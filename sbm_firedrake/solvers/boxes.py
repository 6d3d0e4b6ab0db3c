"""The blocks of a Stokes matrix where the cells are boxes in 3D. Only facet terms are stored."""

from functools import cached_property
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc
from pyop2 import op2

from ..bridge.sampling import cell_values
from ..bridge.sparsity import global_nodes, preallocate
from ..bridge.workarounds import repeat_for_components
from ..domain.nodal import summed
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from .box_kernel import CellLoop, coupling_loops, laplacians, viscous_loop, viscous_weights
from .preconditioner import Context
from .subspace import matrix_rows

#: With fewer velocity unknowns, stored matrices stay in the cache and are as quick.
LEAST_ROWS = 20_000
#: The cells' matrices are formed in batches of about this many entries.
BATCH = 2**20


def has_boxes(domain: SurrogateDomain, velocities: Any) -> bool:
    """Whether the cells are boxes in 3D, and enough of them to pay."""
    is_boxes = domain.cell_kind == "aligned" and domain.dimension == 3
    return is_boxes and velocities.dim() >= LEAST_ROWS


def is_by_cells(matrix: PETSc.Mat) -> bool:
    is_python = matrix.getType() == PETSc.Mat.Type.PYTHON
    return is_python and isinstance(matrix.getPythonContext(), BoxProduct)


def box_couplings(space: Any, gradient: PETSc.Mat, divergence: PETSc.Mat) -> list[PETSc.Mat]:
    """B₁ᵀ and B₂, given their facet terms."""
    loops = coupling_loops(*(part.collapse() for part in space))
    pairs = zip(loops, (gradient, divergence), strict=True)
    return [BoxProduct(loop, facets).as_matrix() for loop, facets in pairs]


class BoxProduct:
    """The cells' terms plus the stored `facets`, between two diagonal matrices.

    Only the rows of `facets` in the mask `rows` need be right.
    """

    def __init__(self, loop: CellLoop, facets: PETSc.Mat, rows: Array | bool = True) -> None:
        self._loop = loop
        self._left: Array | float = 1.0
        self._right: Array | float = 1.0
        repeats = loop.y.dataset.layout_vec.getSize() // facets.getSize()[0]
        rows = rows & _has_entries(facets)
        self._entries = np.flatnonzero(np.repeat(rows, repeats))
        self._facets = repeat_for_components(matrix_rows(facets, rows), repeats)
        self._product = self._facets.createVecLeft()

    def as_matrix(self) -> PETSc.Mat:
        rows, columns = (dat.dataset.layout_vec for dat in (self._loop.y, self._loop.x))
        matrix = PETSc.Mat().createPython((rows.sizes, columns.sizes), self, comm=rows.comm)
        matrix.setBlockSizes(rows.block_size, columns.block_size)
        return matrix.setUp()

    def diagonalScale(self, _: PETSc.Mat, left: PETSc.Vec, right: PETSc.Vec) -> None:
        self._left = self._left * (left.array_r if left else 1)
        self._right = self._right * (right.array_r if right else 1)

    @PETSc.Log.EventDecorator("SBMBoxProduct")
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        np.multiply(self.unscaled(x.array_r, self._right), self._left, out=y.array_w)

    def unscaled(self, x: Array, factors: Array | float = 1.0) -> Array:
        """The product with `factors` times x. The next one overwrites it."""
        loop = self._loop
        np.multiply(x, factors, out=loop.x.data_wo.reshape(-1))
        # A halo moves only while its sender is in MPI. Within the loop, the ranks would take turns.
        loop.x.global_to_local_begin(op2.READ)
        with loop.x.vec_ro as vector:
            self._facets.mult(vector, self._product)
        loop.x.global_to_local_end(op2.READ)
        loop.y.zero()
        loop.run()
        result = loop.y.data.reshape(-1)
        result[self._entries] += self._product.array_r
        return result


class BoxMatrix:
    """A = μ∇u:∇v on boxes, plus the scalar matrix `facets`. It stands in for `ConstrainedMatrix`.

    The components are `fixed` alike.
    """

    def __init__(self, facets: PETSc.Mat, fixed: Array, space: Any, viscosity: float) -> None:
        entries = BoxEntries(facets, fixed[:, 0], space, viscosity)
        self._product = ViscousProduct(entries)
        self.fixed, self.scale = fixed.ravel(), entries.scale
        self.matrix = self._product.as_matrix()
        scalar = PETSc.Mat().createPython(facets.getSizes(), entries, comm=facets.comm)
        self.context = Context(space, scalar.setUp())
        self.context.attach(self.matrix)

    def lift(self, load: Array, values: Array) -> None:
        """Move the fixed `values` to the right-hand side `load`. Their own rows become zero."""
        load -= self._product.unscaled(values, self.fixed)
        load[self.fixed] = 0


class BoxEntries:
    """The scalar matrix of a `BoxMatrix`, whose entries are worked out when they are asked for."""

    def __init__(self, facets: PETSc.Mat, fixed: Array, space: Any, viscosity: float) -> None:
        self.facets, self.fixed, self.space, self.viscosity = facets, fixed, space, viscosity
        degree = space.ufl_element().degree()
        self._scalars = scalars = firedrake.FunctionSpace(space.mesh(), "Lagrange", degree)
        self._weights, self._tables = viscosity * viscous_weights(space), laplacians(space)
        self.loop = viscous_loop(space, self._weights)
        by_cell = self._weights @ np.einsum("aii->ai", self._tables)
        diagonal = summed(scalars, scalars.cell_node_map().values, by_cell)
        diagonal += facets.getDiagonal().array_r
        self.scale = space.comm.allreduce(np.abs(diagonal).sum()) / scalars.dim()
        self.diagonal = np.where(fixed, self.scale, diagonal)

    @cached_property
    def transposed(self) -> PETSc.Mat:
        """Aᵀ, for all components."""
        fixed = np.repeat(self.fixed[:, None], 3, axis=1)
        facets = self.facets.transpose(PETSc.Mat())
        return BoxMatrix(facets, fixed, self.space, self.viscosity).matrix

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = self.diagonal

    def createSubMatrix(self, _: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS, __: Any) -> Any:
        """Assemble these rows, which this rank owns."""
        first, _ = self.facets.getOwnershipRange()
        wanted = _has_entries(self.facets)
        wanted[rows.indices - first] = True
        in_cells = self._in_cells(wanted)
        cells = in_cells.any(axis=1)
        nodes = global_nodes(self._scalars, "cell", cells)
        rows_in_cells, weights = np.where(in_cells[cells], nodes, -1), self._weights[cells]
        kinds = np.zeros(len(nodes), dtype=int)
        matrix = _assembled(self._scalars, rows_in_cells, nodes, weights, self._tables[None], kinds)
        matrix.axpy(1, self.facets, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        free = matrix.createVecLeft()
        free.array_w[:] = ~self.fixed
        matrix.diagonalScale(free, free)
        fixed = (first + np.flatnonzero(self.fixed & wanted)).astype(PETSc.IntType)[:, None]
        matrix.setValuesRCV(fixed, fixed, np.full(fixed.shape, self.scale))
        matrix.assemble()
        return matrix.createSubMatrix(rows, columns)

    def galerkin(self, linear: Any, basis: Array, prolongation: PETSc.Mat) -> PETSc.Mat:
        """PᵀAP. In a cell, P is the `basis` (node, vertex) of `linear`, but zero at fixed nodes."""
        is_free = self._in_cells(~self.fixed)
        _, examples, kinds = np.unique(
            np.packbits(is_free, axis=1), axis=0, return_index=True, return_inverse=True
        )
        bases = (is_free[examples, :, None] * basis)[:, None]
        tables = bases.swapaxes(2, 3) @ self._tables @ bases
        vertices = global_nodes(linear, "cell")
        matrix = _assembled(linear, vertices, vertices, self._weights, tables, kinds.ravel())
        matrix.axpy(1, self.facets.ptap(prolongation), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return matrix

    def _in_cells(self, mask: Array) -> Array:
        """A mask of the nodes that this rank owns, as (cell, node)."""
        function = firedrake.Function(self._scalars)
        function.dat.data_wo[:] = mask
        return cell_values(function) > 0


class ViscousProduct(BoxProduct):
    """A fixed unknown has only its diagonal entry."""

    def __init__(self, entries: BoxEntries, rows: Array | bool = True) -> None:
        super().__init__(entries.loop, entries.facets, rows)
        self._scalar = entries
        self._right = np.repeat(~entries.fixed, 3)
        self._fixed = np.flatnonzero(~self._right)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        super().mult(matrix, x, y)
        y.array[self._fixed] = self._scalar.scale * x.array_r[self._fixed]

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._scalar.transposed.mult(x, y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = np.repeat(self._scalar.diagonal, 3)


def _assembled(
    space: Any, rows: Array, columns: Array, weights: Array, tables: Array, kinds: Array
) -> PETSc.Mat:
    """A cell's matrix is its `weights` times the `tables` (kind, axis, row, column) of its kind.

    Negative `rows` are left out.
    """
    sizes, entries = space.dof_dset.layout_vec.sizes, rows.shape[1] ** 2
    matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=0, comm=space.comm)
    preallocate(matrix, rows, columns)
    for kind, table in enumerate(tables):
        cells = np.flatnonzero(kinds == kind)
        for batch in np.array_split(cells, 1 + len(cells) * entries // BATCH):
            values = weights[batch] @ table.reshape(3, entries)
            if len(batch):
                matrix.setValuesRCV(rows[batch], columns[batch], values, addv=True)
    matrix.assemble()
    return matrix


def _has_entries(matrix: PETSc.Mat) -> Array:
    """Which of this rank's rows do."""
    return np.diff(matrix.getValuesCSR()[0]) > 0
