"""Solve Stokes flow on the cells, driven by a unit force."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import one_of
from ..geometry.shape import Array
from ..petsc import PETSc
from ..solvers.settings import Settings, UserOptions
from . import presets
from .convergence import unconverged
from .multigrid import Level
from .operators import Operators
from .schur import Schur
from .shells import Shell, shell_matrix

#: The solver's share of the relative error in the permeability.
TOLERANCE = 1e-5
#: Above this, even a tolerance of the user's own counts as not converged.
UNCONVERGED = 1e-2


class Solved(NamedTuple):
    """A flow, in the units of the cells."""

    vector: PETSc.Vec
    velocity: Array
    pressure: Array
    iterations: int
    permeability: float
    error: float  # what the solver leaves in the permeability


class StokesSolver:
    """The system [A G; Gᵀ −C], and the paper's block preconditioner for it.

    The two ends across `axis`, if it is not periodic, have p = 0 and no tangential velocity. The
    other sides that are not periodic have `sides`.
    """

    def __init__(
        self,
        operators: Operators,
        axis: int,
        sides: str,
        solver: str | None,
        options: UserOptions,
        reports_unread: bool = True,
    ) -> None:
        preset = presets.STOKES[one_of(solver or "multigrid", presets.STOKES, "solver")]
        self.settings = settings = Settings(preset, options)
        self.operators, cells, self._reports_unread = operators, operators.cells, reports_unread
        self._dimension = dimension = cells.grid.dimension
        self._split, self._volume = dimension * cells.owned, cells.grid.size * cells.element.volume
        held = np.eye(dimension, dtype=bool) | (sides == "wall")
        held[axis] = np.arange(dimension) != axis
        ends = cells.on_sides(axis)
        self._ends = np.flatnonzero(ends)
        with settings.inserted(cells.comm):
            matrix = operators.matrix(operators.viscous_blocks)
            self._viscous = Level(matrix, cells.grid, cells.vertices[: cells.owned], held)
            self._held = np.append(self._viscous.held, self._split + self._ends)
            prefix = f"{settings.prefix}fieldsplit_1_"
            self._schur = Schur(operators, self._viscous, ends, axis, prefix)
            self._ksp = self._configured()

    @PETSc.Log.EventDecorator("SBMPoreSolve")
    def solve(self, axis: int, on_step: Callable[[int, float], None]) -> Solved:
        """`on_step` gets the number of each step, and its relative residual."""
        ksp, load = self._ksp, self._load(axis)
        x, size, steps = load.duplicate(), load.norm() or 1.0, 0
        x.zeroEntries()
        self._monitor = lambda step, norm: on_step(steps + step, norm / size)
        rtol, atol, _, limit = ksp.getTolerances()
        is_fixed = not {"ksp_rtol", "ksp_atol"}.isdisjoint(self.settings.given)
        with self.settings.inserted(self.operators.cells.comm):
            while True:
                ksp.setInitialGuessNonzero(steps > 0)
                ksp.solve(load, x)
                steps += ksp.its
                value, error = self._judged(axis, load, x)
                settled = error <= (UNCONVERGED if is_fixed else TOLERANCE) * value
                if settled and ksp.reason > 0:
                    break
                if is_fixed or ksp.reason < 0 or not ksp.its or not steps < limit:
                    raise unconverged(ksp, steps, error / abs(value))
                cut = np.clip(0.5 * (TOLERANCE * abs(value) / error) ** 0.5, 1e-3, 0.5)
                ksp.setTolerances(rtol=cut * ksp.norm / size, max_it=limit - steps)
        ksp.setTolerances(rtol=rtol, atol=atol, max_it=limit)
        if self._reports_unread:
            self.settings.report_unread()
        velocity, pressure = np.split(x.array, [self._split])
        return Solved(x, velocity.reshape(-1, self._dimension), pressure, steps, value, error)

    def coupling(self, flows: dict[int, Solved], i: int, j: int) -> float:
        """The mean of (u + τ(f − ∇p))ᵢ for a force along another axis j."""
        first, second = flows[i].vector, flows[j].vector
        residual = self._residual(self._load(j), second)
        return self._mean_flow(False, self._load(i).dot(second) + first.dot(residual))

    def destroy(self) -> None:
        """Give the memory back now. Under MPI, PETSc would keep it until its next collection."""
        for matrix in self._ksp.getOperators():
            matrix.destroy()
        self._ksp.destroy()
        self._schur.destroy()
        comm = self.operators.cells.comm
        vars(self).clear()
        PETSc.garbage_cleanup(comm)

    def _mean_flow(self, is_diagonal: bool, work: float) -> float:
        """The system is symmetric, so with x·r in the `work` the solver's error enters squared."""
        cells = self.operators.cells
        subgrid = self.operators.stabilisation_weights.sum(dtype=float) * cells.element.volume
        return (work + is_diagonal * cells.comm.allreduce(subgrid)) / self._volume

    def _judged(self, axis: int, load: PETSc.Vec, x: PETSc.Vec) -> tuple[float, float]:
        """The permeability, and a bound on its error r·K⁻¹r from the two blocks' own inverses."""
        residual, split = self._residual(load, x), self._split
        value = self._mean_flow(True, load.dot(x) + x.dot(residual))
        r, z = residual.array_r, np.empty(len(residual.array_r))
        self._viscous.cycle(r[:split], z[:split])
        self._schur.apply(r[split:], z[split:])
        error = self.operators.cells.comm.allreduce(r[:split] @ z[:split] - r[split:] @ z[split:])
        return value, abs(error) / self._volume

    def _residual(self, load: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        residual = load.duplicate()
        self._ksp.getOperators()[0].mult(x, residual)
        residual.aypx(-1, load)
        return residual

    def _load(self, axis: int) -> PETSc.Vec:
        operators, element = self.operators, self.operators.element
        load = np.zeros(self._split + operators.owned)
        operators.force(axis, load[: self._split].reshape(-1, self._dimension))
        load[self._split :] = -operators.vector(
            operators.stabilisation_weights, element.slopes[axis]
        )
        load[self._held] = 0
        return PETSc.Vec().createWithArray(load, comm=operators.cells.comm)

    def _configured(self) -> PETSc.KSP:
        cells, values = self.operators.cells, self.settings.values
        first, comm = (self._dimension + 1) * cells.first, cells.comm
        fields = [
            PETSc.IS().createStride(size, first + start, 1, comm=comm)
            for start, size in ((0, self._split), (self._split, cells.owned))
        ]
        is_ours = not presets.needs_entries(values)
        ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(self.settings.prefix)
        ksp.setOperators(self._unassembled(fields) if is_ours else self._assembled())
        if values["ksp_type"] == "gmres":
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setMonitor(lambda _, step, norm: self._monitor(step, norm) if step else None)
        ksp.setFromOptions()
        pc = ksp.getPC()
        if pc.getType() == "fieldsplit":
            pc.setFieldSplitIS(*zip("01", fields, strict=True))
            if values.get("pc_fieldsplit_schur_precondition") == "user":
                diagonal = PETSc.Vec().createWithArray(-self._schur.diagonal, comm=comm)
                mass = PETSc.Mat().createDiagonal(diagonal)
                user = PETSc.PC.FieldSplitSchurPreType.USER
                pc.setFieldSplitSchurPreType(user, mass if is_ours else mass.convert("aij"))
            pc.setUp()
            contexts = (
                Shell(self._viscous.cycle, "one geometric V-cycle for all components"),
                Shell(self._schur.apply, "the lumped mass, and a Darcy solve:", self._schur.view),
            )
            for part, context in zip(pc.getFieldSplitSubKSP(), contexts, strict=True):
                if part.pc.getType() == "python" and part.pc.getPythonContext() is None:
                    part.pc.setPythonContext(context)
        return ksp

    def _unassembled(self, fields: list[PETSc.IS]) -> PETSc.Mat:
        operators, viscous, ends = self.operators, self._viscous, self._ends
        vectors = -1, self._dimension

        def gradient(p: Array, out: Array) -> None:
            operators.gradient(p, out.reshape(vectors))
            out[viscous.held] = 0

        def divergence(u: Array, out: Array) -> None:
            operators.divergence(u.reshape(vectors), out)
            out[ends] = 0

        def stabilisation(p: Array, out: Array) -> None:
            operators.stabilisation(p, out)
            out[ends] = 0

        sizes, comm = (self._split, operators.owned), operators.cells.comm
        actions = (viscous.multiply, gradient), (divergence, stabilisation)
        blocks = [
            [shell_matrix(actions[i][j], sizes[i], sizes[j], comm) for j in (0, 1)] for i in (0, 1)
        ]
        return PETSc.Mat().createNest(blocks, fields, fields, comm)

    def _assembled(self) -> PETSc.Mat:
        """For the preconditioners that need a matrix's entries."""
        operators, cells, dimension = self.operators, self.operators.cells, self._dimension
        first, nodes = (dimension + 1) * cells.first, np.arange(cells.owned, dtype=float)
        places = [dimension * nodes + axis for axis in range(dimension)] + [self._split + nodes]
        numbers = np.array([operators.with_ghosts(first + place) for place in places])
        matrix = operators.matrix(operators.stokes_blocks, numbers.astype(PETSc.IntType))
        matrix.zeroRowsColumns((first + self._held).astype(PETSc.IntType))
        return matrix
