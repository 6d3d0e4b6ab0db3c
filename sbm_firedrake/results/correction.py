"""The functional W of two flows, whose errors enter it squared. docs/method.md derives it."""

from typing import Any, NamedTuple

import numpy as np

from ..bridge import assembly
from ..forms.terms import work_of
from ..geometry.points import Array, unit
from .estimate import estimated_errors
from .fill import Slipping
from .flow import Flow


class Estimate(NamedTuple):
    value: float
    error: float


class InGap:
    """The fields of a flow at the gap's quadrature points."""

    def __init__(self, flow: Flow, viscosity: Array) -> None:
        facets, fill = flow.model.facets, flow.fill
        self.gradient = facets.polynomial(fill.gradient_terms)
        self._viscosity, self._is_symmetric = viscosity, flow.model.gradient == "symmetric"
        self.viscous = self.viscous_stress(self.gradient)
        self.pressure = facets.polynomial(fill.pressure_terms)
        self.force = facets.in_gap(flow.load.force) if flow.load.has_force else None
        # These three hold the points' weights.
        self.velocity = facets.polynomial(fill.terms) * facets.volumes[..., None]
        self.derivative = facets.gradient(fill.terms)
        self.mismatch = self.derivative - self.gradient * facets.volumes[..., None, None]

    def viscous_stress(self, gradient: Array) -> Array:
        stress = self._viscosity[..., None, None] * gradient
        return stress + stress.swapaxes(3, 4) if self._is_symmetric else stress

    @property
    def stress(self) -> Array:
        return self.viscous - self.pressure[..., None, None] * np.eye(self.viscous.shape[-1])

    def half_work(self, other: "InGap") -> float:
        """∫gap f₁·ũ₂ + p̃₁ div ũ₂ − τ(G̃₁):∇ũ₂ + τ(G̃₁):G̃₂ / 2"""
        total = np.vdot(self.pressure, np.einsum("...ii->...", other.derivative))
        total -= np.vdot(self.viscous, other.derivative + other.mismatch) / 2
        return float(total + (0 if self.force is None else np.vdot(self.force, other.velocity)))


def corrected_works(flows: list[Flow]) -> tuple[Array, Array]:
    """W for each pair of flows of one model, and an estimate of its absolute error."""
    model = flows[0].model
    viscosity = model.facets.in_gap(model.viscosity)
    fields = [InGap(flow, viscosity) for flow in flows]
    halves = np.array([[one.half_work(two) for two in fields] for one in fields])
    for row, flow in zip(halves, flows, strict=True):
        reactions = flow.reactions(viscous_share=0.5)
        row += [np.vdot(reactions, other.velocity.dat.data_ro) for other in flows]
        if model.slipping:
            traction, friction = boundary_forces(flow, model.slipping)
            at = model.facets.at_points
            row += [np.vdot(traction, at(other.fill.end)) for other in flows]
            row += [np.vdot(friction, at(other.fill.slip)) / 2 for other in flows]
    halves = model.domain.mesh.comm.allreduce(halves)
    halves += [[_work_of_loads(one, two) for two in flows] for one in flows]
    errors = estimated_errors(flows, np.array([field.mismatch for field in fields]), viscosity)
    return halves + halves.T, errors


def pushes(flow: Flow) -> Array:
    """What W lacks on the free bodies (body, motion): the forces and the torques that are applied,
    and the torque of μ∇uᵀ if the gradient is the regular one."""
    model, facets, bodies = flow.model, flow.model.facets, flow.model.free
    assert bodies is not None
    total = 0 * flow.motions + (0 if flow.load.applied is None else flow.load.applied)
    if model.gradient == "regular":
        areas = facets.at_depth(model.viscosity, 1)[..., None] * facets.areas
        turning = np.s_[:, model.domain.dimension :]
        total[turning] -= bodies.totals(facets.at_points(flow.fill.end), areas)[turning]
    return total


def boundary_forces(flow: Flow, slipping: Slipping) -> tuple[Array, Array]:
    """The given traction and the friction of slip, at the points of Γ, times their weights."""
    facets = flow.model.facets
    normals = unit(facets.at_points(facets.normals))
    areas = (facets.areas * normals).sum(axis=2, keepdims=True)
    drag = facets.at_points(slipping.friction[..., None] * flow.fill.slip)
    viscosity = facets.at_depth(flow.model.viscosity, 1)[..., None]
    traction = facets.at_points(facets.one_sided(flow.at_ends(flow.load.traction)))
    return areas * traction, -areas * viscosity * drag


def fitted_forces(flow: Flow, friction_share: float) -> list[tuple[Any, Any]]:
    """Pairs (force, measure) for what acts on the flow in the cells and on the walls."""
    model, load = flow.model, flow.load
    resisting = -friction_share * model.viscosity * flow.velocity
    forces = model.wall_tractions(load) + [(a * resisting, ds) for a, ds in model.method.friction]
    return forces + [(load.force, model.domain.dx(degree=2 * flow.degree + 2))] * load.has_force


def _work_of_loads(first: Flow, second: Flow) -> float:
    forces = fitted_forces(first, friction_share=0.5)
    return sum(assembly.assemble(work_of, f, second.velocity, measure) for f, measure in forces)
