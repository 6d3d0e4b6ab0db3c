"""Numbers over the true domain: the stationary functional with its error estimate, and fluxes."""

from typing import NamedTuple

import firedrake
import ufl

from ..domain.cells import owned_nodes
from ..forms.gap import true_area, work, work_in_gap
from .flow import Flow

#: The multiple of ∫ μ |div u₁| |div u₂| in an error estimate.
SAFETY = 3


class Estimate(NamedTuple):
    value: float
    error: float


def corrected_work(first: Flow, second: Flow, plain: float) -> Estimate:
    """The stationary functional of two flows, whose uncorrected value is `plain`.

    The size of the correction is a cautious estimate of the error that is left. But it can vanish
    by chance, and it does not see the cells' own error, so a term in the divergences is added.
    """
    model, degree = first.model, first.degree
    domain, gap = model.domain, model.gap
    dx = domain.dx(degree=2 * degree + 2)
    form = work(first.state, second.state, model.viscous) * dx
    for loaded, other in ((first, second), (second, first)):
        for marker, traction in loaded.load.tractions.items():
            form += ufl.dot(traction, other.velocity) * domain.ds(marker, degree=2 * degree + 2)
    one, two = (flow.state._replace(f=gap.extended(flow.load.force)) for flow in (first, second))
    value = firedrake.assemble(form)
    value += gap.assemble(work_in_gap(one, two, model.viscous_in_gap, gap.sweep, degree))
    leaks = model.viscosity * abs(ufl.div(first.velocity) * ufl.div(second.velocity))
    return Estimate(
        float(value), float(abs(value - plain) + SAFETY * firedrake.assemble(leaks * dx))
    )


def flux(flow: Flow, marker: int) -> float:
    """The flow out through a wall, with the wall's share of the gap."""
    domain, u, n = flow.model.domain, flow.velocity, flow.model.method.normal
    if marker not in domain.wetted_walls:
        return 0.0
    total = float(firedrake.assemble(ufl.dot(u, n) * domain.ds(marker, degree=2 * flow.degree)))
    gap = flow.model.gap
    if not domain.mesh.comm.allreduce(int(domain.on_wall(marker, gap.degree).sum())):
        return total

    # The divergence theorem on the gap, for the fill times a weight that is one on this wall.
    weight = firedrake.Function(firedrake.FunctionSpace(domain.mesh, "Lagrange", 1))
    weight.dat.data_wo[owned_nodes(weight.function_space(), marker)] = 1
    g, bubble = flow.state.g, flow.state.bubble
    _, derivative = gap.sweep.fill(weight * u, weight * g, weight * bubble)
    ends = weight * (ufl.dot(g, true_area(gap.sweep.d, n)) - ufl.dot(u, n))
    return total + gap.assemble(ufl.tr(derivative) - ends)
