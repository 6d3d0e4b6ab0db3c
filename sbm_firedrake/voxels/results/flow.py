"""The flow through a pore space, as arrays on the grid of its image."""

import os
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.points import Array
from ..solvers.links import Links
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

    def __init__(self, fields: Fields, iterations: int) -> None:
        self._fields, self.axis, self.iterations = fields, fields.axis, iterations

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


def cell_means(
    operators: Operators, links: Links | None, kept: Array, solved: Solved, axis: int
) -> tuple[Array, Array]:
    """Which cells of the slab have a flow, and in rows, their mean velocity and pressure."""
    cells, element, pressure = operators.cells, operators.element, solved.pressure
    values = np.empty((cells.grid.dimension + 1, len(cells)), dtype=np.float32)
    values[:-1] = operators.gap_fluxes(solved.velocity)
    for i, slopes in enumerate(element.slopes):
        drive = (i == axis) - operators.in_cells(slopes, pressure[: cells.owned])
        mean = operators.in_cells(element.mass, solved.velocity[:, i])
        values[i] = cells.resolved * (values[i] + mean) + cells.theta * cells.tau * drive
    values[-1] = operators.in_cells(element.mass, pressure[: cells.owned])
    if links:
        kept, order, in_pores = kept | links.tight, cells.grid.order, values
        is_tight = links.tight.transpose(order)[kept.transpose(order)]
        values = np.empty((len(values), len(is_tight)), dtype=np.float32)
        values[:, ~is_tight] = in_pores
        values[:-1, is_tight] = links.velocities(pressure, axis)
        values[-1, is_tight] = pressure[cells.owned :]
    values[:-1] *= cells.unit**2
    values[-1] *= cells.unit
    return kept, values
