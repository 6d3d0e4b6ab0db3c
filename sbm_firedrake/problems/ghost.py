"""Put the ghost penalty on the pressure into a discretisation."""

from dataclasses import replace
from typing import Any

import firedrake
import numpy as np
import ufl

from ..bridge.sampling import cell_values
from ..domain.cells import marked_facets
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation, Ghost
from ..runtime.checks import positive_number
from ..runtime.errors import InputError
from .elements import Pair

#: γ for cubics. It was chosen by the worst of many placements of the boundary.
FOR_CUBICS = 0.1
#: γ for quadratics on tetrahedra, where the pressure spikes at vertices that have few cells.
FOR_TETRAHEDRA = 0.5


def chosen_penalty(given: Any, pair: Pair, extension: str, mesh: Any) -> float:
    """γ, which quadratics need only on tetrahedra, and the paper's method does not have."""
    if given is None:
        for_quadratics = FOR_TETRAHEDRA if mesh.ufl_cell().cellname == "tetrahedron" else 0.0
        default = FOR_CUBICS if pair.pressure_degree == 2 else for_quadratics
        return 0.0 if extension == "paper" else default
    if given == 0:
        return 0.0
    if not pair.continuous_pressure:
        raise InputError(
            "The ghost penalty needs a continuous pressure. Leave out ghost_penalty, or use a "
            "Taylor–Hood element."
        )
    return positive_number(given, "ghost_penalty, which may also be 0 or None,")


def with_ghost_penalty(
    method: Discretisation, domain: SurrogateDomain, penalty: float, degree: int
) -> Discretisation:
    """On the inner facets of the cells that have a surrogate facet. `degree` is the velocity's."""
    if not (penalty and domain.has_surrogate_boundary):
        return method
    mesh = domain.mesh
    weight = firedrake.Function(firedrake.FunctionSpace(mesh, "DG", 0))
    centre = firedrake.Function(firedrake.VectorFunctionSpace(mesh, "DG", 0))
    nodes = weight.cell_node_map().values[:, 0]
    weight.dat.data[nodes[domain.facets[0]]] = penalty
    if mesh.ufl_cell().cellname == "tetrahedron":
        # One with three facets on walls has no free velocity, so nothing else sets its pressure.
        walls = np.bincount(marked_facets(mesh, 1, "exterior_facets")[0], minlength=len(nodes))
        weight.dat.data[nodes[walls > 2]] = penalty
    centre.dat.data_wo[nodes] = cell_values(mesh.coordinates).mean(axis=1)
    facets = ufl.Measure("dS", domain=mesh, metadata={"quadrature_degree": 2 * degree - 2})
    return replace(method, ghost=Ghost(weight, ufl.SpatialCoordinate(mesh) - centre, facets))
