"""The error for a solve that did not converge."""

from ...runtime.petsc import PETSc


def unconverged(ksp: PETSc.KSP, steps: int, error: float | None = None) -> Exception:
    """`error` is what the solve leaves in the result, relative to it."""
    from ...runtime.convergence import Unconverged, reason_name

    left = "" if error is None else f", with a relative error of about {error:.1e} in the result"
    return Unconverged(
        f"The linear solve did not converge. It stopped after {steps} iterations "
        f"({reason_name(ksp)}){left}.",
        "Check that your options suit the system, lower -ksp_rtol, or raise -ksp_max_it or "
        "-ksp_gmres_restart.",
    )
