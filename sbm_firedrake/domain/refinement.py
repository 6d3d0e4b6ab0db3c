"""Refine a simplex mesh where the boundary of a shape crosses it, and where gaps are narrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import firedrake
import numpy as np
from scipy.spatial import KDTree

from ..bridge.sampling import cell_values
from ..geometry.points import Array
from ..geometry.shape import Shape, checked_shape
from ..runtime.checks import whole_number
from ..runtime.errors import InputError
from ..runtime.ranks import on_all_ranks
from . import cells
from .bisection import bisected
from .resolution import FACING, facing_boundary

#: The distances, in cells, at which to look across a gap. It is narrow up to the last.
ACROSS_GAP = (0.03, 0.2, 0.5, 1.0, 1.5, 2.0)
#: A narrow gap is refined at most this many more times, since bodies may touch.
GAP_LEVELS = 3


def refine_at_boundary(mesh: Any, shape: Shape, levels: int = 2) -> Any:
    """A new mesh of triangles or tetrahedra, halved `levels` times near the shape's boundary.

    Narrow gaps outside the shape, between its parts or towards a wall, are halved up to three times
    more, until they are two cells wide. So for a shape that the fluid fills, give ``~shape``.
    The mesh keeps its markers.
    """
    cells.check_mesh(mesh)
    region = cells.region(mesh)
    if not mesh.ufl_cell().is_simplex or region.periodic.any():
        raise InputError(
            "Only a tetrahedral or triangle mesh that is not periodic can be refined at the "
            "boundary. Make the mesh without quadrilateral=True or hexahedral=True, or grade its "
            "coordinates instead."
        )
    shape = checked_shape(shape, mesh.geometric_dimension).for_mesh(region)
    if not (levels := whole_number(levels, "number of levels", least=0)):
        return mesh
    for level in range(levels + GAP_LEVELS):
        corners = cells.corners(mesh)
        with on_all_ranks(mesh.comm):
            near = ~shape.clears(corners, +1) & ~shape.clears(corners, -1)
        if level >= levels:
            near[near] = _at_narrow_gap(mesh, shape, near)
            if not mesh.comm.allreduce(int(near.sum())):
                break
        # The surrogate boundary lies a cell away, so its cells need refining too.
        near = cells.touching(mesh, cells.closure_of(mesh, near))
        mesh = _halved(mesh, near)
    return mesh


def _at_narrow_gap(mesh: Any, shape: Shape, cut: Array) -> Array:
    """For each of the `cut` cells, whether a wall or the shape faces the boundary there."""
    vertices = cell_values(mesh.coordinates)[cut]
    # The side of the cube that such cells would fill
    sizes = np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1])) ** (1 / vertices.shape[2])
    walls = np.hstack(mesh.comm.allgather(cells.facet_planes(mesh, 1, "exterior_facets")))
    with on_all_ranks(mesh.comm):
        feet, normals, _ = shape.checked_projection(vertices.mean(axis=1))
        narrow = _faces_wall(walls, feet, normals, ACROSS_GAP[-1] * sizes)
        narrow[facing_boundary(shape, feet, sizes[:, None] * normals, ACROSS_GAP, -1)[0]] = True
    return narrow


def _faces_wall(walls: Array, feet: Array, normals: Array, reach: Array) -> Array:
    """Whether each normal points at a wall within its `reach`. `walls` are `facet_planes`."""
    # The nearest facet may be on a wall beside the gap, so look at several.
    ranks = np.arange(min(8, walls.shape[1])) + 1
    distances, nearest = KDTree(walls[0]).query(feet + reach[:, None] / 2 * normals, k=ranks)
    centres, outward = walls[:, nearest]
    widths = np.vecdot(centres - feet[:, None], outward)
    is_close = (widths > 0) & (np.maximum(widths, distances / 2) < reach[:, None])
    return np.asarray((is_close & (np.vecdot(outward, normals[:, None]) > FACING)).any(axis=1))


def _halved(mesh: Any, marked: Array) -> Any:
    if mesh.geometric_dimension == 3:
        return bisected(mesh, cuts=3 * marked)
    marker = firedrake.Function(firedrake.FunctionSpace(mesh, "DG", 0))
    marker.dat.data_wo[marker.cell_node_map().values[:, 0]] = marked
    with _current_coordinates(mesh):
        return mesh.refine_marked_elements(marker)


@contextmanager
def _current_coordinates(mesh: Any) -> Iterator[None]:
    """Refinement reads the DMPlex's coordinates, which miss any moves that a user made."""
    stored = mesh.topology_dm.getCoordinatesLocal().array.reshape(-1, 2)
    original, (first, _) = np.copy(stored), mesh.topology_dm.getDepthStratum(0)
    stored[cells.entities(mesh, 0) - first] = cell_values(mesh.coordinates, halo=True)
    try:
        yield
    finally:
        stored[:] = original
