"""Move free bodies in time, through a fixed background mesh."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from firedrake import ConvergenceError
from scipy.integrate import RK23
from scipy.spatial.transform import Rotation

from ..bridge.workarounds import forget_old_meshes
from ..domain.rigid import RigidBodies
from ..geometry.points import Array
from ..geometry.similarity import Similarity
from ..problems.stokes import StokesProblem
from ..results.run import Run
from ..results.solution import StokesSolution
from ..runtime.clock import Progress
from ..runtime.errors import ContactError, InputError, ResolutionWarning, warn
from ..runtime.settings import UserOptions

#: A step is divided if its error in any body's position would be above this share of a cell.
TOLERANCE = 0.02
#: A step that ends in a contact is tried again, until the bodies move only this share of a cell.
SHORTEST = 0.25
#: The memory of old meshes is freed once there are this many, or they have this many cells.
OLD_MESHES, OLD_CELLS = 15, 50_000


class Pose(NamedTuple):
    """Where a body is, and how it has turned since the start.

    Attributes
    ----------
    centre
        The centroid. On a periodic mesh it is not wrapped.
    angle
        The turn as a number, with whole turns, or in 3D as a rotation vector.
    rotation
        The matrix of the turn.
    """

    centre: Array
    angle: Any
    rotation: Array


def trajectory(
    problem: StokesProblem,
    dt: float,
    end: float,
    time: Any = None,
    initial: Mapping[str, Pose] | None = None,
    *,
    solver: str | None = None,
    options: UserOptions = None,
    output: str | os.PathLike[str] | None = None,
    every: int = 1,
    progress: Progress = None,
) -> Iterator[tuple[float, dict[str, Pose], StokesSolution]]:
    """Move the problem's free bodies. Yield (t, poses, solution) at the start and after each step.

    `poses` maps each free body's name to its `Pose`.

    To go on from a run, give its last poses as `initial`, and its time. The other arguments are
    those of `NavierStokesProblem.evolve`. A slip velocity moves and turns with its body, and a
    force does not turn. If bodies come too close, it raises ContactError.
    """
    if not isinstance(problem, StokesProblem) or problem.free is None:
        raise InputError(
            'Nothing is free to move. Give a StokesProblem with bcs={"name": FreeBody()}.'
        )
    comm, resumes = problem.domain.mesh.comm, bool(initial)
    run = Run(dt, end, time, comm, output=output, every=every, progress=progress, resumes=resumes)
    motion = _Motion(problem, problem.free.bodies, run.time, solver, options)
    state = motion.state({} if initial is None else initial)
    path: list[tuple[float, dict[str, Pose]]] = []

    def advance(t: float) -> StokesSolution:
        nonlocal state
        try:
            state = motion.advance(run.reached, state, t)
            solution = motion.solution(t, state)
        except (ContactError, ConvergenceError) as error:
            kept = f"The path is kept up to t = {run.reached:g}."
            message = f"At t = {float(run.time):g}: {error} {kept}"
            if isinstance(error, ContactError):
                raise ContactError(message, path) from None
            raise ConvergenceError(message) from error
        path.append((t, motion.poses(state)))
        return solution

    return ((*path[-1], solution) for _, solution in run.steps(advance, with_start=True))


class _Motion:
    """The state has a row for each body: its centroid, and its angle or its quaternion."""

    def __init__(
        self, problem: StokesProblem, bodies: RigidBodies, time: Any, *choices: Any
    ) -> None:
        self._problem, self._bodies, self._time, self._choices = problem, bodies, time, choices
        self._dimension, sizes = bodies.domain.dimension, bodies.domain.edge_lengths
        self._cell = min(bodies.facets.comm.allgather(sizes.min(initial=np.inf)))
        # How far the surface moves for a unit change of each entry.
        reach = np.outer(
            bodies.radii * (self._dimension - 1), np.ones(1 if self._dimension == 2 else 4)
        )
        self._lengths = np.hstack([np.ones(bodies.centres.shape), reach]).ravel()
        self._last: tuple[float, Array, StokesSolution] | None = None
        self._solves, self._has_warned = 0, bool(bodies.domain.unresolved)
        cells = bodies.facets.comm.allreduce(sizes.shape[1])
        self._collect_every = min(OLD_MESHES, math.ceil(OLD_CELLS / cells))

    def state(self, poses: Mapping[str, Pose]) -> Array:
        """A body with no pose is where the problem has it."""
        names, dimension = self._bodies.names, self._dimension
        if not isinstance(poses, Mapping) or not all(
            name in names and isinstance(pose, Pose) and np.shape(pose.centre) == (dimension,)
            for name, pose in poses.items()
        ):
            raise InputError(
                f"The initial poses are {poses!r:.60}. Give those that a trajectory of these "
                "bodies yielded."
            )
        rows = []
        for name, start in zip(names, self._bodies.centres, strict=True):
            centre, angle, rotation = poses.get(name, (start, 0, np.eye(dimension)))
            rows += [centre, angle if dimension == 2 else Rotation.from_matrix(rotation).as_quat()]
        return np.hstack(rows)

    def poses(self, state: Array) -> dict[str, Pose]:
        centres, turns = self._parts(state.copy())
        if self._dimension == 2:
            rotations = Rotation.from_rotvec(turns * (0, 0, 1)).as_matrix()[:, :2, :2]
            angles = turns[:, 0].tolist()
        else:
            rotations, angles = (
                f(Rotation.from_quat(turns)) for f in (Rotation.as_matrix, Rotation.as_rotvec)
            )
        return dict(zip(self._bodies.names, map(Pose, centres, angles, rotations), strict=True))

    def advance(self, t: float, state: Array, end: float) -> Array:
        """The state at the time `end`, by the third-order method of Bogacki and Shampine."""
        longest, atol = math.inf, TOLERANCE * self._cell / self._lengths / math.sqrt(len(state))
        while t < end:
            first = min(longest, end - t)
            method = RK23(self._rates, t, state, end, longest, 1e-12, atol, first_step=first)
            try:
                while method.status == "running":
                    if failure := method.step():
                        raise ConvergenceError(f"{failure} Check that the data are smooth in time.")
            except ContactError:
                if first * np.abs(method.f * self._lengths).max() < SHORTEST * self._cell:
                    raise
                longest = first / 3
            t, state = method.t, method.y
        return state

    def solution(self, t: float, state: Array) -> StokesSolution:
        """The last stage of a step is the first of the next, so the last solution is kept."""
        self._time.assign(t)
        if self._last and math.isclose(self._last[0], t) and np.array_equal(self._last[1], state):
            return self._last[2]
        self._last, self._solves = None, self._solves + 1
        if self._solves % self._collect_every == 0:
            forget_old_meshes()
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            problem = self._problem.moved(self._moves(state))
        if problem.domain.unresolved and not self._has_warned:
            self._has_warned = True
            warn(f"At t = {t:g}: {problem.domain.unresolved[0]}", ResolutionWarning)
        self._last = t, state.copy(), problem.solve(*self._choices)
        return self._last[2]

    def _moves(self, state: Array) -> dict[str, Similarity]:
        """On a periodic mesh, each body stays in the first period."""
        poses, wrapped = self.poses(state), self._bodies.domain.region.wrapped
        return {
            name: Similarity(wrapped(centre) - rotation @ start, rotation, 1)
            for (name, (centre, _, rotation)), start in zip(
                poses.items(), self._bodies.centres, strict=True
            )
        }

    def _rates(self, t: float, state: Array) -> Array:
        solution, turns = self.solution(t, state), self._parts(state)[1]
        motions = np.array([np.append(*solution.motion(name)) for name in self._bodies.names])
        velocities, spins = np.split(motions, [self._dimension], axis=1)
        if self._dimension == 3:
            axial, scalar = turns[:, :3], turns[:, 3:]
            change = scalar * spins + np.cross(spins, axial), -(spins * axial).sum(axis=1)
            spins = np.column_stack(change) / 2
        return np.hstack([velocities, spins]).ravel()

    def _parts(self, state: Array) -> list[Array]:
        return np.split(state.reshape(len(self._bodies.names), -1), [self._dimension], axis=1)
