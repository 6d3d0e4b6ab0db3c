"""What the FreeBody conditions of a problem give: forces, torques and slip velocities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..conditions import FreeBody
from ..domain.boundary import Boundary
from ..domain.data import as_ufl, at_feet, at_points
from ..domain.rigid import RigidBodies
from ..geometry.points import Array
from ..geometry.similarity import Similarity
from ..results.flow import Load
from ..runtime.errors import InputError


class FreeData:
    """`frames` carry a body from where its slip velocity is given to where it is now."""

    def __init__(self, bodies: RigidBodies, conditions: Mapping[Any, FreeBody]) -> None:
        self.bodies, domain = bodies, bodies.domain
        self.frames: Mapping[str, Similarity] = {}
        vector = (domain.dimension,)
        shapes = {
            "force": vector,
            "torque": vector if domain.dimension == 3 else (),
            "slip": vector,
        }
        self._data = {
            field: {
                name: as_ufl(value, domain, shape, f"{field} on {name!r}")
                for name in bodies.names
                if (value := getattr(conditions[name], field)) is not None
            }
            for field, shape in shapes.items()
        }
        self._applied()

    def added_to(self, load: Load, boundary: Boundary) -> tuple[Load, Any]:
        """The load with this data in it, and the bodies' velocity that could fill an enclosure."""
        load, given = load._replace(applied=self._applied()), load.embedded
        if (slip := self._slip(boundary)) is None:
            return load, given
        load = load._replace(embedded=slip if given is None else given + slip)
        return load, load.embedded if self._blows(slip) else given

    def _applied(self) -> Array:
        """The forces and the torques (body, motion)."""
        return at_centroids(self.bodies, self._data, "force", "torque")

    def _slip(self, boundary: Boundary) -> Any:
        """A Function that holds it at x + d, or None."""
        values = np.zeros(boundary.points.shape)
        for name, slip in self._data["slip"].items():
            mine = boundary.on_body(name)
            if (frame := self.frames.get(name)) is None:
                values[mine] = at_feet(slip, boundary, name)
                continue
            normals = boundary.normals[mine] @ frame.rotation
            if (found := at_points(slip, frame.pull(boundary.feet[mine]), normals)) is None:
                raise InputError(
                    f"The slip on {name!r} cannot move with the body. Write it in terms of x, "
                    "FacetNormal and Constants, with no Function."
                )
            values[mine] = found @ frame.rotation.T
        return boundary.field(values) if self._data["slip"] else None

    def _blows(self, slip: Any) -> bool:
        """Whether the `slip` gives a body a net flow, beyond the error of its interpolation."""
        facets = self.bodies.facets
        values = facets.at_points(facets.nodal(slip))
        speeds = np.linalg.norm(values, axis=2) * np.linalg.norm(facets.areas, axis=2)
        net = self.bodies.sums((values * facets.areas).sum(axis=(1, 2)))
        return bool((np.abs(net) > 1e-2 * self.bodies.sums(speeds.sum(axis=1))).any())


def at_centroids(
    bodies: RigidBodies, data: Mapping[str, Mapping[str, Any]], linear: str, angular: str
) -> Array:
    """Rows (body, motion) of two fields of the `data`. Any x in them is the body's centroid."""
    dimension = bodies.domain.dimension
    rows, centres = np.zeros(bodies.shape), bodies.domain.region.wrapped(bodies.centres)
    for field, columns in ((linear, np.s_[:dimension]), (angular, np.s_[dimension:])):
        for name, value in data[field].items():
            number = bodies.names.index(name)
            found = at_points(value, centres[number, None])
            if found is None or not np.isfinite(found).all():
                raise InputError(
                    f"The {field} on {name!r} cannot be evaluated. Give finite numbers, "
                    "Constants, or an expression of x, which stands for the centroid."
                )
            rows[number, columns] = found[0]
    return rows
