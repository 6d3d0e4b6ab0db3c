"""The flow through a pore space, as arrays on the grid of its image."""

import os
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.points import Array
from ..samples.sample import Sample
from ..solvers.operators import Operators
from ..solvers.stokes import Solved
from .fields import Fields
from .plotting import plot_flow
from .writing import write_flow


class PoreFlow:
    """The flow that a unit pressure gradient along one axis drives, at unit viscosity.

    Its arrays are on the image's grid, or for a shape on the cells. Under MPI, use it on all ranks.
    `velocity` and `pressure` give each the whole array, while `plot` and a ParaView file gather
    nothing large.

    Attributes
    ----------
    iterations
        The number of Krylov iterations.
    """

    def __init__(
        self, sample: Sample, kept: Array, operators: Operators, solved: Solved, axis: int
    ) -> None:
        self.axis, self.iterations = axis, solved.iterations
        cells, element = operators.cells, operators.element
        values = np.empty((cells.grid.dimension + 1, len(cells)), dtype=np.float32)
        values[:-1] = operators.gap_fluxes(solved.velocity)
        for i, slopes in enumerate(element.slopes):
            drive = (i == axis) - operators.in_cells(slopes, solved.pressure)
            mean = operators.in_cells(element.mass, solved.velocity[:, i])
            values[i] = (values[i] + mean + cells.theta * cells.tau * drive) * cells.unit**2
        values[-1] = operators.in_cells(element.mass, solved.pressure) * cells.unit
        self._fields = Fields(sample, cells.grid, kept, values, axis)

    @cached_property
    def velocity(self) -> Array:
        """In each voxel, the mean velocity, with its components last. It is zero in the solid."""
        fields = self._fields
        fields.check_whole(fields.grid.dimension + 1)
        velocity = np.empty((*fields.grid.counts, fields.grid.dimension), np.float32)
        for i in range(fields.grid.dimension):
            velocity[..., i] = fields.whole(fields.velocity(i))
        return velocity

    @cached_property
    def pressure(self) -> Array:
        """In each voxel that is joined to a path, and NaN in the others."""
        self._fields.check_whole(1)
        return self._fields.whole(self._fields.pressure())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the arrays for ParaView (.pvd), or as a Firedrake checkpoint (.h5)."""
        write_flow(self._fields, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the speed and the pressure, and return the figure. With `path`, save it too.

        In 3D the picture is a slice along the flow, through the middle.
        """
        return plot_flow(self._fields, path)
