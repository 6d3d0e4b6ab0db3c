"""Steady flow with inertia, by Newton's method. If need be, the density grows in stages."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from ...runtime.settings import Settings, UserOptions
from . import presets
from .convection import Convection
from .operators import Operators
from .schur import Schur
from .shells import Shell
from .system import Held, System

#: The residual that is left, over the force of the pressure: at the end, and at an earlier stage.
TOLERANCE, STAGE_TOLERANCE = 3e-4, 3e-2
#: It gives up after this many stages have failed.
FAILURES = 3
#: Within a stage, the preconditioner is kept until a step takes this many iterations.
STALE = 20


class Constraints(Protocol):
    def completed(self, state: Array) -> tuple[Array, Array]:
        """From a state's free values, all its values and the source in each node's mass row.

        Both are affine in the state."""


class NoSteadyFlow(Exception):
    """Newton's method reached only this `share` of the density."""

    def __init__(self, share: float, cell_reynolds: float) -> None:
        super().__init__(share, cell_reynolds)
        self.share, self.cell_reynolds = share, cell_reynolds


class Newton:
    """For states as `Convection` has them."""

    def __init__(
        self,
        operators: Operators,
        held: Held,
        densities: Array,
        constraints: Constraints,
        options: UserOptions,
    ) -> None:
        self._operators, self._densities, self._constraints = operators, densities, constraints
        self._comm, self._is_held = operators.cells.comm, np.column_stack(held)
        self.convection = Convection(operators, densities)
        self.settings = settings = Settings(presets.NEWTON, options)
        self._system, self._matrix = System(operators, held), operators.block_matrix()
        self._snes = snes = PETSc.SNES().create(self._comm)
        with settings.inserted(self._comm):
            self._schur = Schur(self._system, held, settings.prefix)
            snes.setOptionsPrefix(settings.prefix)
            snes.setFunction(self._residual, self._matrix.createVecLeft())
            snes.setJacobian(self._linearise, self._matrix, self._matrix)
            snes.setFromOptions()
            if (pc := snes.ksp.pc).getType() == "composite":
                pc.getCompositePC(0).setPythonContext(Shell(self._darcy, "a Darcy solve"))

    def solve(self, stokes: Array, guess: Array | None, progress: Callable[[str], None]) -> Array:
        """Start from a `guess`. Without one, or if that fails, start from the Stokes flow."""
        if guess is not None and (state := self._stage(guess, 1, progress)) is not None:
            return state
        # A first stage with a cell Reynolds number of 40 seldom fails.
        self.convection.densities = self._densities
        state, reached, failures = stokes, 0.0, 0
        step = 40 / max(self.convection.reynolds(stokes), 40)
        while reached < 1:
            share = 1.0 if reached + 1.3 * step >= 1 else reached + step
            if (result := self._stage(state, share, progress)) is not None:
                state, reached, step = result, share, 2 * step
            elif (failures := failures + 1) < FAILURES:
                step = (share - reached) / 3
            else:
                self.convection.densities = self._densities
                raise NoSteadyFlow(reached, self.convection.reynolds(state))
        return state

    def destroy(self) -> None:
        for part in (self._snes, self._matrix, self._schur):
            part.destroy()
        PETSc.garbage_cleanup(self._comm)

    def _stage(self, start: Array, share: float, progress: Callable[[str], None]) -> Array | None:
        snes, reasons = self._snes, PETSc.SNES.ConvergedReason
        self.convection.densities = share * self._densities
        tolerance = TOLERANCE if share == 1 else STAGE_TOLERANCE
        stage = "" if share == 1 else f" at {share:.0%} of the density"

        history: list[float] = []

        def judge(_: Any, step: int, norms: tuple[float, float, float]) -> int:
            residual = norms[2] / self._force(snes.getSolution().array_r.reshape(-1, 4))
            if step:
                progress(
                    f"Inertia{stage}: step {step}, {snes.ksp.its} iterations, "
                    f"residual {residual:.1e}"
                )
            if residual < tolerance and step:
                return reasons.CONVERGED_FNORM_ABS
            history.append(norms[2])
            is_stalled = step >= 3 and history[-1] > 0.6 * history[-4]
            if is_stalled or not np.isfinite(residual):
                return reasons.DIVERGED_DTOL
            return reasons.CONVERGED_ITERATING

        snes.setConvergenceTest(judge)
        x = PETSc.Vec().createWithArray(start.flatten(), bsize=4, comm=self._comm)
        with self.settings.inserted(self._comm):
            snes.solve(None, x)
        state = x.array_r.reshape(-1, 4)
        return self._constraints.completed(state)[0] if snes.reason > 0 else None

    def _force(self, state: Array) -> float:
        """The norm of the pressure's force."""
        force = np.zeros((len(state), 3))
        self._operators.add_gradient(self._constraints.completed(state)[0][:, 3].copy(), force)
        return self._comm.allreduce(np.sum(force[~self._is_held[:, :3]] ** 2)) ** 0.5

    def _residual(self, _: Any, x: PETSc.Vec, out: PETSc.Vec) -> None:
        state, source = self._constraints.completed(x.array_r.reshape(-1, 4))
        stokes = np.empty(state.size)
        self._system.multiply(np.append(state[:, :3], state[:, 3]), stokes)
        residual = np.column_stack(self._system.parts(stokes)) + self.convection.residual(state)
        residual[:, 3] -= source
        residual[self._is_held] = 0
        out.array_w[:] = residual.ravel()

    def _linearise(self, snes: Any, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        operator.assemble()
        if snes.its and snes.ksp.its < STALE:
            return
        self.convection.assemble(self._constraints.completed(x.array_r.reshape(-1, 4))[0], matrix)
        held = 4 * self._operators.cells.first + np.flatnonzero(self._is_held)
        matrix.zeroRows(held.astype(PETSc.IntType))

    def _darcy(self, load: Array, out: Array) -> None:
        out[:] = 0
        self._schur.darcy.cycle(pressure := -load[3::4], pressure)
        out[3::4] = pressure
