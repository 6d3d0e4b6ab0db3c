"""The thin films of fluid in and around the gaps that the grid has closed.

A film is the part of the fluid's medial surface where a small ball touches two sides that face each
other. It is sampled on a lattice, whose nodes near that surface share its area. Every rank holds
all of it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..bridge.sampling import sample
from ..geometry.points import Array, unit
from ..geometry.search import lattice
from .boundary import Boundary
from .cells import facet_nodes, facet_planes
from .gap import Gap, lie_in_wall

#: The lattice's spacing, and the width at which a film ends, in cells.
SPACING, WIDEST = 0.2, 4.0
#: Two sides face each other if the cosine between their normals is below this.
FACING = -0.3


class Inscribed(NamedTuple):
    """The largest balls in the fluid. Each touches two `sides`, and the `normals` run across."""

    centres: Array
    deeper: Array  # halfway between the two contacts
    widths: Array
    normals: Array
    sides: Array
    in_film: Array

    def take(self, rows: Array) -> "Inscribed":
        return Inscribed(*(values[rows] for values in self))


class Sides:
    """What can move as one: the parts with the same names, and then each of these `walls`."""

    def __init__(self, boundary: Boundary, walls: Sequence[int]) -> None:
        self._boundary, self.domain, self.walls = boundary, boundary.domain, list(walls)
        offsets = np.nan_to_num(self.domain.solid.part_offsets(self.domain.dimension))
        keys = list(zip(self.domain.part_names, map(tuple, offsets), strict=True))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.of_part, self.first_wall = np.array([numbers[key] for key in keys]), len(numbers)

    @cached_property
    def of_facet(self) -> Array:
        """The side of each surrogate facet, or -1 if it reaches from one side to another."""
        boundary = self._boundary
        labels = self.of_part[boundary.parts].astype(float)
        for marker in self.walls:
            labels[boundary.on_wall(marker)] = -1
        nodes = facet_nodes(boundary.scalars, *self.domain.facets)
        labels = boundary.field(labels).dat.data_ro_with_halos[nodes].astype(int)
        return np.where(np.ptp(labels, axis=1) > 0, -1, labels[:, 0])

    def balls(self, points: Array, sizes: Array) -> Inscribed:
        """From the boundary point nearest to each point, shrink a ball until it is empty."""
        feet, normals, first = self._closest(points)
        radii, second, contacts = WIDEST * sizes / 2, np.full(len(points), -1), feet.copy()
        rows = np.flatnonzero(np.isfinite(feet[:, 0]))
        for _ in range(12):
            centres = feet[rows] + radii[rows, None] * normals[rows]
            found, _, sides = self._closest(centres)
            inside = np.linalg.norm(found - centres, axis=1) < (1 - 1e-3) * radii[rows]
            rows = rows[inside]
            contacts[rows], second[rows] = found[inside], sides[inside]
            chords = contacts[rows] - feet[rows]
            radii[rows] = (chords**2).sum(axis=1) / (2 * (chords * normals[rows]).sum(axis=1))
            if not len(rows):
                break
        centres = np.nan_to_num(feet + radii[:, None] * normals)
        deeper = np.where(second[:, None] < 0, points, (feet + contacts) / 2)
        facing = (unit(centres - contacts) * normals).sum(axis=1) < FACING
        sides, across = np.column_stack([first, second]), unit(np.nan_to_num(contacts - feet))
        return Inscribed(centres, deeper, 2 * radii, across, sides, facing & (second >= 0))

    def _closest(self, points: Array) -> tuple[Array, Array, Array]:
        """The feet, the normals into the fluid, and the sides."""
        feet, normals, parts = (projection := self.domain.solid.project(points))
        sides, distances = self.of_part[parts], projection.distances(points)
        # Around an edge the normal turns with the point.
        turns = (distances > 1e-9 * self.domain.longest_edge) & np.isfinite(distances)
        turns &= self.domain.solid.level(points) > 0
        normals[turns] = unit(points - feet)[turns]
        for side, (tree, inward) in self.planes.items():
            nearest = tree.query(points)[1]
            heights = ((points - tree.data[nearest]) * inward[nearest]).sum(axis=1)
            rows = np.abs(heights) < distances
            normals[rows], sides[rows] = inward[nearest[rows]], side
            feet[rows] = points[rows] - heights[rows, None] * normals[rows]
            distances[rows] = np.abs(heights[rows])
        return feet, normals, sides

    @cached_property
    def planes(self) -> dict[int, tuple[KDTree, Array]]:
        """For each wall's side, the centres of its facets, and their normals into the mesh."""
        mesh, planes = self.domain.background, {}
        for side, marker in enumerate(self.walls, start=self.first_wall):
            centres, outward = facet_planes(mesh, marker)
            centres, normals = np.hsplit(gathered(mesh.comm, np.hstack([centres, -outward])), 2)
            planes[side] = KDTree(centres), normals
        return planes


class Film(NamedTuple):
    """A ball for each node of the lattice. Those that are not `in_film` are its mouths.

    An edge's weight times a conductivity is its conductance. No active cell holds the nodes that
    are `closed`.
    """

    sides: Sides
    balls: Inscribed
    areas: Array
    edges: Array
    weights: Array
    closed: Array


