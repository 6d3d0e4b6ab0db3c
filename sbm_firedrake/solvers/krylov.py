"""A PETSc KSP with its options, its stopping rule and its checks."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from firedrake import dmhooks
from firedrake.petsc import PETSc

from ..runtime.capacity import check_factors
from ..runtime.convergence import Unconverged, reason_name
from ..runtime.errors import InputError
from ..runtime.settings import Settings

#: Makes the context from which Firedrake's own preconditioners take the forms.
FormContext = Callable[[str], Any]


class KrylovSolver:
    """Solves with one matrix for any number of right-hand sides, and sets up only once."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        preconditioner: PETSc.Mat,
        settings: Settings,
        space: Any,
        form_context: FormContext,
        schur: PETSc.Mat | None = None,
    ) -> None:
        self._settings, self._space = settings, space
        self._context = form_context(settings.prefix) if settings.has_foreign_python else None
        self._matrices = matrix, preconditioner, schur
        self._make_ksp()

    def _make_ksp(self) -> None:
        settings, space = self._settings, self._space
        matrix, preconditioner, schur = self._matrices
        self._was_stopped = False
        self.ksp = PETSc.KSP().create(comm=matrix.comm)
        self.ksp.setOptionsPrefix(settings.prefix)
        self.ksp.setOperators(matrix, preconditioner)
        if self._context is not None:
            self.ksp.setDM(space.dm)
            self.ksp.setDMActive(PETSc.KSP.DMActive.ALL, False)
        if settings.values["ksp_type"] == "gmres":
            self.ksp.setPCSide(PETSc.PC.Side.RIGHT)
        with self.configured(first=True):
            self.ksp.setFromOptions()
            pc = self.ksp.getPC()
            if schur is not None and self._context is None:
                pc.setFieldSplitIS(*zip("01", matrix.getNestISs()[0], strict=True))
            choice = settings.values.get("pc_fieldsplit_schur_precondition", "user")
            if schur is not None and choice == "user":
                pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, schur)
        self._rtol, self._atol, _, _ = self.ksp.getTolerances()

    @PETSc.Log.EventDecorator("SBMSolve")
    def solve(
        self,
        load: PETSc.Vec,
        solution: PETSc.Vec,
        transposed: bool = False,
        rtol: tuple[float, float] = (0, 1),
    ) -> int:
        """Overwrite `solution`, and return the number of iterations. Raise unless it converged.

        The penalty rows dominate the norm of the load, so a small relative residual can hide a
        large error. The "scaled" rule therefore starts from the preconditioner's answer, which
        satisfies those rows, and reduces the residual that is left.
        The options' tolerance is kept within the range `rtol`.
        """
        size = load.norm()
        if not np.isfinite(size):
            raise InputError(
                "The boundary data or the force is NaN or infinite somewhere. Give data that is "
                "finite in the fluid and on its boundary."
            )
        if self._was_stopped:  # an exception in a solve leaves the KSP's vectors locked
            self._make_ksp()
        self._was_stopped = True
        (matrix, _), ksp = self.ksp.getOperators(), self.ksp
        tolerance = float(np.clip(self._rtol, *rtol))
        multiply, precondition, solve = matrix.mult, ksp.pc.apply, ksp.solve
        if transposed:
            multiply, precondition = matrix.multTranspose, ksp.pc.applyTranspose
            solve = ksp.solveTranspose
        start, residual = solution.duplicate(), load.copy()
        start.zeroEntries()
        with self.configured():
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
            check_factors(self.ksp.pc)
            if self._settings.stopping_rule == "scaled" and self._is_iterative():
                precondition(load, start)
                _residual(multiply, start, load, residual)
                # If the start is already exact, its residual is rounding, and cannot fall.
                self.ksp.setTolerances(atol=max(self._atol, 1e-14 * size))
            # A poor preconditioner can start far worse than zero does. That earns no slack.
            initial = residual.norm()
            reference = min(initial, 100 * size)
            if reference < initial < np.inf:
                self.ksp.setTolerances(rtol=tolerance * reference / initial)
            else:
                self.ksp.setTolerances(rtol=tolerance)
            solve(residual, solution)
        self._was_stopped = False
        self._settings.report_unread()
        solution.axpy(1, start)

        _residual(multiply, solution, load, residual)
        final, reason = residual.norm(), self.ksp.getConvergedReason()
        iterations = self.ksp.getIterationNumber()
        # PETSc may report success without a look at the true residual, as "preonly" does.
        allowed = max(1e-6 * size, 10 * tolerance * max(size, reference), 100 * self._atol)
        if reason < 0 or not final <= allowed:
            cause = reason_name(ksp) + ("" if reason < 0 else ", but the true residual is large")
            raise Unconverged(
                f"The linear solve failed after {iterations} iterations: {cause}. The relative "
                f"residual is {final / (size or 1):.1e}.",
                "Check that your options suit an unsymmetric, indefinite system. Raise "
                '-ksp_max_it, refine the mesh where boundaries are close, or try solver="direct".',
            )
        return iterations

    def _is_iterative(self) -> bool:
        factorised = self.ksp.getPC().getType() in (PETSc.PC.Type.LU, PETSc.PC.Type.CHOLESKY)
        return not factorised and self.ksp.getType() != PETSc.KSP.Type.PREONLY

    @contextmanager
    def configured(self, first: bool = False) -> Iterator[None]:
        """PETSc reads the options in this block."""
        with ExitStack() as stack:
            stack.enter_context(self._settings.inserted(self._space.comm))
            if self._context is not None:
                hooks = dmhooks.add_hooks(
                    self._space.dm, self, appctx=self._context, save=not first
                )
                stack.enter_context(hooks)
            yield


def _residual(multiply: Callable[..., None], x: PETSc.Vec, load: PETSc.Vec, out: PETSc.Vec) -> None:
    multiply(x, out)
    out.aypx(-1, load)
