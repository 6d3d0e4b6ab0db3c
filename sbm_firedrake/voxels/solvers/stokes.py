"""Solve Stokes flow on the cells, with the paper's block preconditioner."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.capacity import check_factors
from ...runtime.checks import one_of
from ...runtime.machine import release_memory
from ...runtime.petsc import PETSc
from ...runtime.presets import Options
from ...runtime.settings import Given, Settings, UserOptions
from ..grid.budget import check_entries
from . import presets
from .convergence import unconverged
from .links import Links
from .operators import Operators
from .schur import Schur
from .shells import Shell, shell_matrix
from .system import Held, System

#: A solve goes on until its own estimate of the relative error in the power is below this.
TOLERANCE = 1e-5
#: The estimate is too low, and far too low behind tight throats. A correction shows by how much.
#: Then the solve goes on until the amended estimate is within this many times the tolerance.
SLACK = 3
#: Above this, even a tolerance of the user's own counts as not converged.
UNCONVERGED = 1e-2
#: A user's -ksp_rtol below this is checked against the true residual.
ROUNDING = 1e-5


class Load(NamedTuple):
    """What drives a flow: a force f, or the gradient of pressures that are given."""

    #: Adds to the rows of the velocity and the pressure. It is called anew, to save memory.
    add: Callable[[Array, Array], None]
    subgrid: float  # ∫ θ τ |f|², and the same of a tight phase


class Solved(NamedTuple):
    """A flow, in the units of the cells."""

    load: Load
    vector: PETSc.Vec
    velocity: Array
    pressure: Array
    iterations: int
    power: float  # that of the load, which the flow dissipates
    error: float  # what the solver leaves in that


class StokesSolver:
    """For any load, with the `held` values at zero. `krylov` amends the iterative presets."""

    def __init__(
        self,
        operators: Operators,
        held: Held,
        solver: str | None,
        options: UserOptions,
        krylov: Options | None = None,
        links: Links | None = None,
    ) -> None:
        preset = presets.STOKES[one_of(solver or "multigrid", presets.STOKES, "solver")]
        if krylov and solver != "direct":
            preset = preset | krylov
        given = Given.of(options)
        if solver != "direct" and any("ksp_gmres_" in key for key in (krylov or {}) | given):
            preset = preset | {"ksp_type": "gmres"}
        self.settings = settings = Settings(preset, given)
        self._cells = cells = operators.cells
        self._gradient: Array | None = None
        if presets.needs_entries(settings.values):
            check_entries(cells.owned, cells.grid, presets.factorised(settings.values))
        with settings.inserted(cells.comm):
            self.system = system = System(operators, held, links)
            prefix = f"{settings.prefix}fieldsplit_1_"
            self._schur = Schur(system, held, prefix)
            self._ksp = self._configured()
        release_memory()

    @PETSc.Log.EventDecorator("SBMPoreSolve")
    def solve(
        self, load: Load, on_step: Callable[[int, float], None], tolerance: float = TOLERANCE
    ) -> Solved:
        """`on_step` gets the number of each step, and its relative residual."""
        ksp, b = self._ksp, self._vector(load)
        x, first, steps = b.duplicate(), 1.0, 0
        x.zeroEntries()

        def monitor(step: int, norm: float) -> None:
            nonlocal first
            if step:
                on_step(steps + step, norm / first)
            elif not steps:
                first = norm or 1.0

        self._monitor = monitor
        rtol, _, _, limit = ksp.getTolerances()
        is_fixed = not {"ksp_rtol", "ksp_atol"}.isdisjoint(self.settings.given)
        is_direct = ksp.type == "preonly"
        # Single precision in the cycle may part a Krylov method's own residual from the true one.
        wanted = rtol * b.norm() if is_fixed and rtol < ROUNDING and self._has_rounding else np.inf
        # This takes no more memory than the residual will. A correction would need both.
        self._gradient = (
            np.zeros(self.system.parts(b.array_r)[0].shape) if self._is_paired else None
        )
        with self.settings.inserted(self._cells.comm):
            ksp.solve(b, x)
        self._gradient, before, missed = None, None, 1.0
        while True:
            steps += ksp.its
            residual = self._residual(b, x)
            work, error = self._judged(b, x, residual)
            power = work + load.subgrid
            allowed = UNCONVERGED * power if is_fixed else self._allowed(tolerance, power)
            first_power, first_error = before = before or (power, error)
            if not is_fixed and first_error > tolerance * abs(power):
                missed = max(abs(power - first_power) / first_error, 1)
                allowed = min(allowed, SLACK * tolerance * power / missed)
            if ksp.reason > 0 and steps < limit and (norm := residual.norm()) > 2 * wanted:
                cut, wanted = wanted / norm, np.inf
            elif ksp.reason > 0 and error <= allowed:
                break
            elif is_fixed or ksp.reason < 0 or not ksp.its or steps >= limit or is_direct:
                raise unconverged(ksp, steps, error / abs(power))
            else:
                cut = np.clip(0.7 * abs(allowed / error) ** 0.5, 1e-3, 0.7)
            # Solve for a correction. From an initial guess, BiCGStab would keep one more vector,
            # and add it to all later solutions.
            ksp.setTolerances(rtol=cut, max_it=limit - steps)
            with self.settings.inserted(self._cells.comm):
                ksp.solve(residual, b)
            x.axpy(1, b)
            b.destroy()
            residual.destroy()
            b = self._vector(load)
        b.destroy()
        residual.destroy()
        ksp.setTolerances(rtol=rtol, max_it=limit)
        return Solved(load, x, *self.system.parts(x.array), steps, power, missed * error)

    def coupling(self, first: Solved, second: Solved) -> float:
        """The work of one flow's load on another flow. The errors of both enter as a product."""
        work = self._vector(first.load).array_r @ second.vector.array_r
        residual = self._residual(self._vector(second.load), second.vector)
        work += first.vector.array_r @ residual.array_r
        residual.destroy()
        return self._cells.comm.allreduce(work)

    def destroy(self) -> None:
        """Give the memory back now. Under MPI, PETSc would keep it until its next collection."""
        for part in (*self._ksp.getOperators(), self._ksp, self._schur):
            part.destroy()
        comm = self._cells.comm
        vars(self).clear()
        PETSc.garbage_cleanup(comm)

    def _allowed(self, tolerance: float, power: float) -> float:
        """The error in the power. Where a tight phase bears nearly all of that, it must be far
        less, or the velocity in the pores would be noise."""
        if not self.system.links:
            return tolerance * power
        volume = self._cells.grid.size * self._cells.element.volume
        return max(min(tolerance, 1e-3 * power / volume) * power, 1e-21 * volume)

    def _vector(self, load: Load) -> PETSc.Vec:
        system = self.system
        values = np.zeros(system.split + system.pressures)
        load.add(*system.parts(values))
        values[system.held] = 0
        return PETSc.Vec().createWithArray(values, comm=system.comm)

    def _judged(self, load: PETSc.Vec, x: PETSc.Vec, residual: PETSc.Vec) -> tuple[float, float]:
        """The work b·x, and its error r·K⁻¹r as the two blocks' own inverses estimate it.

        K is symmetric, so with x·r added to b·x the error of x enters squared. To save memory, the
        load is overwritten.
        """
        work = load.array_r @ x.array_r + x.array_r @ residual.array_r
        force, source = self.system.parts(residual.array_r)
        velocity, pressure = self.system.parts(load.array_w)
        self.system.viscous.cycle(force, velocity)
        self._schur.apply(source, pressure)
        error = np.vdot(force, velocity) - source @ pressure
        work, error = self._cells.comm.allreduce(np.array([work, error]))
        return work, abs(error)

    def _residual(self, load: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        residual = load.duplicate()
        self.system.multiply(x.array_r, residual.array_w)
        residual.aypx(-1, load)
        return residual

    def _upper(self, load: Array, out: Array) -> None:
        """What fieldsplit does by default, but without its four vectors."""
        system = self.system
        (force, source), (velocity, pressure) = system.parts(load), system.parts(out)
        self._schur.apply(source, pressure)
        gradient = velocity if self._gradient is None else self._gradient
        gradient.fill(0)
        system.operators.add_gradient(pressure[: self._cells.owned], gradient)
        system.viscous.cycle(np.subtract(force, gradient, out=velocity), velocity)

    def _multiply(self, x: Array, out: Array) -> None:
        self.system.multiply(x, out, self._gradient)

    def _configured(self) -> PETSc.KSP:
        system, values = self.system, self.settings.values
        is_assembled = presets.needs_entries(values)
        ksp = PETSc.KSP().create(system.comm)
        ksp.setOptionsPrefix(self.settings.prefix)
        self._has_rounding = system.dimension == 3 and not is_assembled
        is_default = not is_assembled and not presets.steers_blocks(self.settings.given)
        if is_assembled:
            ksp.setOperators(system.assembled())
        else:
            size = system.split + system.pressures
            matrix = shell_matrix(self._multiply, size, size, system.comm)
            ksp.setOperators(matrix, None if is_default else system.in_blocks())
        if values["ksp_type"] in ("bcgs", "gmres"):
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setMonitor(lambda _, step, norm: self._monitor(step, norm))
        ksp.setFromOptions()
        # Whether each product is with what `_upper` has just given, and so can reuse its gradient.
        self._is_paired = is_default and ksp.type == "bcgs" and ksp.pc_side == PETSc.PC.Side.RIGHT
        pc = ksp.getPC()
        if is_default:
            pc.setType("python")
            description = "UPPER Schur factors: a geometric V-cycle, the lumped mass, and Darcy:"
            pc.setPythonContext(Shell(self._upper, description, self._schur.darcy.view))
        elif pc.getType() == "fieldsplit":
            pc.setFieldSplitIS(*zip("01", system.fields, strict=True))
            if values.get("pc_fieldsplit_schur_precondition") == "user":
                diagonal = PETSc.Vec().createWithArray(-self._schur.diagonal, comm=system.comm)
                mass = PETSc.Mat().createDiagonal(diagonal)
                user = PETSc.PC.FieldSplitSchurPreType.USER
                pc.setFieldSplitSchurPreType(user, mass.convert("aij") if is_assembled else mass)
            pc.setUp()
            contexts = (
                Shell(system.viscous.cycle, "one geometric V-cycle for all components"),
                Shell(
                    self._schur.apply, "the lumped mass, and a Darcy solve:", self._schur.darcy.view
                ),
            )
            for part, context in zip(pc.getFieldSplitSubKSP(), contexts, strict=True):
                if part.pc.getType() == "python" and part.pc.getPythonContext() is None:
                    part.pc.setPythonContext(context)
        pc.setUp()
        pc.setUpOnBlocks()
        check_factors(pc)
        return ksp
