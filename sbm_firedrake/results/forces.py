"""The force and the torque of the fluid on a body.

Each component is the power of the traction in a unit rigid motion z. The motions are numbered:
first the translations, and then the rotations.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake
import numpy as np
import ufl

from ..conditions import body
from ..forms.forces import RigidMotion, extrapolated, reaction
from ..geometry.points import Array, as_point, format_point
from ..runtime.errors import ResolutionWarning, warn
from .correction import Estimate, corrected_works, pushes
from .flow import Flow, Load, Model
from .flux import missed_by_fill

#: The share of the force next to a wall that may be wrong, since it is not corrected.
RIM = 0.2


class Body:
    """The part of the boundary with one name."""

    def __init__(self, model: Model, name: str) -> None:
        self.model, self.name = model, body(name, model.domain)
        domain, boundary = model.domain, model.gap.boundary
        self._boundary, self._nodes = boundary, boundary.on_body(name)
        self._share, self._x = boundary.share([name]), boundary.position(name)
        self.is_wetted = boundary.count(self._nodes) > 0
        self.translations = range(domain.dimension)
        self.rotations = range(domain.dimension, 3 * domain.dimension - 3)

    def check_resolution(self) -> None:
        """Warn if the mesh misses the body, or has facets that span it and another."""
        domain = self.model.domain
        if not self.is_wetted:
            message = f"No active cell lies against {self.name!r}, so its force is taken as zero."
            warn(f"{message} Refine the mesh, or check its position.", ResolutionWarning)
            return
        mixed = np.ptp(self._facet_shares, axis=1) > 1e-9
        if len(places := np.concatenate(domain.mesh.comm.allgather(domain.facet_centres[mixed]))):
            warn(
                f"The mesh cannot tell {self.name!r} from its neighbour near "
                f"{format_point(min(places, key=tuple))}, so the force is shared between them only "
                "roughly. Use cells a third as wide as the gap, or give both the same name.",
                ResolutionWarning,
            )

    @cached_property
    def _facet_shares(self) -> Array:
        """One at the nodes (facet, node) of the body's facets."""
        facets = self.model.facets
        return facets.one_sided(facets.nodal(self._boundary.indicator(self.name)))

    @cached_property
    def _has_rim(self) -> bool:
        """Whether it meets a part with another condition."""
        if not self._boundary.has_rims:
            return False
        on_rim = self.model.facets.nodal(self._boundary.field(self._boundary.on_rim))
        return self._boundary.count(on_rim * self._facet_shares > 0.5) > 0

    def pivot(self, about: Any) -> Array:
        dimension = self.model.domain.dimension
        return self._centre if about is None else as_point(about, "point `about`", dimension)

    def load(self, motion: int | Array, about: Array) -> Load:
        """A motion of this body, with all else at rest. It fades out at a wall that resists it."""
        method, force = self.model.method, firedrake.Constant(np.zeros(len(about)))
        z = rigid_motion(motion, about)(self._x + method.shift)
        moving = self._nodes * (1 if self.can_move(motion, about) else self._clear_of_walls)
        if not method.natural:
            return Load(force, self._boundary.field(moving) * z, {}, {})
        slips = self._boundary.at_nodes(method.natural.sealed) > 0.5
        sticking, sliding = (self._boundary.field(moving * part) * z for part in (~slips, slips))
        return Load(force, sticking, {}, {}, sliding=sliding)

    @cached_property
    def has_traction(self) -> bool:
        """Whether a traction is given on some of it. It then has no motion of its own."""
        if not (part := self.model.method.natural):
            return False
        given = self._boundary.at_nodes(part.share - part.sealed) > 0.5
        return self._boundary.count(self._nodes & given) > 0

    def can_move(self, motion: int | Array, about: Array) -> bool:
        """Whether no wall or other part that the body touches resists this motion."""
        if self._has_rim:
            return False
        domain = self.model.domain
        velocity, spin = velocity_and_spin(motion, len(about))
        speeds = np.abs(velocity + (self._boundary.points - about) @ spin.T)
        noise = 1e-6 * (domain.longest_edge if spin.any() else 1)
        return not any(
            self._boundary.count(
                self._nodes & self._boundary.on_wall(marker) & (speeds[:, axes] > noise).any(axis=1)
            )
            for marker, axes in self.model.stressed.items()
        )

    @cached_property
    def _clear_of_walls(self) -> Array:
        """For each node: zero on rims and on the walls that bear a stress, and one a facet away."""
        vertices = self.model.domain.boundary(1)
        held = np.any([vertices.on_rim, *map(vertices.on_wall, self.model.stressed)], axis=0)
        return self._boundary.at_nodes(vertices.field(~held))

    def plain(self, flow: Flow, motion: int, about: Array) -> float:
        if not self.is_wetted:
            return 0.0
        measure = self._reaction if self.can_move(motion, about) else self._extrapolated
        return measure(flow, motion, about) + self.transposed_part(flow, motion, about)

    def corrected(self, flow: Flow, dual: Flow | None, motion: int, about: Array) -> Estimate:
        """`dual` is the flow of the motion's `load`, or None if the body `has_traction`."""
        if not self.is_wetted:
            return Estimate(0.0, np.inf)
        if dual is None:
            values = self._extrapolated(flow, motion, about), self._reaction(flow, motion, about)
            value, error = values[self.can_move(motion, about)], abs(values[0] - values[1])
        else:
            value, error = (float(pairs[0, 1]) for pairs in corrected_works([flow, dual]))
            value += missed_by_fill(flow, dual.pressure)
            if self.model.free:
                value += float(np.vdot(pushes(flow), dual.motions))
            if not self.can_move(motion, about):
                rim = self._share - self._boundary.field(self._nodes * self._clear_of_walls)
                rest, doubtful = (
                    self.model.gap.assemble(extrapolated, rim, *self._inputs(f, motion, about)[1:])
                    for f in (flow, _without_level(flow))
                )
                value, error = value + rest, error + RIM * abs(doubtful)
        return Estimate(value + self.transposed_part(flow, motion, about), error)

    def _reaction(self, flow: Flow, motion: int, about: Array) -> float:
        model, load = self.model, flow.load
        data = load.force, load.embedded, load.sliding, load.traction
        return model.gap.assemble(reaction, *self._inputs(flow, motion, about), *data)

    def _extrapolated(self, flow: Flow, motion: int, about: Array) -> float:
        return self.model.gap.assemble(extrapolated, *self._inputs(flow, motion, about))

    def _inputs(self, flow: Flow, motion: int, about: Array) -> tuple[Any, ...]:
        model, z = self.model, rigid_motion(motion, about)
        state = flow.velocity, flow.pressure, model.viscosity, model.gradient
        return self._share, self._x, z, state, model.method

    def transposed_part(self, flow: Flow, motion: int, about: Array) -> float:
        """What μ∇uᵀ adds to the regular gradient's traction. By parts, it is −μ∫Γ (∇z g)·n."""
        model, facets = self.model, self.model.facets
        if model.gradient == "symmetric" or flow.load.embedded is None or motion < len(about):
            return 0.0
        _, spin = velocity_and_spin(motion, len(about))
        turned = facets.at_points(flow.fill.end) @ spin.T
        return -float(facets.comm.allreduce(np.vdot(turned, self._viscous_areas)))

    @cached_property
    def _viscous_areas(self) -> Array:
        return self.model.facets.at_depth(self.model.viscosity, 1)[..., None] * self._areas

    @cached_property
    def _areas(self) -> Array:
        facets = self.model.facets
        return facets.areas * facets.at_points(self._facet_shares)[..., None]

    @cached_property
    def _centre(self) -> Array:
        """The centroid of the volume, or for a body that is cut open, the mean boundary point."""
        if not self.is_wetted or self.volume is None:
            return self._mean_point
        moments = (self._areas * (self.points - self._mean_point) ** 2 / 2).sum(axis=(0, 1))
        return self._mean_point - self.model.facets.comm.allreduce(moments) / self.volume

    @cached_property
    def points(self) -> Array:
        """Those of Γ (facet, point, axis), as the body sees them."""
        facets = self.model.facets
        x = facets.x if isinstance(self._x, ufl.SpatialCoordinate) else facets.nodal(self._x)
        return facets.at_points(x + facets.d)

    @cached_property
    def volume(self) -> float | None:
        """It is negative for a body around the fluid, and None for one that is cut open."""
        arms = self.points - self._mean_point
        volumes = -self.model.facets.comm.allreduce((self._areas * arms).sum(axis=(0, 1)))
        return float(volumes.mean()) if np.ptp(volumes) < 1e-6 * abs(volumes[0]) else None

    @cached_property
    def _mean_point(self) -> Array:
        comm, feet = self.model.domain.mesh.comm, self._boundary.feet[self._nodes]
        return comm.allreduce(feet.sum(axis=0)) / max(comm.allreduce(len(feet)), 1)


def _without_level(flow: Flow) -> Flow:
    """A uniform pressure is carried to the boundary exactly, so it adds no error."""
    pressure, comm = flow.pressure.copy(deepcopy=True), flow.pressure.comm
    total, count = comm.allreduce(np.array([pressure.dat.data_ro.sum(), len(pressure.dat.data_ro)]))
    pressure.dat.data[:] -= total / count
    return replace(flow, pressure=pressure)


def rigid_motion(motion: int | Array, about: Array) -> RigidMotion:
    """It is made of Constants, so all motions share kernels."""
    return RigidMotion(*map(firedrake.Constant, (*velocity_and_spin(motion, len(about)), about)))


def velocity_and_spin(motion: int | Array, dimension: int) -> tuple[Array, Array]:
    """The velocity at the pivot, and its gradient, for a motion's number or its coordinates."""
    amounts = np.eye(3 * dimension - 3)[motion] if isinstance(motion, int) else motion
    axis = np.append(np.zeros(2), amounts[dimension:])[-3:]
    return amounts[:dimension], np.cross(np.eye(3), axis)[:dimension, :dimension].copy()
