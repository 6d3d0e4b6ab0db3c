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

    def at(self, points: Any) -> Array:
        """The velocity and then the pressure. They are NaN outside the part."""
        rows = as_points(np.atleast_2d(points), "points", (3,))
        values = self.in_chambers(rows, np.zeros(len(rows)))
        values[self._surface.level(rows) > 1e-3 * self.tubed.spacing] = np.nan
        return values[0] if np.ndim(points) == 1 else values

    def in_chambers(self, points: Array, chambers: Array) -> Array:
        """The same from the nearest cell, where that of another chamber counts as a bit farther."""
        places, whole = self.tubed.to_grid(points), self.tubed.whole
        nodes = whole.nodes[self._centres.query(np.column_stack([places, 2 * chambers]))[1]]
        local = (places - whole.vertices[nodes[:, 0]])[:, None]
        weights = np.where(corners(3), local, 1 - local).prod(axis=2)
        return np.einsum(
            "pa,pai->pi", weights, np.dstack([self.velocity[nodes], self.pressure[nodes]])
        )

    @cached_property
    def _centres(self) -> KDTree:
        whole = self.tubed.whole
        centres = whole.vertices[whole.nodes[:, 0]] + 0.5
        return KDTree(np.column_stack([centres, 2 * whole.chambers]), balanced_tree=False)

    @cached_property
    def _surface(self) -> OpenSurface:
        part = self.tubed.part
        triangles = [each.triangles for each in (part.wall, *part.caps)]
        return OpenSurface(part.wall.vertices, np.concatenate(triangles))
