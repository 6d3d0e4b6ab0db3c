"""Go on with a stronger preconditioner if a linear solve fails."""

import gc
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from ..runtime.convergence import Unconverged
from ..runtime.errors import warn

Solver = TypeVar("Solver")
Result = TypeVar("Result")

#: Stands for "multigrid" with inner iterations. It is for problems whose factors do not fit.
INNER = "multigrid with inner iterations"

_MEANS = {
    INNER: "inner iterations for the velocity",
    "block": 'exact solves for the blocks, as in solver="block"',
    "direct": 'a factorisation, as in solver="direct"',
}


class Fallback(Generic[Solver]):
    """The solver that `make` gives for the first of these `names` that has not failed."""

    def __init__(self, names: Sequence[str], make: Callable[[str], Solver]) -> None:
        self.names, self._make = list(names), make
        self._solver: Solver | None = make(names[0])

    @property
    def solver(self) -> Solver:
        if self._solver is None:
            self._solver = self._make(self.names[0])
        return self._solver

    def run(self, task: Callable[[Solver], Result]) -> Result:
        """Only the last solver's failure is raised."""
        while True:
            try:
                return task(self.solver)
            except Unconverged as error:
                if len(self.names) == 1:
                    raise
                warn(f"{error.cause} The solver goes on with {_MEANS[self.names[1]]}.")
            self.names = self.names[1:]
            self.forget()
            gc.collect()  # its matrices, before the next are made

    def forget(self) -> None:
        """Make the solver afresh when it is next used."""
        self._solver = None
