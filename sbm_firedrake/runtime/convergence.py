"""The error for a solve that did not converge. It is Firedrake's, where that is installed.

Importing Firedrake takes a second, so the voxel engine imports this only when a solve has failed.
"""

from .errors import has_firedrake
from .petsc import PETSc

if has_firedrake():
    from firedrake import ConvergenceError
else:

    class ConvergenceError(Exception):  # type: ignore[no-redef]
        """A solve did not converge. The message gives PETSc's reason.

        Where Firedrake is installed, this is Firedrake's class.
        """


class Unconverged(ConvergenceError):
    """A linear solve that failed. The command gives a remedy of its own for the cause."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause} {remedy}")
        self.cause, self._remedy = cause, remedy

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Unconverged, (self.cause, self._remedy)


def reason_name(ksp: PETSc.KSP) -> str:
    """Why it stopped, such as DIVERGED_MAX_IT."""
    reasons = vars(PETSc.KSP.ConvergedReason)
    return next(name for name in reasons if name.isupper() and reasons[name] == ksp.reason)
