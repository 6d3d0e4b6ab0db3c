"""Rims: the points or curves where two conditions meet on the true boundary.

Closest points jump across a rim, so a facet would have two conditions, and would be carried to a
chord that cuts the corner. So some vertices are carried to the rim instead. Each facet then has
one condition, and the facets of a part cover all of it.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.points import Array, Projection, unit
from ..geometry.shape import Shape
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


class Rims:
    """The vertices that go to a rim, and there the `seeds`: a point on each side of it."""

    def __init__(self, vertices: Boundary, groups: Groups) -> None:
        self._plain, self._groups = vertices, np.array(groups.of_part)
        self._search = Search(vertices.domain.solid, self._groups)
        self._group = self._groups[vertices.parts]
        numbers, seeds = self._nearest(groups.first_natural)
        owned = vertices.scalars.dof_dset.lgmap.indices[vertices.nodes]
        self._on_rim = np.isin(owned, numbers)
        self._seeds = np.zeros((2, *vertices.points.shape))
        self._seeds[:, self._on_rim] = seeds[:, np.searchsorted(numbers, owned[self._on_rim])]
        self.exist = len(numbers) > 0
        self._vertices = self._to_rims(vertices, self._on_rim, self._seeds)

    def carried(self, plain: Boundary) -> Boundary:
        """The boundary of this degree, with the other nodes following the vertices."""
        vertices = self._vertices
        if plain.degree == 1:
            return vertices
        regular, group, square, shift, *seeds = (
            plain.at_nodes(vertices.field(values))
            for values in (
                ~self._on_rim,
                self._group,
                self._group**2,
                vertices.shift.dat.data_ro[vertices.nodes],
                *self._seeds,
            )
        )
        on_rim = regular < 1e-9
        strays = (square - group**2 < 1e-9) & (self._groups[plain.parts] != np.rint(group))
        between = ~on_rim & ((regular < 1 - 1e-9) | strays)
        with on_all_ranks(plain.domain.mesh.comm):
            feet = plain.domain.solid.checked_projection((plain.points + shift)[between])
        return self._to_rims(plain.redirected(between, feet), on_rim, np.array(seeds))

    def _to_rims(self, boundary: Boundary, chosen: Array, seeds: Array) -> Boundary:
        with on_all_ranks(boundary.domain.mesh.comm):
            feet, _ = self._search.bisect(*(boundary.points + seeds)[:, chosen])
        return boundary.redirected(chosen, feet, on_rim=True)

    def _nearest(self, first_natural: int) -> tuple[Array, Array]:
        """The vertices' global numbers, in order, and their seeds, as offsets from them."""
        comm = self._plain.domain.mesh.comm
        numbers, groups, points, feet, sizes = self._pairs()
        with on_all_ranks(comm):
            rims, seeds, found = self._search.nearest(points.mean(axis=0), feet, sizes)
            found &= np.linalg.norm(rims - points, axis=2).min(axis=0) < REACH * sizes
            # The nearer vertex goes to the rim. With no rim in reach, the second joins the first.
            targets = np.where(found[:, None], rims, feet[0])
            lengths = np.round(np.linalg.norm(targets - points, axis=2) / sizes, 4)
            mover = np.where(found, lengths[1] <= lengths[0], 1), np.arange(len(sizes))
            seeds = self._search.nearest(points[mover], seeds, sizes)[1]
            seeds = np.where(found[:, None], seeds, feet[0]) - points[mover]
        # A vertex in several pairs takes the nearest rim. The seeds break ties alike on any ranks.
        keys = np.column_stack([numbers[mover], ~found, lengths[mover], *seeds / sizes[:, None]])
        kept = found | (groups[1] >= first_natural)
        keys = np.concatenate(comm.allgather(keys[kept]))
        seeds = np.hstack(comm.allgather(seeds[:, kept]))
        order = np.lexsort(np.round(keys, 4).T[::-1])
        chosen, first = np.unique(keys[order, 0].astype(int), return_index=True)
        return chosen, seeds[:, order[first]]

    def _pairs(self) -> tuple[Array, Array, Array, Array, Array]:
        """For the pairs of a facet's vertices that are in different groups, the lower one first:
        their global numbers, groups, positions and feet, as (2, pair, ...), and the cells' sizes.
        """
        vertices, domain = self._plain, self._plain.domain
        nodes = facet_nodes(vertices.scalars, *domain.facets)
        groups = vertices.field(self._group).dat.data_ro_with_halos[nodes]
        facet, *ends = np.nonzero((0 <= groups[..., None]) & (groups[..., None] < groups[:, None]))
        pair = facet, np.array(ends)
        points = facet_vertices(domain.mesh, *domain.facets)[pair]
        feet = points + vertices.shift.dat.data_ro_with_halos[nodes[pair]]
        sizes = np.sqrt(domain.dimension) * domain.edge_lengths.max(axis=0)[domain.facets[0][facet]]
        numbers = vertices.scalars.dof_dset.lgmap.indices[nodes[pair]]
        return numbers, groups[pair], points, feet, sizes


class Search(NamedTuple):
    """Finds rims from closest points alone, so on any shape, with or without a crease there."""

    solid: Shape
    groups: Array

    def bisect(self, first: Array, second: Array) -> tuple[Projection, Array]:
        """Close in on the rim between points near two groups. Returns the last point that is in
        the first group, and how far it is from the last that is not."""
        inner, outer = self.solid.checked_projection(first), self.solid.checked_projection(second)
        group, gaps = self.groups[inner.parts], inner.distances(outer.points)
        tolerance, rows = 1e-6 * gaps, np.flatnonzero(group != self.groups[outer.parts])
        for _ in range(500):
            if not len(rows):
                break
            middle = self.solid.project((inner.points[rows] + outer.points[rows]) / 2)
            inside = self.groups[middle.parts] == group[rows]
            ends = np.where(inside[:, None], inner.points[rows], outer.points[rows])
            # Across a gap between two bodies, the points stop moving.
            moves = np.isfinite(strides := middle.distances(ends)) & (strides > 1e-3 * gaps[rows])
            inner.put(rows[moves & inside], middle.take(moves & inside))
            outer.put(rows[moves & ~inside], middle.take(moves & ~inside))
            gaps = inner.distances(outer.points)
            rows = rows[moves & (gaps[rows] > tolerance[rows])]
        return inner, gaps

    def nearest(self, points: Array, sides: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """The point of the rim between two `sides` that is nearest to each of the
        `points`, seeds for it that lie squarely across the rim, and whether there is a rim."""
        (rim, normals, _), gaps = self.bisect(*sides)
        across, step = sides - rim, sizes[:, None] / 4
        if points.shape[1] == 3:
            aside = step * unit(np.cross(normals, np.where(_longer(*across), *across)))
            tangent = unit(self.bisect(*sides + aside)[0].points - rim, aside / step)
            across -= tangent * (across * tangent).sum(axis=2, keepdims=True)
            rim = rim + tangent * ((points - rim) * tangent).sum(axis=1, keepdims=True)
        lengths = np.linalg.norm(across, axis=2, keepdims=True)
        return rim, rim + step * across / np.maximum(lengths, 1e-3 * step), gaps < 1e-3 * sizes


def _longer(first: Array, second: Array) -> Array:
    return (first**2).sum(axis=1, keepdims=True) > (second**2).sum(axis=1, keepdims=True)
