"""The velocity and the pressure in a part, on every rank."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...geometry.points import Array, as_points
from ...geometry.surface import OpenSurface
from ..grid.box import corners
from ..samples.tubes import Tubed
from .shear import Shear


class PartFields:
    """From the values at the owned nodes, for cells of unit size and a unit viscosity."""

    def __init__(self, tubed: Tubed, velocity: Array, pressure: Array, viscosity: float) -> None:
        self.tubed, velocity = tubed, tubed.gathered(velocity)
        self.shear = Shear(tubed, velocity)
        #: At all the nodes, in the part's own axes and units.
        self.velocity = velocity @ tubed.axes * (tubed.spacing / viscosity)
        self.pressure = tubed.gathered(pressure)
        #: The nodes of the cells within the part itself.
        self.nodes = tubed.whole.nodes[tubed.whole.chambers == 0]

    def at(self, points: Any) -> Array:
        """The velocity and then the pressure, from the nearest cell."""
        rows, tubed = as_points(np.atleast_2d(points), "points", (3,)), self.tubed
        places = tubed.to_grid(rows)
        nodes = self.nodes[self._centres.query(places)[1]]
        local = (places - tubed.whole.vertices[nodes[:, 0]])[:, None]
        weights = np.where(corners(3), local, 1 - local).prod(axis=2)
        at_nodes = np.dstack([self.velocity[nodes], self.pressure[nodes]])
        values = np.einsum("pa,pai->pi", weights, at_nodes)
        values[self._surface.level(rows) > 1e-3 * tubed.spacing] = np.nan
        return values[0] if np.ndim(points) == 1 else values

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.tubed.whole.vertices[self.nodes[:, 0]] + 0.5)

    @cached_property
    def _surface(self) -> OpenSurface:
        part = self.tubed.part
        triangles = [each.triangles for each in (part.wall, *part.caps)]
        return OpenSurface(part.wall.vertices, np.concatenate(triangles))
