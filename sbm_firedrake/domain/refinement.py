"""Refine a triangle mesh where the boundary of a shape crosses it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import firedrake
import numpy as np

from ..bridge.sampling import cell_values
from ..geometry.shape import Shape, checked_shape
from ..runtime.checks import whole_number
from ..runtime.errors import InputError
from ..runtime.ranks import on_all_ranks
from . import cells


def refine_at_boundary(mesh: Any, shape: Shape, levels: int = 2) -> Any:
    """A new triangle mesh, whose cells are halved `levels` times near the shape's boundary."""
    cells.check_mesh(mesh)
    region = cells.region(mesh)
    if mesh.ufl_cell().cellname != "triangle" or region.periodic.any():
        raise InputError(
            "Only a triangle mesh that is not periodic can be refined at the boundary. Make the "
            "mesh without quadrilateral=True, or grade its coordinates instead."
        )
    shape = checked_shape(shape, 2).for_mesh(region)
    for _ in range(whole_number(levels, "number of levels", least=0)):
        corners = cells.corners(mesh)
        with on_all_ranks(mesh.comm):
            near = ~shape.clears(corners, +1) & ~shape.clears(corners, -1)
        # The surrogate boundary lies a cell away, so its cells need refining too.
        near = cells.touching(mesh, cells.closure_of(mesh, near))
        marker = firedrake.Function(firedrake.FunctionSpace(mesh, "DG", 0))
        marker.dat.data_wo[marker.cell_node_map().values[:, 0]] = near
        with _current_coordinates(mesh):
            mesh = mesh.refine_marked_elements(marker)
    return mesh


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
