"""The times of a run, and news of how far it has come."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from .checks import positive_number
from .errors import InputError

#: The seconds between two lines of progress on the terminal.
PAUSE = 5

Progress = Callable[[str], None] | bool | None


def start_of(constant: Any) -> float:
    """The value of the user's Constant for the time, or zero if there is none."""
    if constant is None:
        return 0.0
    if not hasattr(constant, "assign") or getattr(constant, "ufl_shape", None) != ():
        raise InputError(
            f"The time is {constant!r:.60}. Give the Constant that your data use for it."
        )
    return float(constant)


class Clock:
    """Steps of `dt` from `start` to `end`. The last is shorter if it must be.

    Each step is reported to `progress`. By default rank 0 prints a line every few seconds, and
    with False it prints none.
    """

    def __init__(self, dt: Any, start: float, end: Any, progress: Progress, comm: Any) -> None:
        if not (callable(progress) or isinstance(progress, bool | None)):
            raise InputError(f"progress is {progress!r:.60}. Give a function of a line, or False.")
        self.dt, self.start = positive_number(dt, "time step"), start
        try:
            self.end = float(end)
        except (TypeError, ValueError):
            self.end = math.nan
        if not start < self.end < math.inf:
            raise InputError(
                f"The end is {end!r}, and the run starts at t = {start:g}. Give a later, finite "
                "end. A run starts at the value of `time`, or where its initial state stopped."
            )
        self.count = max(math.ceil((self.end - start) / self.dt - 1e-6), 1)
        self._progress, self._prints = progress, comm.rank == 0 and progress is not False
        self._began, self._printed = time.monotonic(), -math.inf

    def times(self, first: int) -> Iterator[tuple[int, float]]:
        """The number of each step from the `first`, and the time at its end. Zero is the start."""
        for number in range(first, self.count + 1):
            yield number, self.end if number == self.count else self.start + number * self.dt

    def report(self, number: int, t: float) -> None:
        now, line = time.monotonic(), f"Step {number} of {self.count}, t = {t:.6g}"
        if number == 1:  # it compiles, so it says nothing of the others
            self._began = now
        elif number < self.count:
            line += (
                f", about {(now - self._began) * (self.count - number) / (number - 1):.0f} s left"
            )
        if callable(self._progress):
            self._progress(line)
        elif self._prints and (now > self._printed + PAUSE or number == self.count):
            self._printed = now
            print(line, file=sys.stderr, flush=True)
