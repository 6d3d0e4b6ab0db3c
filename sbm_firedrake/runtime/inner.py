"""A solver inside a preconditioner."""

from petsctools import OptionsManager

from .capacity import check_factors
from .petsc import PETSc
from .presets import Options, with_mumps


def configured_ksp(
    matrix: PETSc.Mat, prefix: str, defaults: Options, preconditioner: PETSc.Mat | None = None
) -> PETSc.KSP:
    """A KSP that is set up, with the user's options under `prefix` laid over `defaults`."""
    ksp = PETSc.KSP().create(comm=matrix.comm)
    ksp.setOperators(matrix, preconditioner or matrix)
    ksp.setOptionsPrefix(prefix)
    ksp.incrementTabLevel(2)
    options = OptionsManager({"ksp_type": "preonly", **defaults}, prefix).parameters
    with OptionsManager(with_mumps(options), prefix).inserted_options():
        ksp.setFromOptions()
        ksp.setUp()
        ksp.setUpOnBlocks()
    check_factors(ksp.pc)
    return ksp
