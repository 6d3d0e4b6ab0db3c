"""What internal_flow() returns."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...geometry.points import Array
from ...voxels.results.part_fields import PartFields
from ...voxels.results.part_files import plot_part, write_part
from ...voxels.samples.part import Port


class WallShear(NamedTuple):
    """The size of the shear stress on the wall: its mean by area, and its greatest."""

    mean: float
    max: float
    mean_error: float
    max_error: float


@dataclass(frozen=True)
class InternalFlow:
    """The flow through a `Part`. Under MPI, every rank has the same values.

    Attributes
    ----------
    ports
        By its name, each port's `centre`, outward `normal` and `area`.
    pressures, inflows, pressure_errors, inflow_errors
        By the name of each port: its mean pressure, the volume that enters in unit time, and
        estimates of their absolute errors.
    conductance, conductance_error
        In the order of `ports`. In Stokes flow, the inflows are this matrix times the pressures.
    wall_shear
        Its `mean`, `max`, `mean_error` and `max_error`. At an edge that juts into the flow the
        shear has no bound, and `max` grows with every finer grid.
    relative_error
        The greatest error of an inflow over the greatest inflow, or of a pressure over the range
        of the pressures.
    reynolds
        The greatest at a port, by its mean speed and hydraulic diameter. None without a density.
    cells, cell_size
        The number of cells, and the side of each.
    """

    ports: dict[str, Port]
    pressures: dict[str, float]
    inflows: dict[str, float]
    pressure_errors: dict[str, float]
    inflow_errors: dict[str, float]
    conductance: Array
    conductance_error: Array
    wall_shear: WallShear
    relative_error: float
    reynolds: float | None
    cells: int
    cell_size: float
    _fields: PartFields = field(repr=False)

    def velocity(self, points: Any) -> Array:
        """At one point, or at rows of points. It is NaN outside the part."""
        return self._fields.at(points)[..., :3]

    def pressure(self, points: Any) -> Array:
        """At one point, or at rows of points. It is NaN outside the part."""
        return self._fields.at(points)[..., 3]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a .pvd file for ParaView, with the velocity, the pressure and the wall's shear."""
        write_part(self._fields, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the wall's shear, and name the ports. Return the figure; with `path`, save it."""
        labels = [
            f"port {name}\np = {self.pressures[name]:.6g}\ninflow {self.inflows[name]:.3g}"
            for name in self.ports
        ]
        return plot_part(self._fields, labels, path)
