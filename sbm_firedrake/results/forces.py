"""The force and the torque of the fluid on a body.

Each component is the power of the traction in a unit rigid motion z. The motions are numbered:
first the translations, and then the rotations.
"""

from functools import cached_property
from typing import Any

import firedrake
import numpy as np
import ufl

from ..conditions import body
from ..domain.cells import facet_nodes
from ..errors import ResolutionWarning, warn
from ..forms.gap import true_area
from ..forms.terms import adjoint_consistency, consistency, penalty
from ..geometry.points import Array, as_point, format_point
from .correction import Estimate, corrected_works
from .flow import Flow, Load, Model


class Body:
    """The part of the boundary with one name."""

    def __init__(self, model: Model, name: str) -> None:
        self.model, self.name = model, body(name, model.domain)
        domain, boundary = model.domain, model.gap.boundary
        self._boundary, self._mine = boundary, boundary.on_body(name)
        self._share, self._x = boundary.indicator(name), boundary.position(name)
        self.is_wetted = boundary.count(self._mine) > 0
        self.translations = range(domain.dimension)
        self.rotations = range(domain.dimension, 3 * domain.dimension - 3)

    def check_resolution(self) -> None:
        """Warn if the mesh misses the body, or has facets that span it and another."""
        domain = self.model.domain
        if not self.is_wetted:
            message = f"No active cell lies against {self.name!r}, so its force is taken as zero."
            warn(f"{message} Refine the mesh, or check its position.", ResolutionWarning)
            return
        nodes = facet_nodes(self._share.function_space(), *domain.facets)
        mixed = np.ptp(self._share.dat.data_ro_with_halos[nodes], axis=1) > 0
        if len(places := np.concatenate(domain.mesh.comm.allgather(domain.facet_centres[mixed]))):
            warn(
                f"The mesh cannot tell {self.name!r} from its neighbour near "
                f"{format_point(min(places, key=tuple))}, so the force is shared between them only "
                "roughly. Use cells a third as wide as the gap, or give both the same name.",
                ResolutionWarning,
            )

    def pivot(self, about: Any) -> Array:
        dimension = self.model.domain.dimension
        return self._centre if about is None else as_point(about, "point `about`", dimension)

    def load(self, motion: int | Array, about: Array) -> Load:
        """A motion of this body, with all else at rest."""
        z, _ = rigid_motion(motion, about)
        force = firedrake.Constant(np.zeros(len(about)))
        return Load(force, self._share * z(self._x + self.model.method.shift), {}, {})

    def can_move(self, motion: int, about: Array) -> bool:
        """Whether no wall that the body touches resists this motion."""
        domain = self.model.domain
        velocity, spin = _parts_of(motion, len(about))
        speeds = np.abs(velocity + (self._boundary.points - about) @ spin.T)
        noise = 1e-6 * (domain.longest_edge if spin.any() else 1)
        return not any(
            self._boundary.count(
                self._mine & self._boundary.on_wall(marker) & (speeds[:, axes] > noise).any(axis=1)
            )
            for marker, axes in self.model.stressed.items()
        )

    def plain(self, flow: Flow, motion: int, about: Array) -> float:
        if not self.is_wetted:
            return 0.0
        measure = self._reaction if self.can_move(motion, about) else self._extrapolated
        return measure(flow, motion, about) + self.transposed_part(flow, motion, about)

    def corrected(self, flow: Flow, dual: Flow | None, motion: int, about: Array) -> Estimate:
        """`dual` is the flow of the motion's `load`, or None if the body cannot move so."""
        if not self.is_wetted:
            return Estimate(0.0, np.inf)
        if dual is None:
            value = self._extrapolated(flow, motion, about)
            error = abs(value - self._reaction(flow, motion, about))
        else:
            value, error = (float(pairs[0, 1]) for pairs in corrected_works([flow, dual]))
        return Estimate(value + self.transposed_part(flow, motion, about), error)

    def _reaction(self, flow: Flow, motion: int, about: Array) -> float:
        """The Nitsche terms tested with z, and the momentum balance of the gap."""
        model, (z, spin) = self.model, rigid_motion(motion, about)
        method, sweep, x = model.method, model.gap.sweep, self._x
        u, identity = flow.velocity, ufl.Identity(len(about))
        mismatch = method.extend(u) - flow.boundary_velocity
        on_facets = (
            consistency(model.viscous(ufl.grad(u)) - flow.pressure * identity, z(x), method.normal)
            + adjoint_consistency(model.viscous(spin), mismatch, method.normal)
            + penalty(mismatch, z(x + method.shift), model.viscosity * method.alpha)
        )
        stress = model.viscous_in_gap(sweep.extend(ufl.grad(u), flow.degree - 1))
        force = model.gap.extended(flow.load.force)
        in_gap = ufl.dot(force, z(x + sweep.t * sweep.d)) - ufl.inner(stress, spin)
        return model.gap.assemble(self._share * (on_facets + in_gap * sweep.volume))

    def _extrapolated(self, flow: Flow, motion: int, about: Array) -> float:
        """−∫Γ σn·z. It is less accurate, but needs no stress from the walls."""
        gap, (z, _) = self.model.gap, rigid_motion(motion, about)
        stress = self.model.viscous(ufl.grad(flow.velocity)) - flow.pressure * ufl.Identity(
            len(about)
        )
        traction = gap.extended(stress) * true_area(gap.sweep.d, gap.sweep.normal)
        gap.depth.assign(1)
        power = ufl.dot(traction, z(self._x + gap.sweep.d))
        return -float(firedrake.assemble(self._share * power * gap.ds))

    def transposed_part(self, flow: Flow, motion: int, about: Array) -> float:
        """What μ∇uᵀ adds to the regular gradient's traction. By parts, it is −μ∫Γ (∇z g)·n."""
        model, facets = self.model, self.model.facets
        if model.gradient == "symmetric" or flow.load.embedded is None or motion < len(about):
            return 0.0
        _, spin = _parts_of(motion, len(about))
        turned = facets.at_points(flow.fill.end) @ spin.T
        power = np.vdot(facets.at_depth(model.viscosity, 1)[..., None] * turned, self._areas)
        return -float(facets.comm.allreduce(power))

    @cached_property
    def _areas(self) -> Array:
        facets = self.model.facets
        return facets.areas * facets.at_points(facets.nodal(self._share))[..., None]

    @cached_property
    def _centre(self) -> Array:
        """The centroid of the volume, or for a body that is cut open, the mean boundary point."""
        comm, feet = self.model.domain.mesh.comm, self._boundary.feet[self._mine]
        mean = comm.allreduce(feet.sum(axis=0)) / max(comm.allreduce(len(feet)), 1)
        if not self.is_wetted:
            return mean
        facets = self.model.facets
        x = facets.x if isinstance(self._x, ufl.SpatialCoordinate) else facets.nodal(self._x)
        r = facets.at_points(x + facets.d) - mean
        volumes, moments = comm.allreduce((self._areas * [r, r**2 / 2]).sum(axis=(1, 2)))
        closed = np.ptp(volumes) < 1e-6 * abs(volumes[0])
        return mean + moments / volumes if closed else mean


def rigid_motion(motion: int | Array, about: Array) -> tuple[Any, Any]:
    """z as a function of position, and ∇z. They are Constants, so all motions share kernels."""
    velocity, spin, pivot = map(firedrake.Constant, (*_parts_of(motion, len(about)), about))
    return (lambda x: velocity + spin * (x - pivot)), spin


def _parts_of(motion: int | Array, dimension: int) -> tuple[Array, Array]:
    """The velocity at the pivot, and its gradient, for a motion's number or its coordinates."""
    amounts = np.eye(3 * dimension - 3)[motion] if isinstance(motion, int) else motion
    axis = np.append(np.zeros(2), amounts[dimension:])[-3:]
    return amounts[:dimension], np.cross(np.eye(3), axis)[:dimension, :dimension].copy()