def find_film(gap: Gap, walls: Sequence[int], has_closed_passage: bool) -> Film | None:
    """All films between different sides, as one. None if the grid has closed none."""
    sides, boundary, domain = Sides(gap.boundary, walls), gap.boundary, gap.domain
    sizes = domain.edge_lengths.min(axis=0)[domain.facets[0]]
    # Such a facet is carried into the gap that it closes.
    shifts = boundary.shift.dat.data_ro_with_halos[facet_nodes(boundary.scalars, *domain.facets)]
    carried = domain.facet_centres + shifts.mean(axis=1)
    bridges = np.column_stack([sizes, carried])[_bridges(gap, sides, has_closed_passage)]
    if not len(bridges := gathered(domain.mesh.comm, bridges)):
        return None
    sizes, points = bridges[:, 0], bridges[:, 1:]
    for _ in range(4):
        seeds = sides.balls(points, sizes)
        points = np.where(seeds.in_film[:, None], points, seeds.deeper)
    rows = seeds.in_film & (seeds.sides[:, 0] != seeds.sides[:, 1])
    if not rows.any():
        return None
    # Each gap takes the cells around it, but those that are alike share a lattice.
    _, gaps = np.unique(np.sort(seeds.sides[rows], axis=1), axis=0, return_inverse=True)
    sizes = np.asarray(ndimage.median(sizes[rows], gaps, np.arange(gaps.max() + 1)))[gaps]
    sizes = sizes.min() * 2 ** np.rint(np.log2(sizes / sizes.min()))
    seeds = seeds.take(rows)
    # A film that runs into another wall has no mouth there, so it must not see that wall.
    sides.planes = {side: plane for side, plane in sides.planes.items() if side in seeds.sides}
    keys, balls, shares, spacings = _grown(sides, seeds, sizes)

    edges = KDTree(keys * (2, *[1] * domain.dimension)).query_pairs(1.1, output_type="ndarray")
    edges = edges[balls.in_film[edges].any(axis=1)]
    areas = shares * spacings ** (domain.dimension - 1)
    weights = (areas / spacings**2)[edges].mean(axis=1)
    closed = sample(domain.mesh.coordinates, balls.centres)[1] > 0
    closed &= balls.in_film & (balls.sides[:, 0] != balls.sides[:, 1])
    return Film(sides, balls, areas, edges, weights, closed) if closed.any() else None


def _bridges(gap: Gap, sides: Sides, has_closed_passage: bool) -> Array:
    """Which surrogate facets reach across a gap, and not to a line where two sides meet."""
    boundary, domain = gap.boundary, gap.domain
    shifts, meets = gap.sweep.d.dat.data_ro[boundary.nodes], boundary.on_rim.copy()
    # A vertex also counts as on a rim if it is carried across a closed gap.
    meets &= not has_closed_passage
    for marker in sides.walls:
        if (normal := domain.wall_normals[marker]) is not None:
            meets |= boundary.on_wall(marker) & lie_in_wall(shifts, normal)
    nodes = facet_nodes(boundary.scalars, *domain.facets)
    return (sides.of_facet < 0) & ~boundary.field(meets).dat.data_ro_with_halos[nodes].any(axis=1)


def _grown(sides: Sides, seeds: Inscribed, sizes: Array) -> tuple[Array, Inscribed, Array, Array]:
    """Spread over the films from the seeds, a layer of nodes at a time.

    For each node, returns the key (lattice, indices), the ball, the share of the area, and the
    spacing. The shares of the nodes across the film add up to one.
    """
    lower, upper, _ = sides.domain.region
    cell_sizes, lattices = np.unique(sizes, return_inverse=True)
    stencil = lattice((0, -1, 1), len(lower)).astype(int)
    indices = ((seeds.centres - lower) // (SPACING * sizes[:, None])).astype(int)
    keys, front, layers = np.column_stack([lattices, indices]), seeds, []
    seen = np.empty(0, dtype=int)
    counts = len(cell_sizes), *((upper - lower) / (SPACING * cell_sizes[0]) + 9).astype(int)
    while len(keys):
        parents = np.repeat(np.arange(len(keys)), len(stencil))
        keys = keys[parents] + np.tile(np.pad(stencil, ((0, 0), (1, 0))), (len(keys), 1))
        spacings, normals = SPACING * cell_sizes[keys[:, 0]], front.normals[parents]
        nodes = lower + (keys[:, 1:] + 0.5) * spacings[:, None]
        heights = ((nodes - front.centres[parents]) * normals).sum(axis=1)
        points, shares = nodes - heights[:, None] * normals, 1 - np.abs(heights) / spacings
        rows = np.flatnonzero((shares > 0) & ((points > lower) & (points < upper)).all(axis=1))
        # The nearest parent knows best where the film runs.
        rows = rows[np.argsort(np.linalg.norm(points - front.centres[parents], axis=1)[rows])]
        numbers = np.ravel_multi_index(keys[rows].T, counts, mode="wrap")
        numbers, firsts = np.unique(numbers, return_index=True)
        rows, seen = rows[firsts[~np.isin(numbers, seen)]], np.union1d(seen, numbers)
        balls = sides.balls(points[rows], spacings[rows] / SPACING)
        layers.append((keys[rows], *balls, shares[rows], spacings[rows]))
        keys, front = keys[rows][balls.in_film], balls.take(balls.in_film)
    keys, *fields, shares, spacings = map(np.concatenate, zip(*layers, strict=True))
    return keys, Inscribed(*fields), shares, spacings


def gathered(comm: Any, rows: Array) -> Array:
    """Those of all ranks, in an order that does not depend on the ranks."""
    rows = np.vstack(comm.allgather(rows))
    return rows[np.lexsort(rows.T.astype(np.float32))]
