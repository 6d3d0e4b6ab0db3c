"""The flow through a wall."""

import firedrake
import numpy as np

from ..bridge import assembly
from ..domain.cells import owned_nodes
from ..forms.terms import work_of
from .flow import Flow


def flux(flow: Flow, marker: int) -> float:
    """The flow out through a wall, with the wall's share of the gap."""
    domain, u, n = flow.model.domain, flow.velocity, flow.model.method.normal
    if marker not in domain.wetted_walls:
        return 0.0
    total = float(assembly.assemble(work_of, u, n, domain.ds(marker, degree=2 * flow.degree)))
    gap = flow.model.gap
    if not gap.boundary.count(gap.boundary.on_wall(marker)):
        return total

    # The divergence theorem on the gap, for the fill times a weight that is one on this wall.
    weight = firedrake.Function(firedrake.FunctionSpace(domain.mesh, "Lagrange", 1))
    weight.dat.data_wo[owned_nodes(weight.function_space(), marker)] = 1
    facets = flow.model.facets
    terms = [facets.nodal(weight)[..., None] * term for term in flow.fill.terms]
    inside = np.einsum("tfqii->", facets.gradient(terms))
    ends = np.vdot(facets.at_points(np.sum(terms, axis=0)), facets.areas)
    ends -= np.vdot(facets.at_points(terms[0]), facets.flat_areas)
    return total + float(domain.mesh.comm.allreduce(inside - ends))
