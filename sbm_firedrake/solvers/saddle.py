"""The saddle-point system [A B₁ᵀ; B₂ 0], scaled, and made regular where the fluid is enclosed."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..domain.components import sum_by_piece
from ..geometry.shape import Array
from .constrained import ConstrainedMatrix
from .krylov import FormContext, KrylovSolver
from .settings import Settings

#: The multiple of the mass matrix that makes an enclosed problem fit for a factorisation.
REGULARISATION = 1e-8


class Blocks(NamedTuple):
    """The assembled operators. The solver takes them over, and changes them."""

    velocity: ConstrainedMatrix  # A
    gradient: PETSc.Mat  # B₁ᵀ
    divergence: PETSc.Mat  # B₂
    mass: PETSc.Mat  # M/μ


class PressureLevels:
    """The operator −weight · Σ m mᵀ / (m·e), summed over the enclosures, as a Python Mat.

    On an enclosure, e is the constant pressure and m = Me. The constant is a null vector of the
    SBM system, but not of its transpose, so the load is only nearly compatible. With this operator
    as the pressure block the system is regular, and the small excess of mass is spread evenly.
    Pinning one pressure value would put it all in one spot.
    """

    def __init__(self, mass: PETSc.Mat, constant: Array, enclosures: Array, weight: float) -> None:
        self._comm, self._weight = mass.comm.tompi4py(), weight
        self._rows = np.flatnonzero(enclosures >= 0)
        self._labels, self._e = enclosures[self._rows], constant[self._rows]
        self.count = max(self._comm.allgather(int(enclosures.max(initial=-1)))) + 1
        ones, product = mass.createVecs()
        ones.array_w[:] = constant
        mass.mult(ones, product)
        self._m = product.array_r[self._rows]
        self._volumes = self._sums(self._m * self._e)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        y.array_w[self._rows] = -self._weight * self._m * self._means(x.array_r)

    def remove_means(self, pressure: Array) -> None:
        pressure[self._rows] -= self._e * self._means(pressure)

    def remove_sources(self, load: Array) -> None:
        """The transpose of `remove_means`."""
        totals = self._sums(self._e * load[self._rows]) / self._volumes
        load[self._rows] -= self._m * totals[self._labels]

    def _means(self, pressure: Array) -> Array:
        return (self._sums(self._m * pressure[self._rows]) / self._volumes)[self._labels]

    def _sums(self, values: Array) -> Array:
        return sum_by_piece(self._comm, self._labels, self.count, values)


class SaddlePointSolver:
    """Solves for velocity and pressure.

    `enclosures` numbers, for each pressure unknown, the sealed piece of fluid that it is in, or
    is -1. The pressure of such a piece is returned with mean zero.
    """

    def __init__(
        self,
        blocks: Blocks,
        enclosures: Array,
        settings: Settings,
        space: Any,
        form_context: FormContext,
    ) -> None:
        self._velocity, gradient, self._divergence, mass = blocks
        first, _ = gradient.getOwnershipRange()
        gradient.zeroRows((first + np.flatnonzero(self._velocity.fixed)).astype(PETSc.IntType), 0)

        # Give the pressure the units of velocity, so that the residual's norm has units too.
        # A preconditioner from elsewhere assembles its own, unscaled, matrices.
        self._weights = mass.getDiagonal()
        if settings.stopping_rule == "scaled" and not settings.has_foreign_python:
            self._weights.array[:] = np.sqrt(self._velocity.scale / self._weights.array_r)
            gradient.diagonalScale(R=self._weights)
            self._divergence.diagonalScale(L=self._weights)
            mass.diagonalScale(self._weights, self._weights)
        else:
            self._weights.set(1)

        split = settings.values["pc_type"] == "fieldsplit"
        weight = 1 if split else REGULARISATION
        self._levels = PressureLevels(mass, 1 / self._weights.array_r, enclosures, weight)
        mass.scale(-1)

        def nest(corner: PETSc.Mat) -> PETSc.Mat:
            rows = [[self._velocity.matrix, gradient], [self._divergence, corner]]
            fields = space.dof_dset.field_ises
            return PETSc.Mat().createNest(rows, fields, fields, comm=mass.comm)

        corner, factors = mass.duplicate(copy=True), self._weights.duplicate()
        factors.array_w[:] = REGULARISATION * (enclosures >= 0)
        corner.diagonalScale(L=factors)
        matrix = sparse = nest(corner)
        if self._levels.count:
            levels = PETSc.Mat().createPython(mass.getSizes(), self._levels, comm=mass.comm)
            matrix = nest(levels.setUp())
        if split:
            self.krylov = KrylovSolver(matrix, matrix, settings, space, form_context, schur=mass)
            # For DarcySchurPC. A strong reference would be a cycle that Python cannot see.
            # The attributes last only as long as this Python object does.
            self._mass, solver = mass, weakref.proxy(self.krylov)
            mass.setAttr("sbm_velocity_solver", lambda: solver.ksp.pc.getFieldSplitSubKSP()[0].pc)
            mass.setAttr("sbm_levels", self._levels)
        else:
            whole = sparse.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
            self.krylov = KrylovSolver(matrix, whole, settings, space, form_context)

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec) -> int:
        """Solve, given the fixed velocities in `solution` and zeros elsewhere. Changes `load`."""
        count = len(self._velocity.fixed)
        known, effect = self._divergence.createVecs()
        known.array_w[:] = solution.array_r[:count]
        self._divergence.mult(known, effect)
        self._velocity.lift(load.array[:count], known.array_r)
        load.array[count:] *= self._weights.array_r
        load.array[count:] -= effect.array_r

        iterations = self.krylov.solve(load, solution)

        velocity, pressure = np.split(solution.array, [count])
        velocity[self._velocity.fixed] = known.array_r[self._velocity.fixed]
        self._levels.remove_means(pressure)
        pressure *= self._weights.array_r
        return iterations
