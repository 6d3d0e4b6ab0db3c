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
from ..geometry.shape import Array, as_point, format_point
from .flow import Flow, Load, Model
from .functionals import Estimate, corrected_work


class Body:
    """The part of the boundary with one name."""

    def __init__(self, model: Model, name: str) -> None:
        self.model, self.name = model, body(name, model.domain)
        domain, degree = model.domain, model.gap.degree
        self._boundary = domain.boundary_nodes(degree)
        self._mine = domain.parts_named([name])[self._boundary.parts]
        self._share = domain.indicator([name], degree)
        self._x = domain.position(name, degree)
        self.is_wetted = domain.mesh.comm.allreduce(int(self._mine.sum())) > 0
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
        clashes = sum(
            int(
                (
                    speeds[self._mine & domain.on_wall(marker, self.model.gap.degree)][:, axes]
                    > noise
                ).sum()
            )
            for marker, axes in self.model.stressed.items()
        )
        return not domain.mesh.comm.allreduce(clashes)

    def plain(self, flow: Flow, motion: int, about: Array) -> float:
        if not self.is_wetted:
            return 0.0
        measure = self._reaction if self.can_move(motion, about) else self._extrapolated
        return measure(flow, motion, about) + self._transposed_part(flow, motion, about)

    def corrected(self, flow: Flow, dual: Flow | None, motion: int, about: Array) -> Estimate:
        """`dual` is the flow of the motion's `load`, or None if the body cannot move so."""
        if not self.is_wetted:
            return Estimate(0.0, np.inf)
        reaction = self._reaction(flow, motion, about)
        if dual is None:
            value = self._extrapolated(flow, motion, about)
            error = abs(value - reaction)
        else:
            value, error = corrected_work(flow, dual, reaction)
        return Estimate(value + self._transposed_part(flow, motion, about), error)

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
        return self._on_true_boundary(-ufl.dot(traction, z(self._x + gap.sweep.d)))

    def _transposed_part(self, flow: Flow, motion: int, about: Array) -> float:
        """What μ∇uᵀ adds to the regular gradient's traction. By parts, it is −μ∫Γ (∇z g)·n."""
        model = self.model
        if model.gradient == "symmetric" or flow.load.embedded is None or motion < len(about):
            return 0.0
        _, spin = rigid_motion(motion, about)
        area = true_area(model.method.shift, model.method.normal)
        power = model.gap.extended(model.viscosity) * ufl.dot(spin * flow.load.embedded, area)
        return self._on_true_boundary(-power)

    def _on_true_boundary(self, integrand: Any) -> float:
        gap = self.model.gap
        gap.depth.assign(1)
        return float(firedrake.assemble(self._share * integrand * gap.ds))

    @cached_property
    def _centre(self) -> Array:
        """The centroid of the volume, or for a body that is cut open, the mean boundary point."""
        domain, sweep = self.model.domain, self.model.gap.sweep
        comm, feet = domain.mesh.comm, domain.feet(self.model.gap.degree)[self._mine]
        mean = comm.allreduce(feet.sum(axis=0)) / max(comm.allreduce(len(feet)), 1)
        if not self.is_wetted:
            return mean
        r, area = self._x + sweep.d - firedrake.Constant(mean), true_area(sweep.d, sweep.normal)

        def moment(axis: int, power: int) -> float:
            e, weights = (
                firedrake.Constant(np.eye(len(mean))[axis]),
                firedrake.Constant(np.eye(2)[power - 1]),
            )
            along = ufl.dot(r, e)
            return self._on_true_boundary(
                (weights[0] * along + weights[1] * along**2 / 2) * ufl.dot(area, e)
            )

        volumes, moments = (
            np.array([moment(i, power) for i in self.translations]) for power in (1, 2)
        )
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
