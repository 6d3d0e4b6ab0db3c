"""Integrals over a wall or a named part of the true boundary: flow rates and mean pressures."""

from typing import Any

import firedrake
import numpy as np
import ufl

from ..bridge import assembly
from ..domain.cells import owned_nodes
from ..domain.gap import Gap
from ..forms.extensions import taylor
from ..forms.gap import Sweep, true_area
from ..forms.mass import through_wall
from ..forms.terms import work_of
from ..runtime.errors import ResolutionWarning, warn
from .flow import Flow


def flux(flow: Flow, key: int | str | None) -> float:
    """The flow out through a wall with its share of the gap, a part of the shape, or all of it."""
    model, load = flow.model, flow.load
    domain, gap, method = model.domain, model.gap, model.method
    if not isinstance(key, int):
        share = 1 if key is None else gap.boundary.share([key])
        given = [data for data in (load.embedded, load.sliding) if data is not None]
        velocity = ufl.replace(sum(given, 0 * flow.velocity), {method.shift: gap.sweep.d})
        if part := method.natural:
            velocity += (part.share - part.sealed) * taylor(flow.velocity, gap.sweep.d, flow.degree)
        return on_shape(gap, share * velocity)
    if key not in domain.wetted_walls:
        return 0.0
    wall = domain.ds(key, degree=2 * flow.degree)
    total = float(assembly.assemble(work_of, flow.velocity, method.normal, wall))
    if not gap.boundary.count(gap.boundary.on_wall(key)):
        return total
    if key in load.walls and domain.wall_normals[key] is not None:
        return total + in_gap_on_wall(gap, key, load.walls[key])
    return total + _filled_strip(flow, _on_wall(gap, key))


def _filled_strip(flow: Flow, weight: Any) -> float:
    """The fill's flux out of the gap's open ends, by the divergence theorem on the gap."""
    facets = flow.model.facets
    terms = [facets.nodal(weight)[..., None] * term for term in flow.fill.terms]
    inside = np.einsum("tfqii->", facets.gradient(terms))
    ends = np.vdot(facets.at_points(np.sum(terms, axis=0)), facets.areas)
    ends -= np.vdot(facets.at_points(terms[0]), facets.flat_areas)
    return float(facets.comm.allreduce(inside - ends))


def missed_by_fill(flow: Flow, weight: firedrake.Function) -> float:
    """The weighted flow that the data give and the fill does not, since it cannot jump at a rim."""
    model, load, total = flow.model, flow.load, 0.0
    gap, facets = model.gap, model.facets
    if gap.boundary.has_rims and load.embedded is not None:
        g = ufl.replace(load.embedded, {model.method.shift: gap.sweep.d})
        weights = facets.at_points(facets.nodal(weight))[..., None]
        filled = np.vdot(weights * facets.at_points(flow.at_ends(load.embedded)), facets.areas)
        total += on_shape(gap, weight * g) - facets.comm.allreduce(filled)
    for marker, g in load.walls.items():
        is_flat = model.domain.wall_normals[marker] is not None
        if is_flat and gap.boundary.count(gap.boundary.on_wall(marker)):
            total += in_gap_on_wall(gap, marker, g, weight)
            total -= _filled_strip(flow, weight * _on_wall(gap, marker))
    return float(total)


def check_balance(flow: Flow) -> None:
    """Warn if the flows through all boundaries are far from adding up to zero."""
    domain = flow.model.domain
    shape, *walls = (flux(flow, key) for key in (None, *domain.wetted_walls))
    through, lost = np.abs([shape, *walls]).sum() / 2, abs(shape + sum(walls))
    if lost > 0.01 * through:
        through = max(through, sum(abs(flux(flow, name)) for name in domain.names) / 2)
    if lost > 0.01 * through and through > _least_flow(flow):
        warn(
            f"Inflow and outflow differ by {lost / through:.1%}, since fluid leaks through the "
            "shape where the mesh does not resolve the flow. Refine it. If an inflow does not fall "
            'to the velocity of the wall beside it, use "Q2/Q1" with the default extension.',
            ResolutionWarning,
        )


def _least_flow(flow: Flow) -> float:
    """Below this, nothing passes through: the fluid only circles, or rests to within rounding."""
    domain, size = flow.model.domain, flow.model.domain.longest_edge
    speed, pressure = (
        field.dat.norm / np.sqrt(field.function_space().dim())
        for field in (flow.velocity, flow.pressure)
    )
    viscosity = min(domain.mesh.comm.allgather(flow.model.cell_viscosities.min(initial=np.inf)))
    return (0.1 * speed + 1e-6 * pressure * size / viscosity) * size ** (domain.dimension - 1)


def pressure_and_area(flow: Flow, key: int | str) -> tuple[float, float]:
    """The integrals of the pressure and of one, over a part of the shape or over a wall."""
    domain, gap = flow.model.domain, flow.model.gap
    if isinstance(key, int) and key not in domain.wetted_walls:
        return 0.0, 0.0

    def integral(p: Any) -> float:
        if isinstance(key, str):
            normal = gap.boundary.share([key]) * gap.boundary.normal
            return on_shape(gap, taylor(p, gap.sweep.d, flow.degree - 1) * normal)
        wall, outward = domain.ds(key, degree=2 * flow.degree), domain.wall_normals[key]
        total = float(assembly.assemble(work_of, p, firedrake.Constant(1), wall))
        if outward is None:
            return total
        return total + in_gap_on_wall(gap, key, p * firedrake.Constant(outward))

    one = firedrake.Function(flow.pressure.function_space().collapse())
    return integral(flow.pressure), integral(one.interpolate(firedrake.Constant(1)))


def on_shape(gap: Gap, field: Any) -> float:
    """The flux through Γ of a vector field that is given at x + d."""
    if not gap.domain.has_surrogate_boundary or isinstance(field, ufl.classes.Zero):
        return 0.0
    return float(assembly.assemble(_through_shape, field, gap.sweep, gap.ds))


def in_gap_on_wall(gap: Gap, marker: int, field: Any, weight: Any = 1) -> float:
    """The flux of a vector field through the strip of a wall on which the gap ends."""
    if not gap.boundary.count(gap.boundary.on_wall(marker)):
        return 0.0
    inputs = field, weight * _on_wall(gap, marker), gap.sweep, gap.degree, gap.ds
    return float(assembly.assemble(_through_strip, *inputs))


def _through_shape(field: Any, sweep: Sweep, measure: Any) -> Any:
    return ufl.dot(field, true_area(sweep.d, sweep.normal)) * measure


def _through_strip(field: Any, weight: Any, sweep: Sweep, degree: int, measure: Any) -> Any:
    return through_wall(field, weight, sweep.d, sweep.normal, degree) * measure


def _on_wall(gap: Gap, marker: int) -> firedrake.Function:
    """One at the wall's vertices, and zero at the others."""
    weight = firedrake.Function(firedrake.FunctionSpace(gap.domain.mesh, "Lagrange", 1))
    weight.dat.data_wo[owned_nodes(weight.function_space(), marker)] = 1
    return weight
