"""The forces and the torques that the grid misses, where a domain has opened the gaps."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..conditions import FreeBody, MovingBody, NoSlip, Velocity, assign
from ..domain.data import at_points
from ..domain.opened import OpenedDomain, Slot
from ..domain.rigid import RigidBodies
from ..domain.surrogate import SurrogateDomain
from ..domain.suspension import Member, Suspension
from ..geometry.points import Array, rigid_velocities
from ..runtime.errors import InputError
from .reynolds import missed_resistance

CONTACTS = ("stop", "lubrication")


def opened(domain: SurrogateDomain, bcs: Any, kinds: tuple[type, ...]) -> OpenedDomain:
    """The domain with its narrow gaps opened. `kinds` are the conditions that `bcs` may hold."""
    if isinstance(domain, OpenedDomain):
        return domain
    conditions: dict[Any, Any] = assign(bcs, domain, kinds)
    moving = [key for key, item in conditions.items() if isinstance(item, FreeBody | MovingBody)]
    if not moving:
        raise InputError("Lubrication is for bodies that move. Give FreeBody or MovingBody in bcs.")
    for name in moving:
        if getattr(conditions[name], "slip", None) is not None:
            raise InputError(
                f"{name!r} has a slip velocity, but lubrication is only for surfaces that the "
                'fluid sticks to. Use contact="stop".'
            )
    sticking = NoSlip | Velocity | FreeBody | MovingBody
    loose = [key for key, item in conditions.items() if not isinstance(item, sticking)]
    return OpenedDomain(domain.background, Suspension.of(domain, conditions, moving, loose))


class Side(NamedTuple):
    """One surface of a film. The film's motion is the sum of `sign` × the motions of its two."""

    member: Member
    sign: int
    place: Array  # where the film is, as this member sees it on a periodic mesh
    body: int | None  # the number of a free body
    given: Array  # the motion at that place of any other surface


class Lubrication:
    """The films of a domain. Motions and forces are rows (linear, angular), about the centres.

    Attributes
    ----------
    resistance
        What the films add to the matrix of the free bodies' motions.
    applied
        The forces on the free bodies, if they are at rest.
    """

    def __init__(
        self,
        domain: OpenedDomain,
        free: RigidBodies | None,
        driven: RigidBodies | None,
        viscosity: Any,
        body_force: Any,
        velocities: Mapping[Any, Any],
    ) -> None:
        self._domain, self._velocities = domain, velocities
        self._free, width = free.names if free else [], 3 * domain.dimension - 3
        self._caps = {
            name: force
            for bodies in (free, driven)
            if bodies and domain.slots
            for name, force in zip(bodies.names, self._on_caps(bodies, body_force), strict=True)
        }
        self._films = [self._film(slot, viscosity) for slot in domain.slots]
        count = len(self._free)
        resistance = np.zeros((count, width, count, width))
        self.applied = np.array([self._caps.get(name, np.zeros(width)) for name in self._free])
        for matrix, sides in self._films:
            free_sides = [(s.body, s.sign * self._carry(s)) for s in sides if s.body is not None]
            for row, left in free_sides:
                self.applied[row] -= left.T @ matrix @ sum(s.sign * s.given for s in sides)
                for column, right in free_sides:
                    resistance[row, :, column] += left.T @ matrix @ right
        self.resistance = resistance.reshape(count * width, count * width)

    def forces(self, motions: Mapping[str, Array]) -> dict[str, Array]:
        """On the shapes of each name, and about the origin, if the free bodies move so."""
        suspension, totals = self._domain.suspension, defaultdict[str, Any](float)
        forces = [
            (member, suspension.centre(number), self._caps[member.key])
            for number, member in enumerate(suspension.members)
            if member.key in self._caps
        ]
        for matrix, sides in self._films:
            relative = sum(
                s.sign * (s.given if s.body is None else self._carry(s) @ motions[s.member.key])
                for s in sides
            )
            forces += [(s.member, s.place, -s.sign * matrix @ relative) for s in sides]
        for member, place, force in forces:
            for name in member.names:
                totals[name] = totals[name] + _carried(place).T @ force
        return dict(totals)

    def _film(self, slot: Slot, viscosity: Any) -> tuple[Array, list[Side]]:
        suspension, pair, sides = self._domain.suspension, slot.pair, []
        middle = suspension.contact(pair) - slot.shares[1] * pair.gap * pair.normal
        middle = self._domain.region.wrapped(middle)
        for number, sign, radius, share in zip(
            pair[:2], (-1, 1), pair.radii, slot.shares, strict=True
        ):
            member, place = suspension.members[number], middle
            if np.isfinite(radius):
                place = suspension.centre(number) - sign * (radius + share * pair.gap) * pair.normal
            body = self._free.index(member.key) if member.key in self._free else None
            sides.append(Side(member, sign, place, body, self._given(member, place, slot.width)))
        return _at(viscosity, middle[None], "viscosity")[0] * missed_resistance(slot), sides

    def _given(self, member: Member, place: Array, size: float) -> Array:
        """The rigid motion about `place` that is closest to the member's Velocity near there."""
        dimension = len(place)
        if member.key not in self._velocities:
            return np.zeros(3 * dimension - 3)
        probes = place + 1e-3 * size * np.vstack([np.eye(dimension), -np.eye(dimension)])
        feet, normals, _ = member.shape.project(probes)
        values = _at(self._velocities[member.key], feet, f"velocity on {member}", -normals)
        basis = rigid_velocities((feet - place) / size).reshape(values.size, -1)
        motion = np.linalg.lstsq(basis, values.ravel())[0]
        return np.append(motion[:dimension], motion[dimension:] / size)

    def _carry(self, side: Side) -> Array:
        suspension = self._domain.suspension
        return _carried(side.place - suspension.centre(suspension.moving[side.member.key]))

    def _on_caps(self, bodies: RigidBodies, body_force: Any) -> Array:
        """The grid has fluid in the caps, so take away the force on that."""
        suspension, dimension = self._domain.suspension, self._domain.dimension
        radii = np.array([suspension.members[suspension.moving[n]].radius for n in bodies.names])
        whole = np.pi * radii**dimension * (4 / 3 if dimension == 3 else 1)
        forces = _at(body_force, self._domain.region.wrapped(bodies.centres), "body force")
        at_centroids, at_centres = (
            np.einsum("bim,bi,b->bm", rigid_velocities(points - bodies.centres), forces, volumes)
            for points, volumes in ((bodies.centroids, bodies.volumes), (bodies.centres, whole))
        )
        return at_centroids - at_centres


def _carried(arm: Array) -> Array:
    """From a motion about one point to the same motion about the end of `arm`."""
    matrix = np.eye(3 * len(arm) - 3)
    matrix[: len(arm)] = rigid_velocities(arm)
    return matrix


def _at(data: Any, points: Array, what: str, normals: Array | None = None) -> Array:
    if (values := at_points(data, points, normals)) is None:
        raise InputError(
            f"Lubrication cannot evaluate the {what}. Write it in terms of x and Constants, with "
            "no Function."
        )
    return values
