"""What solve() returns."""

import os
from typing import Any

import firedrake

from ..domain.surrogate import SurrogateDomain
from .files import write_fields
from .flow import Flow
from .plots import plot_field


class Solution:
    """Fields on the active mesh, and the number of Krylov iterations that they took."""

    def __init__(
        self, domain: SurrogateDomain, fields: tuple[firedrake.Function, ...], iterations: int
    ) -> None:
        self.domain, self._fields, self.iterations = domain, fields, iterations

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the fields for ParaView (.pvd), or as a Firedrake checkpoint (.h5)."""
        write_fields(path, self._fields)

    def plot(self, path: str | os.PathLike[str] | None = None, *, axes: Any = None) -> Any:
        """Draw the solution with the true and the surrogate boundary, and return the figure.

        In 3D the picture is the slice through the middle of z. With `path`, it is also saved.
        Under MPI, call this on all ranks.
        """
        return plot_field(self.domain, self._fields[0], path, axes)


class PoissonSolution(Solution):
    """The solution `u` of a Poisson problem."""

    def __init__(self, domain: SurrogateDomain, u: firedrake.Function, iterations: int) -> None:
        super().__init__(domain, (u,), iterations)
        self.u = u


class StokesSolution(Solution):
    """The `velocity` and `pressure` of a Stokes problem."""

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow.domain, (flow.velocity, flow.pressure), flow.iterations)
        self.velocity, self.pressure = flow.velocity, flow.pressure
        self._flow = flow
