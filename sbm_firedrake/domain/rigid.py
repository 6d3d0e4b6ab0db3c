"""Bodies that have fluid all around them, and so can move."""

from typing import Any

import firedrake
import numpy as np

from ..geometry.points import Array, format_point, rigid_velocities, unit
from ..runtime.errors import ContactError, InputError
from .boundary import Boundary
from .opened import OpenedDomain
from .surrogate import SurrogateDomain
from .swept import SweptFacets


class RigidBodies:
    """The bodies with these `names`. Their motions are rows (velocity, angular velocity).

    Attributes
    ----------
    volumes, centroids, radii
        For each body: its volume, its centroid, and how far it reaches from its centre.
    centres
        The points that motions refer to: the centroids, or the centres of balls that lack caps.
    levers
        The highest speed at which its surface moves along its normal, in a unit rotation.
    cell_sizes
        The mean of the shortest edges of the cells around it.
    facet_arms
        From the centre to each node of the `facets`.
    """

    def __init__(self, domain: SurrogateDomain, facets: SweptFacets, names: list[str]) -> None:
        self.domain, self.facets, self.names = domain, facets, names
        self.shape = len(names), 3 * domain.dimension - 3
        numbers = {name: number for number, name in enumerate(names)}
        self._of_part = np.array(
            [max((numbers.get(n, -1) for n in part), default=-1) for part in domain.part_names]
        )
        boundary = domain.boundary(facets.degree)
        parts = np.rint(facets.nodal(boundary.field(boundary.parts))).astype(int)
        x = facets.nodal(boundary.field(_unwrapped(boundary)))
        self._check_apart(boundary, parts, x)
        self._owners = self._of_part[parts[:, 0]]

        counts = self.sums(np.ones(len(x)))
        if not counts.all():
            raise ContactError(
                f"No active cell lies against the body {names[counts.argmin()]!r}. Refine the "
                "mesh, or check its position."
            )
        means = self.sums(x.mean(axis=1)) / counts[:, None]
        r = facets.at_points(x + facets.d) - means[self._owners, None]
        volumes = -self.sums((facets.areas * r).sum(axis=1))
        self._check_bounded(volumes)
        self.volumes = volumes.mean(axis=1)
        self.centroids = means - self.sums((facets.areas * r**2 / 2).sum(axis=1)) / volumes
        self.centres = self.centroids
        if isinstance(domain, OpenedDomain):
            balls = domain.suspension
            self.centres = np.array([balls.centre(balls.moving[name]) for name in names])
        self.facet_arms = x - self.centres[self._owners, None]
        arms, normals = self.facet_arms + facets.d, unit(facets.d)
        self.radii = self._longest(arms)
        self.levers = self._longest(arms - (arms * normals).sum(axis=2, keepdims=True) * normals)
        self.cell_sizes = self.sums(domain.edge_lengths.min(axis=0)[facets.cells.cells]) / counts

    def owners(self, boundary: Boundary) -> Array:
        """The number of the body that each node is carried to, or -1."""
        return self._of_part[boundary.parts]

    def arms(self) -> firedrake.Function:
        """From the centre to x, on the surrogate facets."""
        vertices = self.domain.boundary(1)
        return vertices.field(_unwrapped(vertices) - self.centres[self.owners(vertices)])

    def velocities(self, motions: Array, boundary: Boundary) -> Array:
        """At x + d for each node. They are zero on other bodies."""
        owners = self.owners(boundary)
        basis = rigid_velocities(boundary.feet - self.centres[owners])
        return np.einsum("nim,nm,n->ni", basis, motions[owners], owners >= 0)

    def totals(self, arms: Array, forces: Array) -> Array:
        """The force and the torque on each body, of `forces` (facet, point, axis)."""
        return self.sums(np.einsum("fqim,fqi->fm", rigid_velocities(arms), forces))

    def sums(self, values: Array) -> Array:
        """Over the facets of each body, on all ranks."""
        sums = np.zeros((len(self.names) + 1, *values.shape[1:]))
        np.add.at(sums, self._owners, values)
        return self.facets.comm.allreduce(sums[:-1])

    def _longest(self, vectors: Array) -> Array:
        """Among the `vectors` (facet, node, axis) of each body."""
        lengths = np.zeros(len(self.names) + 1)
        np.maximum.at(lengths, self._owners, np.linalg.norm(vectors, axis=2).max(axis=1))
        return np.max(self.facets.comm.allgather(lengths[:-1]), axis=0)

    def _check_apart(self, boundary: Boundary, parts: Array, x: Array) -> None:
        """The facets of a body must reach no wall, no other body and no periodic copy."""
        domain, facets, owners = self.domain, self.facets, self._of_part[parts]
        jumps = np.ptp(x - facets.x, axis=1).max(axis=1) > domain.longest_edge
        mixed = ((np.ptp(owners, axis=1) > 0) | jumps) & (owners.max(axis=1) >= 0)
        contacts: list[Any] = []
        if mixed.any():
            others = parts[np.arange(len(parts)), owners.argmin(axis=1)]
            *place, first, part = _least(
                facets.x[mixed].mean(axis=1), owners[mixed].max(axis=1), others[mixed]
            )
            contacts.append((place, first, *self._neighbour(int(first), int(part))))
        for marker in domain.wetted_walls:
            if (chosen := boundary.on_wall(marker) & (self.owners(boundary) >= 0)).any():
                *place, first = _least(boundary.points[chosen], self.owners(boundary)[chosen])
                hint = "If it is leaving through that wall, make the mesh longer or periodic."
                contacts.append((place, first, f"wall {marker}", hint))
        if contacts := sum(facets.comm.allgather(contacts), []):
            place, number, other, hint = min(contacts)
            message = self._contact(self.names[int(number)], other, np.array(place))
            raise ContactError(f"{message} {hint}".strip())

    def _neighbour(self, body: int, part: int) -> tuple[str, str]:
        """What to call a part that this body touches, and a hint."""
        if self._of_part[part] == body:
            return "its own periodic copy", ""
        if names := self.domain.part_names[part]:
            return repr(min(names)), ""
        hint = f"If that is part of the body, name the whole: (a - b).named({self.names[body]!r})."
        return "a fixed shape with no name", hint

    def _contact(self, name: str, other: str, place: Array) -> str:
        size = self.domain.longest_edge
        closed = [fault.rows for fault in self.domain.unresolved if fault.is_closed]
        rows = np.vstack([*closed, np.append([np.inf, size], place)])
        width, _, *spot = min(rows[np.linalg.norm(rows[:, 2:] - place, axis=1) < 6 * size].tolist())
        advice = f"If there is a gap, try cells of size {size / 2:.2g}"
        if np.isfinite(width):
            advice = f"The gap is about {width:.2g} wide, and cells of size "
            advice += f"{min(width / 3, size / 2):.2g} would resolve it"
        lubrication = 'Discs and spheres may come closer with StokesProblem(contact="lubrication").'
        if isinstance(self.domain, OpenedDomain):
            lubrication = "Lubrication acts only on flat walls, with NoSlip or Velocity."
        return (
            f"The body {name!r} touches {other}, or is closer to it than the mesh resolves, near "
            f"{format_point(np.array(spot))}. A body that moves must be bounded, with fluid cells "
            f"all around it. {advice}. {lubrication}"
        )

    def _check_bounded(self, volumes: Array) -> None:
        """A closed surface gives one volume along all axes. Around the fluid it is negative."""
        is_open = (volumes.min(axis=1) <= 0) | (np.ptp(volumes, axis=1) > 1e-6 * volumes[:, 0])
        if is_open.any():
            raise InputError(
                f"The body {self.names[is_open.argmax()]!r} is not bounded: it surrounds the "
                "fluid, leaves the mesh, or is longer than the period. Give FreeBody or MovingBody "
                "only to a solid with fluid all around it. On a periodic mesh, make it of single "
                "balls and not of Balls."
            )


def _unwrapped(boundary: Boundary) -> Array:
    """The nodes' positions, carried back from a periodic copy to the original."""
    return boundary.feet - boundary.shift.dat.data_ro[boundary.nodes]


def _least(*columns: Array) -> list[float]:
    return min(np.column_stack(columns).tolist())
