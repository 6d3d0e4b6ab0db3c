"""The parts that both multigrid preconditioners are made of."""

from typing import Any, NamedTuple

import numpy as np
from firedrake import dmhooks
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from firedrake.petsc import PETSc
from scipy.sparse import csr_array, eye_array, kron

from ..bridge.workarounds import repeat_for_components
from ..domain import cells
from ..domain.restriction import surrogate_marker
from ..geometry.points import Array
from ..runtime.errors import InputError
from ..runtime.inner import configured_ksp
from ..runtime.presets import Options
from .preconditioner import Context


class Operator(NamedTuple):
    """A velocity or Poisson matrix, which may be one stored matrix repeated for each component."""

    matrix: PETSc.Mat
    stored: PETSc.Mat
    space: Any

    @classmethod
    def of(cls, matrix: PETSc.Mat, pc: PETSc.PC) -> "Operator":
        """Take the space from our own matrix, or from the DM in one of Firedrake's solvers."""
        if (context := Context.of(matrix)) is None:
            dm = pc.getDM()
            has_space = dm.getType() and dm.getAttr("__fs_info__")
            context = Context(dmhooks.get_function_space(dm) if has_space else (), None)
        stored = context.scalar or matrix
        if len(context.space) != 1 or (not context.scalar and matrix.getType() == "python"):
            raise InputError(
                "This preconditioner needs the assembled matrix of one field. For Stokes, put it "
                "under fieldsplit_0_; for a matrix-free operator, inside firedrake.AssembledPC."
            )
        return cls(matrix, stored, context.space.collapse())

    @property
    def repeats(self) -> int:
        return self.matrix.getSize()[0] // self.stored.getSize()[0]

    @property
    def rows_per_node(self) -> int:
        return self.space.block_size // self.repeats

    def fixed_rows(self) -> Array:
        """Which stored rows hold only a diagonal entry, as those of Dirichlet conditions do."""
        probe, product = self.matrix.createVecs()
        probe.array_w[:] = 1 + np.random.default_rng(0).random(probe.getLocalSize())
        self.matrix.mult(probe, product)
        every = np.s_[:: self.repeats]
        return product.array_r[every] == self.stored.getDiagonal().array_r * probe.array_r[every]

    def rows(self, mask: Array) -> PETSc.Mat:
        return matrix_rows(self.stored, mask)

    def rows_on(self, points: Array) -> Array:
        """Which stored rows belong to the DMPlex points in this mask."""
        nodes = np.zeros(self.space.node_set.total_size, dtype=bool)
        for entity, its_nodes in cells.nodes_by_entity(self.space):
            nodes[its_nodes[points[entity]]] = True
        return np.repeat(nodes[: self.space.node_set.size], self.rows_per_node)


def matrix_rows(matrix: PETSc.Mat, mask: Array) -> PETSc.Mat:
    """These of the rows that this rank owns."""
    first, last = matrix.getOwnershipRangeColumn()
    everything = PETSc.IS().createStride(last - first, first, 1, comm=matrix.comm)
    return matrix.createSubMatrix(_indices(matrix, mask), everything)


def _indices(matrix: PETSc.Mat, mask: Array) -> PETSc.IS:
    indices = matrix.getOwnershipRange()[0] + np.flatnonzero(mask)
    return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=matrix.comm)


def boundary_cells(mesh: Any) -> Array:
    """Which owned cells touch the surrogate boundary, if only at a vertex."""
    marker = surrogate_marker(mesh)
    if marker is None:
        raise InputError("This preconditioner works on the mesh of a SurrogateDomain, domain.mesh.")
    return cells.touching(mesh, cells.labelled(mesh, FACE_SETS_LABEL, marker))


class ComponentSolver:
    """Solves with one matrix for each column of an array."""

    def __init__(self, matrix: PETSc.Mat, columns: int, prefix: str, defaults: Options) -> None:
        self.ksp = configured_ksp(matrix, prefix, defaults)
        self._x, self._b = matrix.createVecs()
        self._columns = columns
        # Columns pass through a factorisation together, so that it is read only once.
        self._blocks, kind = None, self.ksp.pc.getType()
        is_one_block = kind == "asm" and len(self.ksp.pc.getASMSubKSP()) == 1
        if self.ksp.getType() == "preonly" and (is_one_block or kind in ("lu", "cholesky")):
            block = PETSc.Mat().createDense(
                (matrix.getSizes()[0], (None, columns)), comm=matrix.comm
            )
            block.setUp().assemble()
            self._blocks = block, block.duplicate()

    def __call__(self, loads: Array) -> Array:
        loads = loads.reshape(-1, self._columns)
        if self._blocks is not None:
            self._blocks[0].getDenseArray()[:] = loads
            self.ksp.matSolve(*self._blocks)
            return self._blocks[1].getDenseArray().flatten()
        solutions = np.empty_like(loads)
        for column in range(self._columns):
            self._b.array_w[:] = loads[:, column]
            self.ksp.solve(self._b, self._x)
            solutions[:, column] = self._x.array_r
        return solutions.ravel()


class Subspace:
    """A correction on some of the unknowns, with the others held."""

    def __init__(self, operator: Operator, rows: Array, prefix: str, defaults: Options) -> None:
        stored, repeats = operator.rows(rows), operator.repeats
        self._entries = np.flatnonzero(np.repeat(rows, repeats))
        self._rows = repeat_for_components(stored, repeats)
        self._product = self._rows.createVecLeft()
        everything = _indices(stored, np.ones(rows.sum(), dtype=bool))
        square = stored.createSubMatrix(everything, _indices(operator.stored, rows))
        self.solve = ComponentSolver(square, repeats, prefix, defaults)
        self.ksp = self.solve.ksp

    def correct(self, load: PETSc.Vec, x: PETSc.Vec) -> None:
        """Make the residual of x zero on the subspace."""
        self._rows.mult(x, self._product)
        x.array[self._entries] += self.solve(load.array_r[self._entries] - self._product.array_r)


def local_rows(matrix: PETSc.Mat) -> csr_array:
    """This rank's rows, with global column numbers."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return csr_array(matrix.getValuesCSR()[::-1], shape=shape)


def from_local_rows(rows: csr_array, local_columns: int, comm: Any, block: int = 1) -> PETSc.Mat:
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (local_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, bsize=block, csr=csr, comm=comm)


def transfer_to(operator: Operator, scalar: PETSc.Mat, fixed: Array) -> PETSc.Mat:
    """A scalar interpolation, made to fit the stored matrix and to leave its fixed rows alone."""
    rows, width = local_rows(scalar), operator.rows_per_node
    rows.data[np.abs(rows.data) < 1e-10] = 0
    rows.eliminate_zeros()
    if width > 1:
        rows = csr_array(kron(rows, eye_array(width), format="csr"))
    rows.data[np.repeat(fixed, np.diff(rows.indptr))] = 0
    rows.eliminate_zeros()
    return from_local_rows(rows, width * scalar.getLocalSize()[1], scalar.comm, width)
