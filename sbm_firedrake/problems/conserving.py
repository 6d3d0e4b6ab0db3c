"""Put the mass balance of the gap into a discretisation."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..domain.gap import lie_in_wall
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Conserving, Discretisation

#: With cubics and no ghost penalty, the balance is nearly singular for a few placements of the
#: boundary. So it then reaches only this many cells from the rims and the inlets.
NEAR = 5.5


def with_conservation(
    method: Discretisation,
    domain: SurrogateDomain,
    sealed: list[int],
    inlets: list[int],
    degree: int,
    always: bool,
) -> Discretisation:
    """With the balance, `always`, or if the shape has rims or meets `inlets`.

    Those are the walls with a velocity of their own. No other fluid crosses the `sealed` ones.
    """
    vertices = domain.boundary(1)
    if not (inlets or vertices.has_rims or (always and domain.has_surrogate_boundary)):
        return method
    shift = domain.gap(method.shift.ufl_element().degree()).sweep.d
    shifts, closed = vertices.at_nodes(shift), np.ones(len(vertices.nodes), dtype=bool)
    for marker, normal in domain.wall_normals.items():
        in_wall = marker in sealed and normal is not None and lie_in_wall(shifts, normal)
        closed &= ~vertices.on_wall(marker) | in_wall
    if degree > 2 and not method.ghost:
        seams = np.any([vertices.on_rim, *map(vertices.on_wall, inlets)], axis=0)
        tree = KDTree(np.vstack(domain.mesh.comm.allgather(vertices.points[seams])))
        closed &= tree.query(vertices.points)[0] < NEAR * domain.longest_edge
    weights = tuple((i, vertices.field(closed & vertices.on_wall(i))) for i in inlets)
    return replace(method, conserving=Conserving(vertices.field(closed), shift, degree, weights))
