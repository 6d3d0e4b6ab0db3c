"""A Schur complement approximation for fluid that is nearly all boundary."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..bridge.sparsity import global_nodes, preallocate
from ..domain.surrogate import SurrogateDomain
from ..runtime.inner import configured_ksp
from . import presets
from .darcy import DarcySchurPC
from .subspace import Operator, boundary_cells, from_local_rows, local_rows

#: Entries below this share of the diagonal are dropped. That is most of them.
DROP = 0.003
#: This multiple of the mass matrix keeps an enclosure regular.
SHIFT = 1e-4
#: The patches' matrices are inverted in batches of about this many entries.
BATCH = 2**21


class CrowdSchurPC(DarcySchurPC):
    """Adds (B₂ X B₁ᵀ)⁻¹ to `DarcySchurPC`, where X sums the inverses of A on pairs of cells.

    In a corner of the surrogate boundary the velocity can hardly move. So a spike of pressure
    there has a Schur complement far below its mass, and a few cells suffice to tell how far.
    The solve has the options prefix ``local_``.
    """

    def initialize(self, pc: PETSc.PC) -> None:
        super().initialize(pc)
        schur, mass = pc.getOperators()
        viscous, _, gradient, divergence, _ = schur.getSchurComplementSubMatrices()
        local = _local_schur(Operator.of(viscous, pc), gradient, divergence)
        local.axpy(-SHIFT, mass)  # the block is −M
        defaults = presets.local_schur(local.getSize()[0], local.comm.size)
        self._local = configured_ksp(_thinned(local), f"{pc.getOptionsPrefix()}local_", defaults)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, pressure: PETSc.Vec) -> None:
        super().apply(pc, load, pressure)
        self._subtract(self._local, load, pressure)

    def parts(self) -> list[Any]:
        return [*super().parts(), self._local]


def is_crowded(domain: SurrogateDomain) -> bool:
    """Whether most of the cells of a 3D domain touch the surrogate boundary, and it is no pipe.

    A pipe keeps little of its background, and would take more iterations.
    """
    if domain.dimension < 3 or not domain.has_surrogate_boundary:
        return False
    counts = boundary_cells(domain.mesh).sum(), domain.active.sum(), len(domain.active)
    touching, active, cells = domain.mesh.comm.allreduce(np.array(counts))
    return bool(touching > active / 2 and active > cells / 5)


def _patch_inverses(operator: Operator) -> PETSc.Mat:
    """Σ Rᵀ (R A Rᵀ)⁻¹ R, where R picks the unknowns of the two cells at a facet."""
    space, width = operator.space, operator.rows_per_node
    stored = operator.rows(np.ones(operator.stored.getLocalSize()[0], dtype=bool))
    numbers = space.dof_dset.scalar_lgmap.indices
    unknowns = width * numbers[:, None] + np.arange(width, dtype=PETSc.IntType)
    needed = np.sort(unknowns.ravel())
    indices = PETSc.IS().createGeneral(needed, comm=PETSc.COMM_SELF)
    entries = local_rows(stored.createSubMatrices(indices)[0])

    total = PETSc.Mat().createAIJ(stored.getSizes(), comm=stored.comm)
    pairs = global_nodes(space, "interior_facet")
    preallocate(total, pairs, pairs, width, width)
    pairs = space.interior_facet_node_map().values
    step = max(BATCH // (width * pairs.shape[1]) ** 2, 1)
    for first in range(0, len(pairs), step):
        rows = np.sort(unknowns[pairs[first : first + step]].reshape(-1, width * pairs.shape[1]))
        rows = rows[np.diff(rows, prepend=-1) > 0].reshape(len(rows), -1)
        here, size = np.searchsorted(needed, rows), rows.shape[1]
        blocks = entries[np.repeat(here, size, axis=1).ravel(), np.tile(here, size).ravel()]
        inverses = np.linalg.inv(blocks.reshape(-1, size, size))
        total.setValuesRCV(rows, rows, inverses.reshape(len(rows), -1), addv=True)
    total.assemble()
    return total


@PETSc.Log.EventDecorator("SBMCrowdSetUp")
def _local_schur(operator: Operator, gradient: PETSc.Mat, divergence: PETSc.Mat) -> PETSc.Mat:
    """B₂ X B₁ᵀ, one component at a time if X serves them all."""
    inverses, repeats, comm = _patch_inverses(operator), operator.repeats, gradient.comm
    pressures = PETSc.IS().createStride(
        gradient.getLocalSize()[1], divergence.owner_range[0], 1, comm
    )
    total = None
    for first in gradient.owner_range[0] + np.arange(repeats):
        rows = PETSc.IS().createStride(inverses.getLocalSize()[0], first, repeats, comm)
        responses = inverses @ gradient.createSubMatrix(rows, pressures)
        term = divergence.createSubMatrix(pressures, rows) @ responses
        total = term if total is None else total + term
    return total


def _thinned(matrix: PETSc.Mat) -> PETSc.Mat:
    scaled, scales = matrix.copy(), matrix.getDiagonal()
    scales.sqrtabs()
    scales.reciprocal()
    scaled.diagonalScale(scales, scales)
    rows = local_rows(matrix)
    rows.data[np.abs(local_rows(scaled).data) < DROP] = 0
    rows.eliminate_zeros()
    return from_local_rows(rows, matrix.getLocalSize()[1], matrix.comm)
