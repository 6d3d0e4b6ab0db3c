"""A run in time, of a flow or of bodies."""

import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import firedrake

from ..runtime.checks import whole_number
from ..runtime.clock import Clock, Progress, start_of
from .series import open_series
from .solution import StokesSolution

Found = TypeVar("Found", bound=StokesSolution)


class Run:
    """Keeps the Constant for the time current, reports each step, and writes the output.

    The arguments are those of `NavierStokesProblem.evolve`. The run starts at the value of `time`,
    unless its initial state knows that it `stopped` at another. If it `resumes` an earlier run,
    the output keeps the frames until its start.

    Attributes
    ----------
    time
        The user's Constant, or else one of its own.
    reached
        The time of the last step that succeeded.
    """

    def __init__(
        self,
        dt: float,
        end: float,
        time: Any,
        comm: Any,
        *,
        output: str | os.PathLike[str] | None,
        every: int,
        progress: Progress,
        resumes: bool,
        stopped: float | None = None,
    ) -> None:
        self.reached = start_of(time) if stopped is None else stopped
        self.clock = Clock(dt, self.reached, end, progress, comm)
        self._every = whole_number(every, "value of `every`")
        self._series = None if output is None else open_series(output, comm, self.reached, resumes)
        self.time = firedrake.Constant(0) if time is None else time
        self.time.assign(self.reached)

    def steps(
        self, advance: Callable[[float], Found], with_start: bool = False
    ) -> Iterator[tuple[float, Found]]:
        """Yield (t, `advance`(t)) for each step. If one fails, the time goes back to the last."""
        for number, t in self.clock.times(first=0 if with_start else 1):
            self.time.assign(t)
            try:
                solution = advance(t)
                self.reached = t
            finally:
                self.time.assign(self.reached)
            if self._series and (number % self._every == 0 or number == self.clock.count):
                self._series.add(t, solution)
            if number:
                self.clock.report(number, t)
            yield t, solution
