"""What our Python preconditioners share, and how they learn what a matrix cannot tell them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake
from firedrake.petsc import PETSc

from ..domain.surrogate import SurrogateDomain
from .levels import PressureLevels


@dataclass
class Context:
    """It goes with the matrix of a velocity block or a Poisson problem, as an ``appctx`` would."""

    #: None for several loads that are solved as one.
    space: Any
    #: The one matrix for all components, if there is one. It may be `boxes.BoxEntries`.
    scalar: PETSc.Mat | None
    #: The domain, and what assembles the matrix on a coarser one, compactly or not.
    domain: SurrogateDomain | None = None
    rediscretise: Callable[[SurrogateDomain, bool], Any] | None = None
    #: In a Stokes fieldsplit: the enclosures, and what returns this block's preconditioner.
    levels: PressureLevels | None = None
    preconditioner: Callable[[], PETSc.PC] | None = None
    #: In Navier–Stokes: the part of the matrix that the inertia makes.
    transport: PETSc.Mat | None = None
    #: With free bodies: A, its new columns, its new rows and their corner.
    bordered: tuple[PETSc.Mat, ...] | None = None

    def attach(self, matrix: PETSc.Mat) -> None:
        matrix.setAttr(__name__, self)

    @staticmethod
    def of(matrix: PETSc.Mat) -> "Context | None":
        """None for a matrix that one of Firedrake's own solvers made."""
        return matrix.getAttr(__name__)


class Preconditioner(firedrake.PCBase):
    """One that is set up afresh for each new matrix, and has no transpose."""

    @abstractmethod
    def parts(self) -> list[PETSc.KSP | PETSc.PC | None]:
        """The solvers inside it, for ``-ksp_view``."""

    def update(self, pc: PETSc.PC) -> None:
        self.initialize(pc)

    def applyTranspose(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        name = type(self).__name__
        raise NotImplementedError(f"{name} has no transpose. Use a Krylov method such as GMRES.")

    def view(self, pc: PETSc.PC, viewer: Any = None) -> None:
        super().view(pc, viewer)
        if self.initialized and viewer is not None:
            for part in filter(None, self.parts()):
                part.view(viewer)
