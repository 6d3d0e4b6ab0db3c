"""The flow far from a body, in unbounded fluid, as Stokeslets inside the body's box."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander3d

from ...geometry.points import Array
from ...geometry.search import lattice


class FarField(NamedTuple):
    """Six flows, one for each unit force and torque about `pivot` that the body puts on the fluid.

    Each is some multiple of the `forces` (set, place, axis) at the `places`.
    """

    places: Array
    forces: Array
    pivot: Array
    viscosity: float

    @classmethod
    def of(
        cls, comm: Any, points: Array, forces: Array, axes: Array, pivot: Array, viscosity: float
    ) -> "FarField":
        """Gather the forces at all ranks' `points` on a Chebyshev lattice along the `axes`.

        That keeps their moments up to the third.
        """
        local = points @ axes.T
        lower = np.min(comm.allgather(local.min(axis=0, initial=np.inf)), axis=0)
        upper = np.max(comm.allgather(local.max(axis=0, initial=-np.inf)), axis=0)
        middle, half = (lower + upper) / 2, (upper - lower) / 2 + 1e-3 * (upper - lower).max()
        nodes = lattice(tuple(chebpts1(4)), 3)
        scaled = nodes.T, ((local - middle) / half).T
        at_nodes, at_points = (chebvander3d(x, y, z, [3] * 3).T for x, y, z in scaled)
        gathered = np.linalg.solve(at_nodes, comm.allreduce(at_points @ forces))
        return cls((middle + half * nodes) @ axes, gathered, pivot, viscosity)

    def shrunk(self) -> "FarField":
        """Nearly a point force and a point torque."""
        middle = self.places.mean(axis=0)
        return self._replace(places=middle + (self.places - middle) / 10)

    def __call__(self, points: Array) -> Array:
        """The velocities (flow, point, axis)."""
        totals = np.dstack([self.forces, np.cross(self.places - self.pivot, self.forces)]).sum(
            axis=1
        )
        forces = np.tensordot(np.linalg.inv(totals), self.forces, 1) / (8 * np.pi * self.viscosity)
        r = points[:, None] - self.places
        inverse = 1 / np.linalg.norm(r, axis=2)
        along = np.einsum("psi,lsi->pls", r, forces, optimize=True) * inverse[:, None] ** 3
        return inverse @ forces + (along @ r).transpose(1, 0, 2)
