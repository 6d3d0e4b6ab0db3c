"""The saddle-point system [A B₁ᵀ; B₂ −C], scaled, and made regular where the fluid is enclosed."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..bridge.workarounds import repeat_for_components
from ..geometry.points import Array
from ..runtime.settings import Settings
from .bordered import BorderedMatrix
from .boxes import BoxMatrix
from .constrained import ConstrainedMatrix
from .krylov import FormContext, KrylovSolver
from .levels import PressureLevels
from .preconditioner import Context

#: The multiple of the mass matrix that makes an enclosed problem fit for a factorisation.
REGULARISATION = 1e-8


class Blocks(NamedTuple):
    """The assembled operators. The solver takes them over, and changes them."""

    velocity: ConstrainedMatrix | BoxMatrix | BorderedMatrix  # A
    gradient: PETSc.Mat  # B₁ᵀ
    divergence: PETSc.Mat  # B₂
    mass: PETSc.Mat  # M/μ
    ghost: PETSc.Mat | None = None  # C


class SaddlePointSolver:
    """Solves for velocity and pressure.

    `enclosures` numbers, for each pressure unknown, the sealed piece of fluid that it is in, or
    is -1. The pressure of such a piece is returned with mean zero. Up to `width` loads are
    interleaved and solved as one system, so that each matrix is read once for all of them.
    A block preconditioner is built on the `approximate` velocity block, if there is one.
    """

    def __init__(
        self,
        blocks: Blocks,
        enclosures: Array,
        settings: Settings,
        space: Any,
        form_context: FormContext,
        width: int = 1,
        approximate: ConstrainedMatrix | None = None,
    ) -> None:
        self.width = width
        self._velocity, gradient, self._divergence, self._mass, self._ghost = blocks
        is_free = gradient.createVecLeft()
        is_free.array_w[:] = ~self._velocity.fixed
        gradient.diagonalScale(L=is_free)

        # Give the pressure the units of velocity, so that the residual's norm has units too.
        # A preconditioner from elsewhere assembles its own, unscaled, matrices.
        self._weights = self._mass.getDiagonal()
        if settings.stopping_rule == "scaled" and not settings.has_foreign_python:
            self._weights.array[:] = np.sqrt(self._velocity.scale / self._weights.array_r)
            gradient.diagonalScale(R=self._weights)
            self._divergence.diagonalScale(L=self._weights)
        else:
            self._weights.set(1)

        split = settings.values["pc_type"] == "fieldsplit"
        weight = 1 if split else REGULARISATION
        constant = 1 / self._weights.array_r
        self._enclosed = enclosures >= 0
        self._needs_corner = not split or settings.given.choose_preconditioner
        self._pressure_blocks = self._scaled_pressure_blocks()
        mass, ghost, corner = (self._pressure_blocks[i] for i in (0, 1, -1))
        self._levels = PressureLevels(mass, constant, enclosures, weight, width)
        # A unit pressure in the fluid that is open, and its push on the momentum equations.
        unit, self._push = gradient.createVecs()
        unit.array_w[:] = constant * (enclosures < 0) * (settings.stopping_rule == "scaled")
        gradient.mult(unit, self._push)
        self._unit = unit.array_r.copy()
        self.scale = self._velocity.scale

        viscous, schur = self._velocity.matrix, repeat_for_components(mass, width)
        if width > 1:
            stored = self._velocity.context.scalar or viscous
            repeats = width * viscous.getSize()[0] // stored.getSize()[0]
            viscous = repeat_for_components(stored, repeats)
            Context(None, stored).attach(viscous)
            Context(None, mass).attach(schur)
        couplings = [repeat_for_components(block, width) for block in (gradient, self._divergence)]

        fits_space = viscous.getSize()[0] == space[0].dim()

        def nest(corner: PETSc.Mat, velocity: PETSc.Mat = viscous) -> PETSc.Mat:
            rows = [[velocity, couplings[0]], [couplings[1], corner]]
            fields = space.dof_dset.field_ises if fits_space else None
            return PETSc.Mat().createNest(rows, fields, fields, comm=mass.comm)

        corner = repeat_for_components(corner, width)
        matrix = self._sparse = nest(corner)
        if self._levels.count:
            both = _Sum(self._levels, repeat_for_components(ghost, width))
            levels = PETSc.Mat().createPython(schur.getSizes(), both, comm=mass.comm)
            matrix = nest(corner := levels.setUp())
        self._sizes = matrix.getSizes()[0]
        if split:
            inexact = nest(corner, approximate.matrix) if approximate else matrix
            self.krylov = KrylovSolver(matrix, inexact, settings, space, form_context, schur=schur)
            # A strong reference would be a cycle that Python cannot see.
            context, solver = (approximate or self._velocity).context, weakref.proxy(self.krylov)
            context.preconditioner = lambda: solver.ksp.pc.getFieldSplitSubKSP()[0].pc
            context.levels = self._levels
        else:
            whole = self._sparse.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
            self.krylov = KrylovSolver(matrix, whole, settings, space, form_context)

    def _scaled_pressure_blocks(self) -> list[PETSc.Mat]:
        """−M/μ − C, which stands in for −S; −C; and if needed, the corner for a factorisation."""
        mass = self._mass.copy()
        if self._ghost:
            ghost = self._ghost.copy()
            mass.axpy(1, ghost)
        else:
            ghost = PETSc.Mat().createAIJ(mass.getSizes(), nnz=0, comm=mass.comm)
            ghost.assemble()
        blocks = [mass, ghost]
        if self._needs_corner:
            corner, factors = self._mass.copy(), self._weights.duplicate()
            factors.array_w[:] = REGULARISATION * self._enclosed
            corner.diagonalScale(L=factors)
            if self._ghost:
                corner.axpy(1, ghost)
            blocks.append(corner)
        for block in blocks:
            block.diagonalScale(self._weights, self._weights)
            block.scale(-1)
        mass.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # SOR has a transpose only then
        return blocks

    def solve(self, loads: Array, solutions: Array, rtol: float = 1) -> int:
        """Solve for each row, given the fixed velocities in `solutions` and zeros elsewhere.

        There may be fewer rows than `width`. It changes `loads`. A given `rtol` can tighten that of
        the options.
        """
        fixed, comm = self._velocity.fixed, self._weights.comm
        count, rows = len(fixed), len(loads)
        known, effect = self._divergence.createVecs()
        for load, solution in zip(loads, solutions, strict=True):
            known.array_w[:] = solution[:count]
            self._divergence.mult(known, effect)
            self._velocity.lift(load[:count], known.array_r)
            load[count:] = load[count:] * self._weights.array_r - effect.array_r
        levels = np.array([self.take_level(load) for load in loads])
        # Loads that are solved together count alike.
        norms = np.ones((rows, 1))
        if rows > 1:
            norms = np.sqrt(comm.tompi4py().allreduce((loads**2).sum(axis=1, keepdims=True)))
            norms[norms == 0] = 1

        right, left = self.vector(), self.vector()
        right.array.reshape(-1, self.width)[:, :rows] = (loads / norms).T
        iterations = self.krylov.solve(right, left, rtol=(0, rtol))
        self._levels.remove_means(left.array[count * self.width :])

        found = left.array_r.reshape(-1, self.width)[:, :rows].T * norms
        solutions[:, :count] = np.where(fixed, solutions[:, :count], found[:, :count])
        solutions[:, count:] = (found[:, count:] + levels) * self._weights.array_r
        return iterations

    def take_level(self, load: Array) -> Array:
        """Take out of a scaled load all that a uniform pressure can bear, and return that pressure.

        The tolerance then refers to what drives the flow, whatever the pressure's level.
        """
        push, comm = self._push.array_r, self._push.comm.tompi4py()
        along, square = comm.allreduce(np.array([push @ load[: len(push)], push @ push]))
        level = along / square if square else 0.0
        load[: len(push)] -= level * push
        return level * self._unit

    def solve_transposed(self, load: Array, rtol: float) -> Array:
        """The velocity block's part of the solution. `load` is a functional of the unknowns."""
        right, left = self.vector(), self.vector()
        right.array_w[:] = self.scaled_residual(load)
        self.krylov.solve(right, left, transposed=True, rtol=(rtol, 1))
        return left.array_r[: len(self._velocity.fixed)].copy()

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createMPI(self._sizes, comm=self._weights.comm)

    def scaled(self, unknowns: Array) -> Array:
        """The unknowns as the matrix takes them."""
        velocity, pressure = np.split(unknowns, [len(self._velocity.fixed)])
        return np.append(velocity, pressure / self._weights.array_r)

    def unscaled(self, x: Array) -> Array:
        velocity, pressure = np.split(x.copy(), [len(self._velocity.fixed)])
        self._levels.remove_means(pressure)
        return np.append(velocity, pressure * self._weights.array_r)

    def scaled_residual(self, residual: Array) -> Array:
        """Without the rows that walls fix, and without the mass that no flow can balance."""
        momentum, mass = np.split(residual, [len(self._velocity.fixed)])
        mass = mass * self._weights.array_r
        self._levels.remove_sources(mass)
        return np.append(np.where(self._velocity.fixed, 0, momentum), mass)

    def refresh_preconditioner(self, ghost: PETSc.Mat | None) -> None:
        """The velocity blocks have new values. M/μ may have too, and C may be a new `ghost`."""
        self._ghost = ghost or self._ghost
        for old, new in zip(self._pressure_blocks, self._scaled_pressure_blocks(), strict=True):
            new.copy(old, PETSc.Mat.Structure.DIFFERENT)
        _, preconditioner = self.krylov.ksp.getOperators()
        if preconditioner.getType() == PETSc.Mat.Type.NEST:
            preconditioner.stateIncrease()
        else:
            same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            self._sparse.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()).copy(preconditioner, same)


class _Sum:
    """The pressure block where there are enclosures, as a Python Mat."""

    def __init__(self, levels: PressureLevels, ghost: PETSc.Mat) -> None:
        self._levels, self._ghost = levels, ghost

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._ghost.mult(x, y)
        self._levels.add_product(x.array_r, y.array)

    multTranspose = mult
