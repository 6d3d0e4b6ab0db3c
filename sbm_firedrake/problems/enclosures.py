"""Pieces of fluid with no open wall. Their pressure has a free constant, and no net inflow."""

from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from mpi4py import MPI

from ..bridge import assembly
from ..bridge.sampling import cell_values
from ..domain import cells
from ..domain.cells import owned_nodes
from ..domain.components import components, sum_by_piece
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation
from ..forms.gap import true_area
from ..geometry.points import Array
from ..runtime.errors import InputError, warn


class Enclosures:
    """The pieces of the active mesh whose walls are all among `sealed`.

    A continuous pressure joins cells at a vertex, and a discontinuous one only across a facet.
    """

    def __init__(
        self, domain: SurrogateDomain, sealed: list[int], porous: list[str], continuous: bool
    ) -> None:
        """Fluid is free to cross the bodies named in `porous`."""
        self._domain, self._sealed = domain, tuple(sealed)
        mesh, facet_dimension = domain.mesh, domain.dimension - 1
        pieces, count = components(mesh, 0 if continuous else facet_dimension)
        is_open = cells.labelled(mesh, "exterior_facets", 1)
        for marker in (*sealed, domain.marker):
            is_open &= ~cells.labelled(mesh, FACE_SETS_LABEL, marker)
        openings = is_open[cells.entities(mesh, facet_dimension)[: len(pieces)]].any(axis=1)
        if porous:
            vertices = domain.boundary(1)
            openings |= cell_values(vertices.field(vertices.on_bodies(porous))).any(axis=1)
        closed = sum_by_piece(mesh.comm, pieces, count, np.asarray(openings)) == 0
        self.count = int(closed.sum())
        #: The enclosure of each cell that this rank owns, or -1.
        self.of_cell = np.where(closed, np.cumsum(closed) - 1, -1)[pieces]

    def of_node(self, space: Any) -> Array:
        """The enclosure of each node that this rank owns, or -1."""
        if not self.count:
            return np.full(space.node_set.size, -1)
        mesh = self._domain.mesh
        closure = mesh.cell_closure[: len(self.of_cell)]
        of_point = cells.point_array(mesh, -1)
        of_point[closure] = self.of_cell[:, None]
        of_any_cell = cells.agree(mesh, of_point, MPI.MAX)[mesh.cell_closure[:, -1]]
        labels = np.full(space.node_set.total_size, -1)
        labels[space.cell_node_map().values_with_halo] = of_any_cell[:, None]
        return labels[: space.node_set.size]

    def check_inflow(self, method: Discretisation, g: Any, walls: dict[int, Any]) -> None:
        """Refuse velocities, `g` on the bodies and `walls` by marker, that fill an enclosure."""
        if not self.count or (g is None and not walls):
            return
        domain, n = self._domain, method.normal
        space = firedrake.VectorFunctionSpace(domain.mesh, "Lagrange", 1, dim=3)
        flows = [(velocity, None, domain.ds(i, degree=8)) for i, velocity in walls.items()]
        flows += [] if g is None else [(g, method.shift, domain.ds(degree=8))]
        nodal = assembly.assemble(_tally, flows, n, firedrake.TestFunction(space)).dat.data_ro

        # Where a body meets a wall, the wall's part of the gap is missing from the sum.
        on_walls = [owned_nodes(space, marker) for marker in domain.wetted_walls]
        junctions = np.intersect1d(owned_nodes(space, domain.marker), np.hstack([[], *on_walls]))
        at_junction = np.isin(np.arange(len(nodal)), junctions)
        labels = self.of_node(space)
        inside = labels >= 0
        net, gross, speed, missing = (
            sum_by_piece(domain.mesh.comm, labels[inside], self.count, amounts[inside])
            for amounts in (*nodal.T, nodal[:, 2] * at_junction)
        )
        excess = np.abs(net) - 4 * missing - 1e-7 * speed
        if g is not None and (excess > 1e-3 * gross).any():
            excess -= self._squeezed(g, method.shift.ufl_element().degree())
        if not (excess > 1e-3 * gross).any():
            return
        worst = np.argmax(excess / np.maximum(gross, np.finfo(float).tiny))
        message = (
            f"The prescribed velocities give a net {'outflow' if net[worst] > 0 else 'inflow'} of "
            f"{abs(net[worst]):.4g} to a closed domain, {abs(net[worst]) / gross[worst]:.1%} of "
            "all that crosses its boundary, but the fluid is incompressible. Balance the "
            "velocities, or give an outlet Pressure(0). If there is one, the mesh has closed the "
            "way to it: refine it."
        )
        if excess[worst] > 1e-2 * gross[worst]:
            raise InputError(message)
        warn(f"{message} The excess is spread evenly over the domain.")

    def _squeezed(self, g: Any, degree: int) -> float:
        """The most that bodies squeeze out of closed gaps, unless those cut the fluid in two."""
        domain = self._domain
        if domain.pieces[1] > 1 or (film := domain.film(degree, self._sealed)) is None:
            return 0
        speeds = np.linalg.norm(domain.swept(degree, degree).nodal(g), axis=2)
        fastest = max(domain.mesh.comm.allgather(speeds.max(initial=0)))
        return 3 * fastest * film.areas[film.closed].sum()


def _tally(flows: list[tuple[Any, Any, Any]], normal: Any, test: Any) -> Any:
    """The net flow, the gross flow and the speed, for triples (velocity, shift, measure)."""
    form = 0
    for velocity, shift, measure in flows:
        flux = ufl.dot(velocity, normal if shift is None else true_area(shift, normal))
        amounts = ufl.as_vector([flux, abs(flux), ufl.sqrt(ufl.dot(velocity, velocity))])
        form += ufl.dot(amounts, test) * measure
    return form
