"""Stokes flow in which the motions of some bodies are unknowns of the same linear system."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from ..bridge import assembly
from ..forms import free_bodies as forms
from ..geometry.points import Array
from ..results.correction import corrected_works, pushes
from ..results.defect import defect
from ..results.flow import Flow, Load, Model
from ..runtime.errors import InputError
from ..solvers.bordered import BorderedMatrix, joined
from ..solvers.saddle import Blocks, SaddlePointSolver
from ..solvers.subspace import from_local_rows
from .stokes_solver import assembled_load, fields
from .walls import Walls

#: The relative tolerance for the correction, which is itself about a hundredth of a motion.
CORRECTION_RTOL = 1e-5
#: A load that nothing resists may be out of balance by this share of its parts.
IMBALANCE = 1e-3


class FreeBodySolver:
    """Solves for any number of loads. `system` makes the solver of the bordered blocks.

    `unheld` are the directions in which fluid and bodies could drift together, as orthonormal rows.
    `resistance` is a matrix for the bodies' motions that adds to the fluid's, if there is one.
    """

    def __init__(
        self,
        model: Model,
        walls: Walls,
        blocks: Blocks,
        system: Callable[[Blocks], SaddlePointSolver],
        nested: bool,
        unheld: Array,
        resistance: Array | None = None,
    ) -> None:
        assert model.free is not None
        self.model, self._bodies, self._walls, self._unheld = model, model.free, walls, unheld
        self._comm, self._count = model.domain.mesh.comm, len(blocks.velocity.fixed)
        self._owned = int(np.prod(model.free.shape)) * (self._comm.rank == 0)
        self._space = firedrake.VectorFunctionSpace(
            model.domain.mesh, "Lagrange", 1, dim=model.free.shape[1]
        )
        self._inputs = model.free.arms(), model.method, model.viscosity, model.gradient
        self._resistance = resistance
        self._system = system(self._bordered(blocks, nested))

    def __call__(self, load: Load) -> Flow:
        """With uncorrected motions, and any drift. The added resistance counts as applied."""
        model, count, (velocities, pressures) = self.model, self._count, self.model.space
        side = np.insert(assembled_load(model, load), count, self._forces(load))
        known = self._walls.values(velocities.collapse(), load.walls)
        unknowns = np.append(known, np.zeros(self._owned + pressures.node_set.size))
        iterations = self._system.solve(side[None], unknowns[None])
        motions, boundary = self._motions(unknowns), model.gap.boundary
        moving = boundary.field(self._bodies.velocities(motions, boundary))
        load = load._replace(embedded=_sum(moving, load.embedded))
        if self._resistance is not None:
            resisting = (self._resistance @ motions.ravel()).reshape(motions.shape)
            load = load._replace(applied=(0 if load.applied is None else load.applied) - resisting)
        flow = fields(model.space, np.delete(unknowns, np.s_[count : count + self._owned]))
        return Flow(model, load, *flow, iterations, motions)

    def corrected(self, load: Load) -> tuple[Flow, Array]:
        """The flow, and the corrected motions."""
        self._check_balance(load)
        flow, bodies = self(load), self._bodies
        on_velocity, on_pressure, on_boundary = defect(flow)
        forces = pushes(flow) + bodies.totals(bodies.facet_arms + bodies.facets.d, on_boundary)
        side = np.concatenate([on_velocity.ravel(), self._scaled(forces), on_pressure])
        motions = flow.motions + self._motions(self._system.solve_transposed(side, CORRECTION_RTOL))
        if not len(self._unheld):
            return flow, motions
        drift = np.zeros(bodies.shape)
        means = [self._mean(flow, motions, direction) for direction in self._unheld]
        drift[:, : self._unheld.shape[1]] = means @ self._unheld
        return self._without(drift, flow), motions - drift

    @PETSc.Log.EventDecorator("SBMAssemble")
    def _bordered(self, blocks: Blocks, nested: bool) -> Blocks:
        motion, test = firedrake.TrialFunction(self._space), firedrake.TestFunction(self._space)
        spaces = [space.collapse() for space in self.model.space]
        (u, p), (v, q) = map(firedrake.TrialFunction, spaces), map(firedrake.TestFunction, spaces)
        self._spread = spread = self._spreading()
        corner = assembly.matrix(forms.own_drag, motion, test, *self._inputs).ptap(spread)
        # The motions get the scale of the other unknowns.
        scales, viscous = corner.getDiagonal(), blocks.velocity
        scales.array[:] = np.sqrt(viscous.scale / scales.array_r)
        self._scales = scales.array_r.copy()
        spread.diagonalScale(R=scales)
        if self._resistance is not None:
            corner.axpy(1, self._on_first_rank(self._resistance))
        corner.diagonalScale(scales, scales)
        if len(self._unheld):
            corner.axpy(viscous.scale, self._spring())

        columns, divergence = (
            assembly.matrix(forms.moving_form, motion, other, *self._inputs) @ spread
            for other in (v, q)
        )
        rows = spread.transposeMatMult(assembly.matrix(forms.viscous_drag, u, test, *self._inputs))
        gradient = spread.transposeMatMult(
            assembly.matrix(forms.pressure_drag, p, test, *self._inputs[:2])
        )
        assert not isinstance(viscous, BorderedMatrix)
        return Blocks(
            BorderedMatrix(viscous, columns, rows, corner, nested),
            joined([[blocks.gradient], [gradient]]),
            joined([[blocks.divergence, divergence]]),
            blocks.mass,
            blocks.ghost,
        )

    def _spreading(self) -> PETSc.Mat:
        """From each body's motion to the field that has it at the body's vertices."""
        vertices, (count, width) = self.model.domain.boundary(1), self._bodies.shape
        owners = self._bodies.owners(vertices)
        rows, columns = (
            (width * numbers[owners >= 0, None] + np.arange(width)).ravel()
            for numbers in (vertices.nodes, owners)
        )
        shape = width * self._space.node_set.size, width * count
        entries = csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
        return from_local_rows(entries, self._owned, self._comm)

    def _spring(self) -> PETSc.Mat:
        """It holds the bodies' mean drift at zero, and bears no force if the load is balanced."""
        count, width = self._bodies.shape
        drifts = np.tile(np.pad(self._unheld, ((0, 0), (0, width - self._unheld.shape[1]))), count)
        entries = drifts.T @ drifts / count
        if self._owned:
            entries *= np.outer(self._scales, self._scales) / np.mean(self._scales[::width] ** 2)
        return self._on_first_rank(entries)

    def _on_first_rank(self, entries: Array) -> PETSc.Mat:
        return from_local_rows(csr_array(entries[: self._owned]), self._owned, self._comm)

    def _forces(self, load: Load) -> Array:
        """The right-hand side of the bodies' balance."""
        forces = self._scaled(self._in_gap(load) + (0 if load.applied is None else load.applied))
        if load.embedded is None:
            return forces
        test, total = firedrake.TestFunction(self._space), self._spread.createVecRight()
        nodal = assembly.assemble(forms.condition_drag, load.embedded, test, *self._inputs)
        with nodal.dat.vec_ro as vector:
            self._spread.multTranspose(vector, total)
        return forces + total.array_r

    def _in_gap(self, load: Load) -> Array:
        """The body force in the gap around each body."""
        bodies, facets = self._bodies, self._bodies.facets
        if not load.has_force:
            return np.zeros(bodies.shape)
        terms = facets.polynomial_transposed(
            facets.in_gap(load.force) * facets.volumes[..., None], 2
        )
        total, turning = bodies.totals(bodies.facet_arms, terms[0]), np.s_[:, facets.x.shape[2] :]
        total[turning] += bodies.totals(facets.d, terms[1])[turning]
        return total

    def _check_balance(self, load: Load) -> None:
        if not len(self._unheld):
            return
        forces, domain = [*load.applied[:, : self._unheld.shape[1]]], self.model.domain
        gross = np.abs(forces).sum()
        spread = [(load.force, None)] * load.has_force + self.model.wall_tractions(load)
        for force, measure in spread:
            entries = [*force, firedrake.sqrt(firedrake.dot(force, force))]
            *net, size = (
                firedrake.assemble(f * measure) if measure else domain.integrate(f) for f in entries
            )
            forces, gross = [*forces, net], gross + size
        net = np.sum(forces, axis=0) @ self._unheld.T @ self._unheld
        if np.linalg.norm(net) > IMBALANCE * gross:
            raise InputError(
                f"The forces add up to {np.round(net, 12).tolist()}, and nothing in this periodic "
                "cell can balance that, so all would speed up for ever. Add a wall or a fixed "
                "body, or a body_force that makes the sum over the fluid and the bodies zero."
            )

    def _mean(self, flow: Flow, motions: Array, direction: Array) -> float:
        """The corrected mean velocity of the fluid and the bodies. Its dual flow has a unit force
        in the fluid, which the bodies hold back."""
        volumes, fluid = self._bodies.volumes, self.model.domain.swept_volume
        applied, axes = np.zeros(motions.shape), np.s_[: len(direction)]
        applied[:, axes] = -np.outer(volumes, direction) * fluid / volumes.sum()
        dual = self(Load(firedrake.Constant(direction), None, {}, {}, applied=applied))
        flux = corrected_works([flow, dual])[0][0, 1] + np.vdot(pushes(flow), dual.motions)
        flux += np.vdot(applied, flow.motions - motions) + volumes @ motions[:, axes] @ direction
        return float(flux / (fluid + volumes.sum()))

    def _without(self, drift: Array, flow: Flow) -> Flow:
        boundary, velocity = self.model.gap.boundary, drift[0, : len(flow.velocity)]
        flow.velocity.dat.data[:] -= velocity
        embedded = _sum(
            boundary.field(-self._bodies.velocities(drift, boundary)), flow.load.embedded
        )
        return replace(
            flow, load=flow.load._replace(embedded=embedded), motions=flow.motions - drift
        )

    def _scaled(self, forces: Array) -> Array:
        return forces.ravel()[: self._owned] * self._scales

    def _motions(self, unknowns: Array) -> Array:
        motions = unknowns[self._count : self._count + self._owned] * self._scales
        return self._comm.bcast(motions).reshape(self._bodies.shape)


def _sum(function: firedrake.Function, data: Any) -> Any:
    """A Function if possible, since that needs no kernel to evaluate."""
    if isinstance(data, firedrake.Function) and data.function_space() == function.function_space():
        function.dat.data[:] += data.dat.data_ro
        return function
    return function if data is None else function + data
