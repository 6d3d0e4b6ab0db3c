"""Which nodes the fluid cells of one rank's slab share, and which of their faces are walls."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.points import Array
from .box import Grid, beside, corners


class Topology(NamedTuple):
    """Cells and nodes are numbered layer by layer.

    The `owned` nodes come first. The rest are ghosts, and are the next rank's first nodes.
    """

    nodes: Array  # (cell, corner)
    vertices: Array  # (node, axis): where each lies on the grid. Several may share a vertex.
    owned: int
    walls: Array  # for each cell, a bit for each face that is a surrogate facet
    #: The owned nodes that may have more neighbours than a lattice gives, as a mask.
    by_crack: Array | bool = False


def voxel_topology(grid: Grid, kept: Array) -> Topology:
    """Of the cells that `kept` marks in this rank's slab. The sides of the box are not walls."""
    padded = grid.padded(kept.astype(np.uint8), 2)
    return Topology(*_numbered(grid, padded == 1), _wall_faces(grid, padded))


def _numbered(grid: Grid, padded: Array) -> tuple[Array, Array, int]:
    """The nodes of each cell, the vertex of each node, and the number of owned nodes.

    Cells share a node only if faces join them around its vertex, so no flow passes an edge.
    """
    padded, dimension = np.ascontiguousarray(padded.transpose(grid.order)), grid.dimension
    counts, offsets = np.subtract(padded.shape, 2), corners(dimension)
    wraps = np.array([False, *(grid.periodic[axis] for axis in grid.order[1:])])
    shape = counts + ~wraps if counts[0] else counts
    # A vertex's code has a bit for each cell that has it as that corner.
    codes = np.zeros(shape, dtype=np.uint8)
    for bit, offset in enumerate(offsets):
        window = tuple(slice(1 - c, 1 - c + n) for c, n in zip(offset, shape, strict=True))
        codes |= padded[window].view(np.uint8) << bit
    used = np.flatnonzero(codes)
    groups = _groups(dimension)
    copies = (groups.max(axis=1) + 1)[codes.ravel()[used]]
    firsts = np.zeros(shape, dtype=np.int32)
    firsts.ravel()[used] = np.cumsum(copies) - copies

    vertices = np.empty((copies.sum(), dimension), dtype=np.int32)
    vertices[:, grid.order] = np.transpose(np.unravel_index(np.repeat(used, copies), shape))
    vertices[:, grid.axis] += grid.layers.start
    is_last = grid.layers.stop == grid.counts[grid.axis] and not grid.periodic[grid.axis]
    owned = np.count_nonzero(vertices[:, grid.axis] < grid.layers.stop + is_last)

    if wraps.any() and codes.size:
        widths = [(0, int(wrap)) for wrap in wraps]
        codes, firsts = (np.pad(array, widths, mode="wrap") for array in (codes, firsts))
    lowest = np.zeros(codes.shape, dtype=bool)
    lowest[tuple(map(slice, counts))] = padded[(slice(1, -1),) * dimension]
    cells = np.flatnonzero(lowest)
    nodes = np.empty((len(cells), len(offsets)), dtype=np.uint32)
    place_values = 2 ** (dimension - 1 - np.array(grid.order))
    for bit, offset in enumerate(offsets):
        at = cells + offset @ codes.strides
        corner = offset @ place_values
        nodes[:, corner] = firsts.ravel()[at] + groups[:, bit][codes.ravel()[at]]
    return nodes, vertices, int(owned)


@cache
def _groups(dimension: int) -> Array:
    """For each code, the group of each cell around the vertex, or -1 where there is none."""
    bits = np.arange(2 ** (2**dimension))[:, None] >> np.arange(2**dimension) & 1
    blocks = bits.reshape(-1, *(2,) * dimension)
    return np.array([ndimage.label(block)[0].ravel() - 1 for block in blocks], dtype=np.int8)


def _wall_faces(grid: Grid, padded: Array) -> Array:
    """For each cell, a bit for each face whose other side is solid, and within the box."""
    faces, solid = np.zeros_like(beside(padded)), (padded == 0).view(np.uint8)
    for face in range(2 * grid.dimension):
        faces |= beside(solid, face // 2, 1 if face % 2 else -1) << face
    return faces.transpose(grid.order)[(beside(padded) == 1).transpose(grid.order)]
