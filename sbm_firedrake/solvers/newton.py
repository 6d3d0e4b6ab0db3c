"""PETSc's SNES, around the linear solver of a saddle-point system."""

import weakref
from collections.abc import Callable

import numpy as np
from firedrake import ConvergenceError
from firedrake.petsc import PETSc
from firedrake.solving_utils import KSPReasons, SNESReasons

from ..geometry.points import Array
from ..runtime.capacity import check_factors
from ..runtime.settings import Settings
from .saddle import SaddlePointSolver

#: The relative tolerance of a solve that is only a start for the next.
ROUGH = 1e-3
#: A residual of this share of the terms in it is rounding.
ROUNDING = 1e-13
#: A new preconditioner costs about as much as this many iterations.
SET_UP = 30


class LinearFailure(ConvergenceError):
    """Newton's method stopped because a linear solve did."""


class Newton:
    """Solves for the unknowns at which `residual` is zero, in the `system`'s scaled variables.

    `linearise(unknowns, fresh)` updates the system's matrix, and if `fresh` its preconditioner's.
    If the solver is `thrifty`, it keeps a preconditioner until its extra iterations have cost as
    much as a new one.
    """

    def __init__(
        self,
        system: SaddlePointSolver,
        settings: Settings,
        residual: Callable[[Array], Array],
        linearise: Callable[[Array, bool], None],
        thrifty: bool,
    ) -> None:
        self._system, self._settings = system, settings
        self._residual, self._linearise, self._thrifty = residual, linearise, thrifty
        self._x, self._f = system.vector(), system.vector()
        self._fresh_iterations: int | None = None
        self._wasted = np.inf
        #: The Krylov iterations of all solves so far.
        self.iterations = 0

        ksp = system.krylov.ksp
        self.snes = PETSc.SNES().create(comm=ksp.comm)
        self.snes.setKSP(ksp)
        self.snes.setOptionsPrefix(settings.prefix)
        # PETSc gets weak references, since Python cannot see a cycle that runs through it.
        me = weakref.proxy(self)
        self.snes.setFunction(lambda *args: me._function(*args), self._f)
        self.snes.setJacobian(lambda *args: me._jacobian(*args), *ksp.getOperators())
        with system.krylov.configured():
            self.snes.setFromOptions()
        self._rtol, self._atol, _, _ = self.snes.getTolerances()

    def solve(self, unknowns: Array, rough: bool = False) -> Array:
        """Start from these, which hold the walls' velocities. Raise unless it converges."""
        system, snes, x = self._system, self.snes, self._x
        x.array_w[:] = system.scaled(unknowns)
        self._function(snes, x, self._f)
        if not np.isfinite(self._f.norm()):
            raise FloatingPointError("the residual is NaN or infinite")
        excess = system.take_level(self._f.array)
        x.array[len(x.array_r) - len(excess) :] -= excess
        initial = self._f.norm()
        rtol = max(self._rtol, ROUGH * rough)
        atol = max(self._atol, ROUNDING * system.scale * x.norm())
        snes.setTolerances(rtol=rtol, atol=atol)
        with system.krylov.configured():
            snes.solve(None, x)
            if snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                check_factors(snes.ksp.pc)
        self.iterations += snes.getLinearSolveIterations()
        reason, final = snes.getConvergedReason(), snes.getFunctionNorm()
        if reason < 0 or not final <= 10 * max(rtol * initial, atol):
            self._wasted = np.inf
            cause = SNESReasons[reason] + ("" if reason < 0 else ", but the residual is large")
            if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                raise LinearFailure(f"{cause}, {KSPReasons[snes.ksp.getConvergedReason()]}")
            raise ConvergenceError(cause)
        if snes.getIterationNumber():
            self._settings.report_unread()
        return system.unscaled(x.array_r)

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        residual = self._residual(self._system.unscaled(x.array_r))
        f.array_w[:] = self._system.scaled_residual(residual)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        last = snes.ksp.getIterationNumber()
        if self._fresh_iterations is None:
            self._fresh_iterations = last
        self._wasted += max(last - self._fresh_iterations - 1, 0)
        if fresh := not self._thrifty or self._wasted > SET_UP:
            self._fresh_iterations, self._wasted = None, 0
        self._linearise(self._system.unscaled(x.array_r), fresh)
