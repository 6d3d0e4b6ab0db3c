"""Rims: the points or curves where two conditions meet on the true boundary.

Closest points jump across a rim, so a facet would have two conditions, and would be carried to a
chord that cuts the corner. So some vertices are carried to the rim instead. Each facet then has
one condition, and the facets of a part cover all of it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..geometry.points import Array
from ..geometry.rims import RimSearch
from ..runtime.ranks import on_all_ranks
from .boundary import Boundary
from .cells import facet_nodes, facet_vertices

#: The farthest that a vertex is carried, in cell diagonals.
REACH = 6


class Groups(NamedTuple):
    """The parts of the shape, numbered by their conditions.

    A rim belongs to the lower of its two groups, its owner. Group -1 has no rims. Those from
    `first_natural` on have conditions on the stress, and never share a facet with another.
    """

    of_part: tuple[int, ...]
    first_natural: int


class Pairs(NamedTuple):
    """Pairs of a facet's vertices: an index of (facet, vertex) that gives arrays (end, pair), their
    positions, and the diagonals of their cells."""

    ends: tuple[Array, Array]
    points: Array
    sizes: Array

    def distances(self, targets: Array) -> Array:
        """From each end, in diagonals. They are rounded, so that ties are exact."""
        return np.round(np.linalg.norm(targets - self.points, axis=2) / self.sizes, 4)


class Rims:
    """The vertices that go to a rim, and there the `seeds`: the offsets to a point on each side."""

    def __init__(self, vertices: Boundary, groups: Groups) -> None:
        self._plain, self._groups = vertices, np.array(groups.of_part)
        self._search = RimSearch(vertices.domain.solid, self._groups)
        self._nodes = facet_nodes(vertices.scalars, *vertices.domain.facets)
        self._on_rim = np.zeros(len(vertices.nodes), dtype=bool)
        self._seeds = np.zeros((2, *vertices.points.shape))
        self._find_rims(groups.first_natural)
        self.exist = vertices.count(self._on_rim) > 0
        if self.exist and vertices.domain.dimension == 3:
            self._find_corners()
        self._vertices = self._to_rims(vertices, self._on_rim, self._seeds, self._on_rim)

    def carried(self, plain: Boundary) -> Boundary:
        """The boundary of this degree, with the other nodes following the vertices."""
        vertices = self._vertices
        if plain.degree == 1:
            return vertices
        regular, shift, *seeds = (
            plain.at_nodes(vertices.field(values))
            for values in (~self._on_rim, vertices.shift.dat.data_ro[vertices.nodes], *self._seeds)
        )
        on_rim = regular < 1e-9
        group = np.where(on_rim, *(self._shared(plain, c) for c in (self._on_rim, ~self._on_rim)))

        def strays(boundary: Boundary) -> Array:
            return (group >= 0) & (self._groups[boundary.parts] != group)

        between = ~on_rim & (strays(plain) | (regular < 1 - 1e-9))
        with on_all_ranks(plain.domain.mesh.comm):
            feet = plain.domain.solid.checked_projection((plain.points + shift)[between])
        followed = plain.redirected(between, feet)
        # Where a rim turns a corner, a node can still land beyond it. It counts as on the rim.
        result = self._to_rims(followed, on_rim, np.array(seeds), on_rim | strays(followed))
        beyond = strays(result)
        result.parts[beyond] = (self._groups == group[beyond, None]).argmax(axis=1)
        return result

    def _shared(self, boundary: Boundary, chosen: Array) -> Array:
        """At each node, the group of the `chosen` vertices around it, or -1 if they differ."""
        groups = self._groups[self._vertices.parts]
        weight, *sums = (
            boundary.at_nodes(self._vertices.field(chosen * groups**m)) for m in range(3)
        )
        mean, square = np.array(sums) / np.maximum(weight, 1e-9)
        return np.where(square - mean**2 < 1e-6, np.rint(mean), -1)

    def _to_rims(self, boundary: Boundary, chosen: Array, seeds: Array, on_rim: Array) -> Boundary:
        with on_all_ranks(boundary.domain.mesh.comm):
            feet, _ = self._search.bisect(*(boundary.points + seeds)[:, chosen])
        return boundary.redirected(chosen, feet, on_rim)

    def _find_rims(self, first_natural: int) -> None:
        """Of two vertices in different groups, the nearer goes to the rim between them."""
        groups = self._on_facets(self._groups[self._plain.parts])
        pairs = self._pairs((0 <= groups[..., None]) & (groups[..., None] < groups[:, None]))
        points, sizes = pairs.points, pairs.sizes
        feet = (
            points + self._on_facets(self._plain.shift.dat.data_ro[self._plain.nodes])[pairs.ends]
        )
        with on_all_ranks(self._plain.domain.mesh.comm):
            rims, found = self._search.rim(feet, sizes)
            found &= pairs.distances(rims).min(axis=0) < REACH
            # With no rim in reach, the second joins the first.
            lengths = pairs.distances(np.where(found[:, None], rims, feet[0]))
            mover = np.where(found, lengths[1] <= lengths[0], 1), np.arange(len(sizes))
            seeds = np.array([feet[0], feet[0]])
            seeds[:, found] = self._search.seeds(points[mover][found], feet[:, found], sizes[found])
        costs = lengths[mover] + 2 * REACH * ~found
        self._take(pairs, mover, seeds, costs, found | (groups[pairs.ends][1] >= first_natural))

    def _find_corners(self) -> None:
        """Of two vertices on a rim, the nearer goes to a corner that lies between them."""
        on_rim = self._on_facets(self._on_rim) > 0
        pairs = self._pairs(np.triu(on_rim[..., None] & on_rim[:, None], 1))
        seeds = np.array([pairs.points + self._on_facets(side)[pairs.ends] for side in self._seeds])
        with on_all_ranks(self._plain.domain.mesh.comm):
            corners, found = self._search.corners(seeds, pairs.sizes)
        lengths = pairs.distances(corners)
        mover = (lengths[1] <= lengths[0]).astype(int), np.arange(len(corners))
        seeds = corners + 1e-3 * (seeds[:, *mover] - corners)
        self._take(pairs, mover, seeds, lengths[mover], found & (lengths[mover] < REACH))

    def _take(self, pairs: Pairs, mover: Any, seeds: Array, costs: Array, kept: Array) -> None:
        """Give each `kept` pair's `mover` its seeds. One in several pairs takes the cheapest."""
        vertices, comm = self._plain, self._plain.domain.mesh.comm
        numbers, seeds = vertices.scalars.dof_dset.lgmap.indices, seeds - pairs.points[mover]
        # The seeds break ties, alike on any ranks.
        ties = np.round(seeds / pairs.sizes[:, None], 4)
        keys = np.column_stack([numbers[self._nodes[pairs.ends][mover]], costs, *ties])
        keys = np.concatenate(comm.allgather(keys[kept]))
        seeds = np.hstack(comm.allgather(seeds[:, kept]))
        order = np.lexsort(keys.T[::-1])
        _, owned, first = np.intersect1d(
            numbers[vertices.nodes], keys[order, 0], return_indices=True
        )
        self._on_rim[owned], self._seeds[:, owned] = True, seeds[:, order[first]]

    def _on_facets(self, values: Array) -> Array:
        """Values at the vertices that their ranks own, as (facet, vertex, ...)."""
        return self._plain.field(values).dat.data_ro_with_halos[self._nodes]

    def _pairs(self, chosen: Array) -> Pairs:
        """`chosen` is a mask (facet, vertex, vertex)."""
        domain, (facet, *ends) = self._plain.domain, np.nonzero(chosen)
        points = facet_vertices(domain.mesh, *domain.facets)[facet, np.array(ends)]
        edges = domain.edge_lengths.max(axis=0)[domain.facets[0][facet]]
        return Pairs((facet, np.array(ends)), points, np.sqrt(domain.dimension) * edges)
