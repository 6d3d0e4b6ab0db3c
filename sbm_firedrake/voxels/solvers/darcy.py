"""Approximate inverses of the Darcy matrix ∫ w ∇p·∇q, which couples nodes only along edges."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from ...geometry.points import Array
from ...runtime.inner import configured_ksp
from ...runtime.petsc import PETSc, clear_product
from ...runtime.presets import Options
from ..grid.ghosts import Ghosts
from . import presets
from .assembly import Nodes, folded, lower_half, owned_rows
from .operators import Operators
from .smoother import Smoother

#: With no held node the matrix is singular, so its diagonal grows by this share.
SHIFT = 1e-11


class Algebraic:
    """One cycle of PETSc's, for a matrix that it owns.

    PETSc's tests for a zero pivot are absolute, so a matrix with tiny entries needs a `scale`.
    """

    def __init__(self, matrix: PETSc.Mat, prefix: str, options: Options, scale: float = 1) -> None:
        matrix.scale(scale)
        self._scale = scale
        self._ksp = configured_ksp(matrix, prefix, options)
        pc = self._ksp.getPC()
        for level in range(1, pc.getMGLevels() if pc.getType() == "gamg" else 0):
            clear_product(pc.getMGInterpolation(level))
            clear_product(pc.getMGSmoother(level - 1).getOperators()[0])
        self._load, self._pressure = matrix.createVecs()

    def cycle(self, load: Array, out: Array) -> None:
        np.multiply(load, self._scale, out=self._load.array_w)
        self._ksp.solve(self._load, self._pressure)
        out[:] = self._pressure.array_r

    def view(self, viewer: PETSc.Viewer) -> None:
        self._ksp.view(viewer)

    def destroy(self) -> None:
        for part in (self._ksp.getOperators()[0], self._ksp, self._load, self._pressure):
            part.destroy()


class Aggregated(Algebraic):
    """Sweeps on the nodes, around PETSc's cycle on aggregates. It needs cubes and a smooth w.

    An aggregate is the nodes that edges join within a block of two a side, so none crosses a wall.
    That takes a third of the time and the memory of PETSc's cycle on the nodes.
    """

    def __init__(self, operators: Operators, weights: Array, held: Array, prefix: str) -> None:
        cells, stiffness = operators.cells, operators.element.edge_stiffness
        half = lower_half(cells, lambda run: weights[run, None, None] * stiffness, stiffness != 0)
        nodes, comm = Nodes.of(cells), cells.comm
        self._smoother = Smoother(half, nodes, 1, comm)
        self._smoother.hold(held[:, None])
        self._count, self._aggregates = _aggregates(half, nodes, held)
        matrix = _on_aggregates(half, nodes, self._aggregates, self._count, comm)
        super().__init__(matrix, prefix, presets.AMG)

    def cycle(self, load: Array, out: Array) -> None:
        residual = self._smoother.forward(load[:, None])
        coarse = np.bincount(self._aggregates, residual.ravel(), self._count + 1).astype(float)
        super().cycle(coarse[:-1], coarse[:-1])
        coarse[-1] = 0
        self._smoother.x[:, 0] += coarse.take(self._aggregates, out=residual.ravel(), mode="clip")
        self._smoother.backward(load[:, None], out[:, None])


def held_or_shifted(laplacian: PETSc.Mat, held: Array) -> PETSc.Mat:
    """Make it regular: zero at the held nodes, or if there are none, by a tiny shift."""
    if laplacian.comm.tompi4py().allreduce(bool(held.any())):
        laplacian.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        rows = laplacian.getOwnershipRange()[0] + np.flatnonzero(held)
        laplacian.zeroRowsColumns(rows.astype(PETSc.IntType))
    else:
        laplacian.setDiagonal(laplacian.getDiagonal() * (1 + SHIFT))
    laplacian.setOption(PETSc.Mat.Option.SPD, True)
    return laplacian


def _aggregates(half: Any, nodes: Nodes, held: Array) -> tuple[int, Array]:
    """Their number, and that of each owned node. A held node has the number after the last."""
    blocks = nodes.vertices[: nodes.owned] // 2
    blocks = np.ravel_multi_index(tuple(blocks.T), blocks.max(axis=0, initial=0) + 1)
    blocks[held] = -1
    edges = half[: nodes.owned, : nodes.owned]
    edges.data[:] = np.repeat(blocks, np.diff(edges.indptr)) == blocks[edges.indices]
    edges.eliminate_zeros()
    count, labels = connected_components(edges, directed=False)
    is_free = np.bincount(labels[held], minlength=count) == 0
    return int(is_free.sum()), np.where(is_free, is_free.cumsum() - 1, is_free.sum())[labels]


def _on_aggregates(half: Any, nodes: Nodes, aggregates: Array, count: int, comm: Any) -> PETSc.Mat:
    """Half of PᵀLP: a step between two aggregates has twice the energy of a slope."""
    first, is_free = comm.exscan(count) or 0, aggregates < count
    numbers = np.where(is_free, first + aggregates, -1)
    ghosts = Ghosts(comm, nodes.owned, nodes.ghosts).read(numbers).astype(int)
    is_free = np.append(is_free, ghosts >= 0)
    ghosts, places = np.unique(ghosts[ghosts >= 0], return_inverse=True)
    parents = np.append(aggregates[aggregates < count], count + places).astype(np.int32)
    starts = np.append(0, is_free.cumsum()).astype(np.int32)
    spread = csr_array(
        (np.ones(len(parents)), parents, starts), (len(is_free), count + len(ghosts))
    )
    coarse = folded(spread.T.tocsr() @ (half @ spread))
    if comm.allreduce(bool(is_free.all()), op=min):
        coarse += diags_array(SHIFT * half.diagonal() @ spread)
    own, *remote = owned_rows(coarse, Nodes(np.zeros(0), count, ghosts), comm)
    own = coo_array(own + own.T)
    rows, columns, values = map(np.append, (own.row, first + own.col, own.data), remote)
    whole = csr_array((values / 2, (rows, columns)), (count, comm.allreduce(count)))
    csr = whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType), whole.data
    matrix = PETSc.Mat().createAIJ([(count, None)] * 2, csr=csr, comm=comm)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix
