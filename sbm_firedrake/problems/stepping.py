"""BDF2: the times of a run, and what each step takes from the steps before it."""

import math
import os
from dataclasses import dataclass
from typing import Any

import firedrake
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..domain.data import as_ufl, at_nodes, on_active_mesh
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..results.checkpoints import Before, read_state
from ..results.solution import StepSolution, StokesSolution
from ..runtime.clock import start_of
from ..runtime.errors import InputError
from .stokes_solver import flat

#: BDF2 magnifies errors if a step is far longer than the last. Backward Euler then starts afresh.
LONGEST_RATIO = 5


@dataclass
class History:
    """The last few `times`, and the `unknowns` at each.

    A given start need not suit the boundary conditions, and BDF2 would echo that jump as a force
    of the wrong sign. So it is forgotten after one step, and the first two are backward Euler.
    """

    times: list[float]
    unknowns: list[Array]
    is_start: bool = False

    def add(self, time: float, unknowns: Array) -> None:
        if self.is_start:
            self.times, self.unknowns, self.is_start = [], [], False
        self.times, self.unknowns = [*self.times[-2:], time], [*self.unknowns[-2:], unknowns]

    @property
    def last_step(self) -> float:
        """Zero if there is none to look back over."""
        return self.times[-1] - self.times[-2] if len(self.times) > 1 else 0.0

    def derivative(self, time: float) -> tuple[float, Array]:
        """a and b such that ∂u/∂t = a u − b at this time."""
        step = time - self.times[-1]
        ratio = step / self.last_step if self.last_step else math.inf
        if ratio > LONGEST_RATIO:
            return 1 / step, self.unknowns[-1] / step
        known = (1 + ratio) * self.unknowns[-1] - ratio**2 / (1 + ratio) * self.unknowns[-2]
        return (1 + 2 * ratio) / (1 + ratio) / step, known / step

    def guess(self, time: float) -> Array:
        """The unknowns, extrapolated."""
        offsets = np.subtract(self.times, time) / (time - self.times[-1])
        if len(offsets) > 1 and np.diff(offsets).min() < 1 / LONGEST_RATIO:
            return self.unknowns[-1]
        return np.linalg.inv(np.vander(offsets))[-1] @ self.unknowns


def first_history(initial: Any, time: Any, domain: SurrogateDomain, space: Any) -> History:
    """From a velocity, a solution or a checkpoint. One from a time step overrides `time`."""
    start = start_of(time)
    velocities, pressures = (part.collapse() for part in space)
    before: Before | None = None
    if isinstance(initial, str | os.PathLike):
        velocity, before = read_state(initial, domain, velocities)
    elif isinstance(initial, StokesSolution):
        if initial.velocity.function_space().collapse() != space[0].collapse():
            raise InputError(
                "The initial solution has another domain or element. Solve on this problem's own, "
                "or give its velocity, interpolated onto domain.mesh."
            )
        velocity = initial.velocity.dat.data_ro
        before = initial.before if isinstance(initial, StepSolution) else None
    else:
        what, nodes = "initial velocity", np.arange(velocities.node_set.size)
        value = as_ufl(0 if initial is None else initial, domain, (domain.dimension,), what)
        velocity = at_nodes(on_active_mesh(value, domain, freeze=False), velocities, nodes)
    if domain.mesh.comm.allreduce(int((~np.isfinite(velocity)).sum())):
        raise InputError("The initial velocity is NaN or infinite somewhere. Give a finite one.")
    rest = flat(firedrake.Function(pressures))
    if before is None:
        return History([start], [np.append(velocity, rest)], is_start=True)
    if before.has_time and time is None:
        raise InputError(
            "The run that this one goes on from had a Constant for the time. Give it as time=, or "
            "your data would stand still."
        )
    unknowns = [np.append(values, rest) for values in (before.velocity, velocity)]
    if before.step == 0:
        return History([before.time], unknowns[1:])
    return History([before.time - before.step, before.time], unknowns)


def depends_on(time: Any, *data: Any) -> bool:
    """Whether any of the data holds this Constant."""
    expressions = [item for item in data if isinstance(item, ufl.core.expr.Expr)]
    return any(leaf is time for item in expressions for leaf in traverse_unique_terminals(item))
