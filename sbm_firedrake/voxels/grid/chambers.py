"""The cells within closed surfaces, stored as a list, so that memory follows the fluid.

Each surface is a chamber with cells of its own, even where two overlap. Cells are joined unless a
surface lies between their centres, so a wall that is thinner than a cell does not leak.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...geometry.triangles import linked
from .box import Grid, corners
from .crossings import centres_inside, crossings
from .topology import Topology

#: What lies beyond a face of a cell, or behind a triangle. Any other label is a chamber's number.
WALL, OUTSIDE = -1, -2


class Chamber(NamedTuple):
    corners: Array  # (triangle, corner, axis), in cells from the grid's lower corner
    beyond: Array  # a label for each triangle. Two chambers that meet both have those triangles.


class ChamberCells:
    """All the cells, on every rank, layer by layer across the first axis.

    Attributes
    ----------
    chambers, clusters
        For each cell, the number of its chamber, and of the group of cells that it is joined to.
    nodes, vertices
        As in `Topology`.
    beyond
        (cell, face): WALL, OUTSIDE, or the chamber of the cell that it is joined to.
    """

    def __init__(self, chambers: Sequence[Chamber], counts: Sequence[int]) -> None:
        # A cell's key sorts by its place, and then by its chamber.
        self._strides = len(chambers) * np.array([counts[1] * counts[2], counts[2], 1])
        found = [self._cells_of(chamber, number) for number, chamber in enumerate(chambers)]
        keys, beyond = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        order = np.argsort(keys)
        self._keys, self.beyond = keys[order], beyond[order]
        self.chambers = self._keys % len(chambers)
        self._links = [self._linked(axis) for axis in range(3)]
        self.clusters = linked(np.concatenate(self._links), len(keys))
        self._counts = tuple(counts)

    def keep(self, kept: Array) -> None:
        """Drop whole clusters, and number the nodes of the rest."""
        numbers = (np.cumsum(kept) - 1).astype(np.int32)
        links = [numbers[pairs[kept[pairs[:, 0]]]] for pairs in self._links]
        self.chambers, self.clusters = self.chambers[kept], self.clusters[kept]
        self.beyond = self.beyond[kept]
        indices = self._keys[kept, None] // self._strides % self._counts
        self.nodes, self.vertices = _numbered(indices.astype(np.int32), links)
        del self._keys, self._links

    def slab(self, grid: Grid) -> tuple[Topology, slice]:
        """This rank's share, and which of all the cells those are."""
        start, stop = grid.layers.start, grid.layers.stop
        cells = slice(*self.vertices[self.nodes[:, 0], 0].searchsorted([start, stop]))
        first, ghosts, last = self.vertices[:, 0].searchsorted([start, stop, stop + (stop > start)])
        walls = np.packbits(self.beyond[cells] == WALL, axis=1, bitorder="little").ravel()
        nodes = (self.nodes[cells] - first).astype(np.uint32)
        by_crack = self._by_crack()[first:ghosts]
        return Topology(
            nodes, self.vertices[first:last], int(ghosts - first), walls, by_crack
        ), cells

    def _cells_of(self, chamber: Chamber, number: int) -> tuple[Array, Array]:
        """The key of each cell, and what its faces look at."""
        along = [crossings(chamber.corners - 0.5, axis) for axis in range(3)]
        keys = centres_inside(along[2]) @ self._strides + number
        beyond = np.full((len(keys), 6), number, dtype=np.int32)
        for axis, (points, triangles) in enumerate(along):
            above = np.ceil(points).astype(np.int64) @ self._strides + number
            # Of several crossings between two centres, each cell sees the nearest.
            for face, cells, step in ((0, above, -1), (1, above - self._strides[axis], 1)):
                cells, nearest = np.unique(cells[::step], return_index=True)
                rows, exists = _find(keys, cells)
                labels = chamber.beyond[triangles[::step][nearest[exists]]]
                beyond[rows[exists], 2 * axis + face] = labels
        return keys, beyond

    def _linked(self, axis: int) -> Array:
        """The pairs of cells that look at each other along an axis. The rest get walls."""
        down, up = self.beyond[:, 2 * axis], self.beyond[:, 2 * axis + 1]
        above, exists = _find(self._keys, self._keys - self.chambers + self._strides[axis] + up)
        below = np.flatnonzero(exists & (up >= 0) & (down[above] == self.chambers))
        for faces, joined in ((up, below), (down, above[below])):
            is_wall = faces >= 0
            is_wall[joined] = False
            faces[is_wall] = WALL
        return np.column_stack([below, above[below]])

    def _by_crack(self) -> Array:
        """Which nodes share a cell with one whose vertex has several."""
        is_repeated = (self.vertices[1:] == self.vertices[:-1]).all(axis=1)
        is_split = np.append(is_repeated, False) | np.append(False, is_repeated)
        result = np.zeros(len(self.vertices), dtype=bool)
        result[self.nodes[is_split[self.nodes].any(axis=1)]] = True
        return result


def _find(keys: Array, wanted: Array) -> tuple[Array, Array]:
    """The place of each among the sorted keys, and whether it is there."""
    if not len(keys):
        return np.zeros_like(wanted), np.zeros(len(wanted), dtype=bool)
    places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return places, keys[places] == wanted


def _numbered(indices: Array, links: list[Array]) -> tuple[Array, Array]:
    """The nodes of each cell, and the vertex of each node. Joined faces share their corners."""
    offsets, same = corners(3).astype(np.int32), []
    for axis, pairs in enumerate(links):
        upper, lower = (np.flatnonzero(offsets[:, axis] == end) for end in (1, 0))
        shared = np.column_stack([upper, lower]).astype(np.int32)
        same.append((8 * pairs[:, None] + shared).reshape(-1, 2))
    nodes = linked(np.concatenate(same), 8 * len(indices)).reshape(-1, 8)
    vertices = np.empty((nodes.max() + 1, 3), dtype=np.int32)
    for corner, offset in enumerate(offsets):
        vertices[nodes[:, corner]] = indices + offset
    order = np.lexsort(vertices.T[::-1])
    return np.argsort(order).astype(np.int32)[nodes], vertices[order]
