"""What solve() returns."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import firedrake
import numpy as np
from numpy.typing import ArrayLike

from ..bridge.sampling import sample
from ..conditions import boundaries
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..runtime.errors import InputError
from .checkpoints import ATTRIBUTES, EARLIER, Before
from .correction import Estimate
from .derivatives import Displacements
from .diffusion import Diffusion
from .files import write_fields
from .flow import Flow, Load
from .flux import check_balance, flux, pressure_and_area
from .forces import Body
from .plots import plot_field
from .stress import traction, write_surface

#: A wall's marker, a shape's name, or several.
Key = int | str | tuple[int | str, ...]


class Solution:
    """What all solutions have.

    Attributes
    ----------
    iterations
        The number of Krylov iterations.
    """

    def __init__(
        self, domain: SurrogateDomain, fields: tuple[firedrake.Function, ...], iterations: int
    ) -> None:
        self.domain, self._fields, self.iterations = domain, fields, iterations

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the fields for ParaView (.pvd), or as a Firedrake checkpoint (.h5).

        A checkpoint's mesh is named ``domain.mesh.name``. Its Functions are "velocity" and
        "pressure", or for Poisson "u".
        """
        write_fields(path, self._fields)

    def plot(self, path: str | os.PathLike[str] | None = None, *, axes: Any = None) -> Any:
        """Draw the solution with the true and the surrogate boundary, and return the figure.

        In 3D the picture is the slice through the middle of z. With `path`, it is also saved,
        and closed unless `axes` is given. Under MPI, call this on all ranks.
        """
        return plot_field(self.domain, self._fields[0], path, axes)

    def _disjoint(self, key: Key) -> list[int | str]:
        keys = list(dict.fromkeys(boundaries(key, self.domain)))
        for part in self.domain.part_names:
            if len(both := sorted(part.intersection(keys))) > 1:
                raise InputError(f"{both[0]!r} and {both[1]!r} overlap. Give only one of them.")
        return keys

    def _as_rows(self, points: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        domain = self.domain
        rows, layout = domain.solid.as_rows(points, domain.dimension)
        if not np.isfinite(rows).all():
            raise InputError("A point to sample is NaN or infinite. Give finite coordinates.")
        if (
            not domain.mesh.comm.allreduce(np.array_equal(rows, domain.mesh.comm.bcast(rows)))
            == domain.mesh.comm.size
        ):
            raise InputError("The points to sample differ between ranks. Give the same on all.")
        return rows, layout

    def _sample(self, points: ArrayLike) -> list[Array]:
        domain, (rows, layout) = self.domain, self._as_rows(points)
        rows, results = domain.region.wrapped(rows), []
        for field in self._fields:
            values, gaps = sample(field, rows)
            values[~domain.is_fluid(rows, gaps)] = np.nan
            results.append(values.reshape(layout[:-1] + field.ufl_shape))
        return results


class PoissonSolution(Solution):
    """The `Solution` of a Poisson problem.

    Attributes
    ----------
    u
        A Function on ``domain.mesh``.
    """

    def __init__(self, diffusion: Diffusion, iterations: int) -> None:
        super().__init__(diffusion.domain, (diffusion.u,), iterations)
        self.u, self._diffusion = diffusion.u, diffusion

    def flux(self, marker: Key) -> float:
        """What leaves through a wall, a named shape, or a tuple of them: the integral of −∂u/∂n.

        All fluxes add up to the integral of the source.
        """
        return sum(self._diffusion.flux(key) for key in self._disjoint(marker))

    def sample(self, points: ArrayLike) -> Array:
        """u at points of the true domain, those in the gap included. It is NaN at others."""
        return self._sample(points)[0]


class StokesSolution(Solution):
    """The `Solution` of a flow problem, and the numbers that come from it.

    It keeps the assembled solver in memory until you drop it, because a corrected force or torque
    takes one more solve for each component.

    Attributes
    ----------
    velocity, pressure
        Functions on ``domain.mesh``.
    """

    def __init__(
        self,
        flow: Flow,
        solve: Callable[[Load], Flow],
        velocities: Mapping[Any, Any] | None = None,
        motions: Mapping[str, Array] | None = None,
    ) -> None:
        """`velocities` are those that were given to bodies, and `motions` those that were found."""
        super().__init__(flow.model.domain, (flow.velocity, flow.pressure), flow.iterations)
        self.velocity, self.pressure = flow.velocity, flow.pressure
        self._flow, self._solve = flow, solve
        self._velocities, self._motions = velocities or {}, motions or {}
        self._estimates: dict[Any, Estimate] = {}
        self._is_checked = False
        self._duals: dict[Any, Flow | None] = {}

    def sample(self, points: ArrayLike) -> tuple[Array, Array]:
        """The velocity and pressure at fluid points, those in the gap included. NaN at others."""
        velocity, pressure = self._sample(points)
        return velocity, pressure

    def flux(self, marker: Key) -> float:
        """The volume that leaves in unit time, through a wall, a named shape, or several."""
        keys = self._disjoint(marker)
        if not self._is_checked:
            self._is_checked = True
            check_balance(self._flow)
        return sum(flux(self._flow, key) for key in keys)

    def mean_pressure(self, name: Key) -> float:
        """The mean pressure over the wetted area of a wall, a named shape, or a tuple of them."""
        sums = [pressure_and_area(self._flow, key) for key in self._disjoint(name)]
        total, area = np.reshape(sums, (-1, 2)).sum(axis=0)
        if not area > 0:
            raise InputError(
                f"No active cell lies against {name!r}, so it has no mean pressure. Refine the "
                "mesh, or check the shape."
            )
        return float(total / area)

    def traction(self, points: ArrayLike) -> Array:
        """σn at the closest points of the true boundary, the mesh's walls included.

        As in `Traction`, n points out of the fluid, so the fluid pushes on a wall with −σn. σ is
        the true stress, with either gradient. It is NaN where the boundary is not wetted.
        """
        rows, layout = self._as_rows(points)
        return traction(self._flow, rows).reshape(layout)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the fields for ParaView (.pvd), or as a Firedrake checkpoint (.h5).

        ParaView also gets the shape's true surface, as a second block, with the arrays "traction",
        "wall_shear" and "pressure".
        """
        has_surface = self.domain.has_surrogate_boundary
        write_fields(
            path, self._fields, partial(write_surface, self._flow) if has_surface else None
        )

    def force(self, name: str, corrected: bool = False) -> Array:
        """The force of the fluid on the body with this name."""
        return self._components(name, False, None, corrected)[0]

    def torque(self, name: str, about: Any = None, corrected: bool = False) -> Any:
        """The torque about a point, by default the body's centroid. In 2D it is a number."""
        return self._components(name, True, about, corrected)[0]

    def force_error(self, name: str) -> Array:
        """An estimate of the absolute error in each component of the corrected force."""
        return self._components(name, False, None, True)[1]

    def torque_error(self, name: str, about: Any = None) -> Any:
        """An estimate of the absolute error in the corrected torque."""
        return self._components(name, True, about, True)[1]

    def motion(self, name: str) -> tuple[Array, Any]:
        """The velocity of a moving body's centroid, and its angular velocity."""
        if name not in self._motions:
            raise InputError(f"{name!r} is not a free body. Give it FreeBody() in bcs.")
        velocity, spin = np.split(self._motions[name].copy(), [self.domain.dimension])
        return velocity, spin if len(spin) == 3 else float(spin[0])

    def force_derivative(self, name: str, displacement: Any) -> Array:
        """The derivative of the force on a body, as each point x of its boundary moves to
        x + ε `displacement`(x).

        A scalar moves it along the normal, out of the solid. A list of displacements gives a row
        for each, and takes no more solves than one does.
        """
        return self._derivatives(name, displacement, False, None)

    def torque_derivative(self, name: str, displacement: Any, about: Any = None) -> Any:
        """The derivative of the torque, as `force_derivative` gives that of the force.

        A point `about` stays where it is. The default, the centroid, moves with the shape.
        """
        return self._derivatives(name, displacement, True, about)

    def _derivatives(self, name: str, displacement: Any, turning: bool, about: Any) -> Any:
        mover = Body(self._flow.model, name)
        mover.check_resolution()
        if name in self._motions:
            raise InputError(f"{name!r} is free, or moves. Use a fixed body, with a Velocity.")
        moves = Displacements(mover.model, name, displacement)
        pivot = mover.pivot(about) if turning else np.zeros(self.domain.dimension)
        motions = mover.rotations if turning else mover.translations
        flow, duals = self._shape_flows(mover, motions, pivot)
        rows = moves.of_load(flow, dict(zip(motions, duals, strict=True)), pivot, self._velocities)
        if turning and about is None:
            rows -= moves.of_lever(mover, self.force(name, corrected=True))
        rows = rows if rows.shape[1] > 1 else rows[:, 0]
        return rows[0] if moves.is_single else rows

    def _shape_flows(
        self, mover: Body, motions: range, pivot: Array
    ) -> tuple[Flow, list[Flow | None]]:
        """This flow, and that of each motion."""
        return self._flow, [
            self._dual(mover, motion, pivot) if mover.can_move(motion, pivot) else None
            for motion in motions
        ]

    def _dual(self, mover: Body, motion: int, pivot: Array) -> Flow | None:
        """The flow of a unit motion, if the body can have one. Only the last body's are kept."""
        key = mover.name, motion, tuple(pivot)
        if key not in self._duals:
            self._duals = {k: flow for k, flow in self._duals.items() if k[0] == mover.name}
            moves = mover.is_wetted and not mover.has_traction
            self._duals[key] = self._solve(mover.load(motion, pivot)) if moves else None
        return self._duals[key]

    def _components(self, name: str, turning: bool, about: Any, corrected: bool) -> Array:
        """The values and their errors."""
        body = Body(self._flow.model, name)
        body.check_resolution()
        pivot = body.pivot(about) if turning else np.zeros(self.domain.dimension)
        rows = [
            self._corrected(body, motion, pivot)
            if corrected
            else (body.plain(self._flow, motion, pivot), np.nan)
            for motion in (body.rotations if turning else body.translations)
        ]
        return np.array(rows).T.squeeze()

    def _corrected(self, body: Body, motion: int, pivot: Array) -> Estimate:
        key = body.name, motion, tuple(pivot)
        if key not in self._estimates:
            dual = self._dual(body, motion, pivot)
            self._estimates[key] = body.corrected(self._flow, dual, motion, pivot)
        return self._estimates[key]


class InertialSolution(StokesSolution):
    """That of a Navier–Stokes problem."""

    def _derivatives(self, name: str, displacement: Any, turning: bool, about: Any) -> Any:
        raise InputError(
            "Shape derivatives are for a StokesProblem. With inertia, use finite differences of "
            "corrected forces and torques."
        )


class StepSolution(InertialSolution):
    """The flow after a time step. A run can go on from it, or from its checkpoint."""

    def __init__(self, flow: Flow, solve: Callable[[Load], Flow], before: Before) -> None:
        super().__init__(flow, solve)
        self.before = before

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the fields for ParaView (.pvd), or a checkpoint (.h5) to restart from.

        The checkpoint also holds the Function "previous_velocity", and the attributes "time",
        "time_step" (zero after a run's first step) and "has_time".
        """
        if not os.fspath(path).endswith(".h5"):
            return super().write(path)
        *numbers, values = self.before
        earlier = firedrake.Function(self.velocity.function_space().collapse(), name=EARLIER)
        earlier.dat.data_wo[:] = values
        attributes = dict(zip(ATTRIBUTES, map(float, numbers), strict=True))
        write_fields(path, (*self._fields, earlier), None, **attributes)
