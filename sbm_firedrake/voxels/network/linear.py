"""Solve a positive definite system on one rank."""

from mpi4py import MPI
from scipy.sparse import csr_array

from ...geometry.points import Array
from ...runtime.inner import configured_ksp
from ...runtime.petsc import PETSc
from ...runtime.presets import Options
from ..solvers.convergence import unconverged


def serial_ksp(matrix: csr_array, prefix: str, options: Options) -> PETSc.KSP:
    """It frees its memory with its last reference."""
    csr = (part.astype(PETSc.IntType, copy=False) for part in (matrix.indptr, matrix.indices))
    mat = PETSc.Mat().createAIJWithArrays(matrix.shape, (*csr, matrix.data), comm=MPI.COMM_SELF)
    mat.setOption(PETSc.Mat.Option.SPD, True)
    return configured_ksp(mat, prefix, options)


def solved(ksp: PETSc.KSP, load: Array) -> Array:
    x, b = ksp.getOperators()[0].createVecs()
    b.array_w[:] = load
    ksp.solve(b, x)
    if ksp.reason < 0:
        raise unconverged(ksp, ksp.its)
    return x.array_r.copy()
