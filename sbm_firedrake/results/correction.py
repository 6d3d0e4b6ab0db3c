"""The functional W of two flows, whose errors enter it squared. docs/method.md derives it."""

from typing import NamedTuple

import firedrake
import numpy as np
import ufl

from ..geometry.points import Array
from .estimate import estimated_errors
from .flow import Flow


class Estimate(NamedTuple):
    value: float
    error: float


class _InGap:
    """The fields of a flow at the gap's quadrature points."""

    def __init__(self, flow: Flow, viscosity: Array) -> None:
        facets, fill = flow.model.facets, flow.fill
        self.gradient = facets.polynomial(fill.gradient_terms)
        self.viscous = viscosity[..., None, None] * self.gradient
        if flow.model.gradient == "symmetric":
            self.viscous = self.viscous + self.viscous.swapaxes(3, 4)
        self.pressure = facets.polynomial(fill.pressure_terms)
        self.force = facets.in_gap(flow.load.force) if flow.load.has_force else None
        # These three hold the points' weights.
        self.velocity = facets.polynomial(fill.terms) * facets.volumes[..., None]
        self.derivative = facets.gradient(fill.terms)
        self.mismatch = self.derivative - self.gradient * facets.volumes[..., None, None]

    def half_work(self, other: "_InGap") -> float:
        """∫gap f₁·ũ₂ + p̃₁ div ũ₂ − τ(G̃₁):∇ũ₂ + τ(G̃₁):G̃₂ / 2"""
        total = np.vdot(self.pressure, np.einsum("...ii->...", other.derivative))
        total -= np.vdot(self.viscous, other.derivative + other.mismatch) / 2
        return float(total + (0 if self.force is None else np.vdot(self.force, other.velocity)))


def corrected_works(flows: list[Flow]) -> tuple[Array, Array]:
    """W for each pair of flows of one model, and an estimate of its absolute error."""
    model = flows[0].model
    viscosity = model.facets.in_gap(model.viscosity)
    fields = [_InGap(flow, viscosity) for flow in flows]
    halves = np.array([[one.half_work(two) for two in fields] for one in fields])
    for row, flow in zip(halves, flows, strict=True):
        reactions = flow.reactions(viscous_share=0.5)
        row += [np.vdot(reactions, other.velocity.dat.data_ro) for other in flows]
    halves = model.domain.mesh.comm.allreduce(halves)
    halves += [[_work_of_loads(one, two) for two in flows] for one in flows]
    errors = estimated_errors(flows, np.array([field.mismatch for field in fields]), viscosity)
    return halves + halves.T, errors


def _work_of_loads(first: Flow, second: Flow) -> float:
    """Of the first flow's body force and tractions, on the second flow, without the gap."""
    domain, degree, load = first.model.domain, 2 * first.degree + 2, first.load
    forces = [(force, domain.ds(marker, degree=degree)) for marker, force in load.tractions.items()]
    forces += [(load.force, domain.dx(degree=degree))] * load.has_force
    return sum(firedrake.assemble(ufl.dot(f, second.velocity) * measure) for f, measure in forces)
