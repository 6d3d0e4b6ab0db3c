"""Bodies whose motion is given."""

from collections.abc import Mapping
from typing import Any

import firedrake
import numpy as np
import ufl

from ..conditions import MovingBody
from ..domain.data import as_ufl, on_active_mesh
from ..domain.rigid import RigidBodies
from ..forms.free_bodies import rigid
from ..geometry.points import Array
from .free_data import at_centroids


class DrivenData:
    """What the MovingBody conditions of a problem give."""

    def __init__(self, bodies: RigidBodies, conditions: Mapping[Any, MovingBody]) -> None:
        self.bodies, domain = bodies, bodies.domain
        vector = (domain.dimension,)
        shapes = {"velocity": vector, "angular_velocity": vector if domain.dimension == 3 else ()}
        self._data = {
            field: {
                name: as_ufl(
                    getattr(conditions[name], field), domain, shape, f"{field} of {name!r}"
                )
                for name in bodies.names
            }
            for field, shape in shapes.items()
        }
        self.motions()

    def motions(self) -> dict[str, Array]:
        rows = at_centroids(self.bodies, self._data, "velocity", "angular_velocity")
        return dict(zip(self.bodies.names, rows, strict=True))

    def velocities(self) -> dict[str, Any]:
        """That of each body's surface, as an expression of x."""
        domain, velocities = self.bodies.domain, {}
        x = ufl.SpatialCoordinate(domain.mesh)
        for name, centre in zip(self.bodies.names, self.bodies.centres, strict=True):
            parts = (data[name] for data in self._data.values())
            motion = ufl.as_vector([p[i] for p in parts for i in np.ndindex(p.ufl_shape)])
            at_centre = {x: firedrake.Constant(domain.region.wrapped(centre))}
            motion = ufl.replace(on_active_mesh(motion, domain, freeze=False), at_centre)
            velocities[name] = rigid(motion, len(x))(x - firedrake.Constant(centre))
        return velocities
