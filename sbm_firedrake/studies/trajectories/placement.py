"""The problem and its solution, with the bodies at any place."""

import math
import warnings
from typing import Any

import numpy as np

from ...bridge.workarounds import forget_old_meshes
from ...domain.opened import DAM, OpenedDomain
from ...geometry.points import Array
from ...geometry.similarity import Similarity
from ...problems.stokes import StokesProblem
from ...results.solution import StokesSolution
from ...runtime.errors import ResolutionWarning, warn
from .poses import parts_of, poses_of

#: The memory of old meshes is freed once there are this many, or they have this many cells.
OLD_MESHES, OLD_CELLS = 15, 50_000


class Placement:
    """Puts the bodies of a problem where a state says. `choices` are the arguments of `solve`.

    The last stage of a step is the first of the next, so it keeps the last problem and solution.

    Attributes
    ----------
    starts
        The centroid of each moving body, in the given problem.
    problem
        The last one that was made.
    """

    def __init__(self, problem: StokesProblem, time: Any, *choices: Any) -> None:
        self._given, self._time, self._choices = problem, time, choices
        self.problem, domain = problem, problem.domain
        self.names = [name for bodies in problem.moving for name in bodies.names]
        self.starts = dict(zip(self.names, self.each("centres"), strict=True))
        self.suspension = domain.suspension if isinstance(domain, OpenedDomain) else None
        self._last: tuple[float, Array] | None = None
        self._solution: StokesSolution | None = None
        self._count, self._warned = 0, set(_faults(domain))
        cells = domain.mesh.comm.allreduce(domain.mesh.cell_set.size)
        self._collect_every = min(OLD_MESHES, math.ceil(OLD_CELLS / cells))

    def each(self, attribute: str) -> Array:
        """This attribute of the last problem's `RigidBodies`, for all that move."""
        return np.concatenate([getattr(bodies, attribute) for bodies in self.problem.moving])

    def solution(self, t: float, state: Array) -> StokesSolution:
        self._place(t, state)
        if self._solution is None:
            self._solution = self.problem.solve(*self._choices)
        return self._solution

    def motions(self, t: float, state: Array) -> Array:
        """Those of the bodies. If all are given, they take no solve."""
        self._place(t, state)
        if self.problem.driven and not self.problem.free:
            return np.array([*self.problem.driven.motions().values()])
        solution = self.solution(t, state)
        return np.array([np.append(*solution.motion(name)) for name in self.names])

    def parted(self, state: Array) -> Array:
        """With lubrication, the nearest state in which no gap is below the roughness."""
        if self.suspension is None:
            return state
        centres, turns = parts_of(state)
        free = self._given.free.bodies.names if self._given.free else []
        apart = self.suspension.placed(dict(zip(self.names, centres, strict=True))).parted(free)
        return np.hstack([[apart.centre(apart.moving[name]) for name in self.names], turns])

    def _place(self, t: float, state: Array) -> None:
        self._time.assign(t)
        state = self.parted(state)
        if self._last and math.isclose(self._last[0], t) and np.array_equal(self._last[1], state):
            return
        self._last, self._solution, self.problem = None, None, self._given
        self._count += 1
        if self._count % self._collect_every == 0:
            forget_old_meshes()
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            self.problem = self._given.moved(self._moves(state))
        self._last = t, state.copy()
        for kind, message in _faults(self.problem.domain).items():
            if kind not in self._warned:
                self._warned.add(kind)
                warn(f"At t = {t:g}: {message}", ResolutionWarning)

    def _moves(self, state: Array) -> dict[str, Similarity]:
        """On a periodic mesh, each body stays in the first period."""
        wrapped = self._given.domain.region.wrapped
        return {
            name: Similarity(wrapped(centre) - rotation @ self.starts[name], rotation, 1)
            for name, (centre, _, rotation) in poses_of(state, self.names).items()
        }


def _faults(domain: Any) -> dict[str, str]:
    """What the grid does not resolve, by its kind. A run warns once of each."""
    faults = {"geometry": str(domain.unresolved[0])} if domain.unresolved else {}
    return faults | ({"dam": DAM} if isinstance(domain, OpenedDomain) and domain.has_dam else {})
