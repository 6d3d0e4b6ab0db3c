"""What the functional W of two flows misses in the gaps that the grid has closed.

In a film of width H, the flux is −H³∇P/12μ, and it carries off the fluid that the sides squeeze out
at the rate s. By Reynolds' equation, the closed part adds to W the stationary value of

    ∫ H³ ∇P₁·∇P₂ / 12μ − P₁s₂ − P₂s₁ − μ V₁·V₂ / H

where V is the velocity at which the sides slide. P is the nearest pressure that the grid has, plus
an excess that is zero at the film's mouths.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ..domain.cells import facet_nodes, facet_vertices, marked_facets
from ..domain.films import Film, Sides, gathered
from ..geometry.points import Array
from .flow import Flow


def missed_in_films(flows: list[Flow]) -> Array:
    """The sizes (term, flow, flow) of the terms: the excess pressure, the sliding, the grid's
    pressure, the flow that this drives, and its work on the fluid that the sides drag."""
    model = flows[0].model
    moves = any(flow.load.embedded is not None or flow.load.walls for flow in flows)
    film = model.domain.film(model.gap.degree, _sealed_walls(flows)) if moves else None
    if film is None:
        return np.zeros((5, len(flows), len(flows)))
    sides, balls, (start, end) = film.sides, film.balls, film.edges.T
    pressures, viscosities = _nearest_state(flows, balls.centres)
    squeezing, sliding = _relative_velocities(flows, film)
    widths = np.maximum(balls.widths, 1e-4 * balls.widths.max())

    # A wall that bears no shear is the middle of a film twice as wide.
    slippery = [i for i, marker in enumerate(sides.walls) if not model.stressed[marker].all()]
    slips = np.isin(balls.sides, sides.first_wall + np.array(slippery)).any(axis=1)
    resistances = np.where(slips, 3, 12) * viscosities / widths**3
    conductances = film.weights / np.average(
        resistances[film.edges], axis=1, weights=balls.in_film[film.edges]
    )
    nodes = sparse.eye_array(len(widths), format="csr")
    differences = nodes[end] - nodes[start]
    shut = conductances * film.closed[film.edges].any(axis=1)
    drops, sources = differences @ pressures, film.areas[:, None] * squeezing
    driven = -differences.T @ (shut[:, None] * drops)

    # A film with no mouth would be singular, so all of it leaks a little.
    lower, upper, _ = model.domain.region
    leaks = film.areas / resistances / ((upper - lower) ** 2).sum()
    matrix = differences.T @ sparse.diags_array(conductances) @ differences
    inner = np.flatnonzero(balls.in_film)
    matrix = (matrix + sparse.diags_array(leaks))[inner][:, inner]
    solve, sources, driven = splu(matrix.tocsc()).solve, sources[inner], driven[inner]
    excess, relief = solve(sources), solve(driven)

    # The grid's errors in separate gaps do not cancel.
    gaps = connected_components(matrix, directed=False)[1]
    in_gaps = sparse.csr_array((np.ones(len(gaps)), (gaps, np.arange(len(gaps)))))

    def by_gap(first: Array, second: Array) -> Array:
        products = np.einsum("na,nb->nab", first, second).reshape(len(gaps), -1)
        return np.abs(in_gaps @ products).sum(axis=0).reshape(len(flows), -1)

    shear = np.einsum("nai,nbi,n->ab", sliding, sliding, film.areas * viscosities / widths)
    borne = np.abs(pressures[inner] + relief).T @ np.abs(sources)
    passing = drops.T @ (shut[:, None] * drops) - driven.T @ relief
    # Across each edge, a sliding side drags half of the film's fluid along.
    along = np.einsum("eai,ei->ea", sliding[film.edges].mean(axis=1), differences @ balls.centres)
    dragged = np.abs(drops).T @ np.abs(along * (film.weights * widths[start] / 2)[:, None])
    terms = by_gap(excess, sources), shear, borne + borne.T, passing, dragged + dragged.T
    return np.abs(terms)


def _sealed_walls(flows: list[Flow]) -> tuple[int, ...]:
    """Those that hold the velocity across them."""
    model, loaded = flows[0].model, {marker for flow in flows for marker in flow.load.tractions}
    normals = model.domain.wall_normals
    return tuple(
        marker
        for marker, axes in model.stressed.items()
        if marker in normals.keys() - loaded
        and (axes.all() or np.linalg.norm(np.asarray(normals[marker])[axes]) > 0.5)
    )


def _nearest_state(flows: list[Flow], points: Array) -> tuple[Array, Array]:
    """The pressures (point, flow) and the viscosities on the nearest surrogate facet."""
    model, facets = flows[0].model, flows[0].model.facets
    viscosities = facets.at_depth(model.viscosity, 0).mean(axis=1)
    pressures = [flow.fill.pressure_terms[0].mean(axis=1) for flow in flows]
    rows = np.column_stack([*pressures, viscosities, facets.x.mean(axis=1)])
    values, centres = np.hsplit(gathered(facets.comm, rows), [len(flows) + 1])
    nearest = values[KDTree(centres).query(points)[1]]
    return nearest[:, :-1], nearest[:, -1]


def _relative_velocities(flows: list[Flow], film: Film) -> tuple[Array, Array]:
    """How fast the sides close in (node, flow) and slide (node, flow, axis), at closed nodes.

    The flows know the sides' velocities only outside the gaps. A linear fit carries them in, which
    is exact for a rigid motion.
    """
    balls, dimension = film.balls, film.balls.centres.shape[1]
    relative = np.zeros((len(film.areas), len(flows), dimension))
    known_sides, known_velocities, known_points = _on_sides(flows, film.sides)
    for side in np.intersect1d(balls.sides[film.closed], known_sides):
        signs = (balls.sides == side) @ (1, -1) * film.closed
        targets = balls.centres[signs != 0]
        velocities, points = (
            known_velocities[known_sides == side],
            known_points[known_sides == side],
        )
        near = np.unique(KDTree(points).query(targets, min(len(points), 3**dimension))[1])
        middle, size = points[near].mean(axis=0), balls.widths.max()
        known, wanted = (
            np.column_stack([np.full(len(x), size), x - middle]) for x in (points[near], targets)
        )
        fitted = wanted @ np.linalg.lstsq(known, velocities[near], rcond=1e-6)[0]
        relative[signs != 0] += (signs[signs != 0, None] * fitted).reshape(-1, *relative.shape[1:])
    for side, marker in enumerate(film.sides.walls, start=film.sides.first_wall):
        relative[(balls.sides == side).any(axis=1)] *= flows[0].model.stressed[marker]
    squeezing = np.einsum("nai,ni->na", relative, balls.normals)
    return squeezing, relative - squeezing[..., None] * balls.normals[:, None]


def _on_sides(flows: list[Flow], sides: Sides) -> tuple[Array, Array, Array]:
    """For the facets of Γ and of the walls: the side, the mean velocities, and the centre."""
    facets, mesh = flows[0].model.facets, sides.domain.mesh
    fields = [*(flow.fill.end - flow.fill.slip for flow in flows), facets.x + facets.d]
    rows = [np.column_stack([sides.of_facet, *(field.mean(axis=1) for field in fields)])]
    for side, marker in enumerate(sides.walls, start=sides.first_wall):
        on_wall = marked_facets(mesh, marker)
        nodes = facet_nodes(flows[0].velocity.function_space(), *on_wall)
        fields = [flow.velocity.dat.data_ro_with_halos[nodes] for flow in flows]
        means = (field.mean(axis=1) for field in (*fields, facet_vertices(mesh, *on_wall)))
        rows.append(np.column_stack([np.full(len(nodes), side), *means]))
    table, dimension = gathered(mesh.comm, np.vstack(rows)), sides.domain.dimension
    return table[:, 0].astype(int), table[:, 1:-dimension], table[:, -dimension:]
