"""The cells of a background mesh that lie wholly in the fluid."""

from functools import cached_property
from typing import Any

import firedrake
import numpy as np
from firedrake.cython.dmcommon import FACE_SETS_LABEL

from ..bridge.sampling import sample
from ..bridge.workarounds import declare_affine
from ..geometry.periodic import repeated
from ..geometry.points import Array
from ..geometry.shape import Shape, checked_shape
from ..runtime.errors import InputError, ResolutionWarning, warn
from ..runtime.ranks import on_all_ranks
from . import cells
from .components import components, sum_by_piece
from .restriction import Restriction


class ActiveCells:
    """Their mesh, its walls and its pieces: a `SurrogateDomain` without the shift."""

    def __init__(self, mesh: Any, solid: Shape | None, fluid: Shape | None) -> None:
        cells.check_mesh(mesh)
        self.background = mesh
        self.dimension: int = mesh.geometric_dimension
        self.region = cells.region(mesh)
        self.unrepeated = _solid(solid, fluid, self.dimension).for_mesh(self.region)
        self.solid = repeated(self.unrepeated, self.region)
        with on_all_ranks(mesh.comm):
            clear = self.solid.clears(cells.corners(mesh), +1)
        kept, total = mesh.comm.allreduce(np.array([clear.sum(), len(clear)]))
        if kept == 0:
            raise InputError(
                "No cell lies wholly in the fluid. Refine the mesh, check that the shape and the "
                "mesh have the same units, or swap solid= and fluid=."
            )
        self.active, self.pockets = _without_specks(mesh, clear)
        #: The cells that lie in the fluid, but in too small a piece.
        self.dropped = clear & ~self.active
        self.has_surrogate_boundary = bool(kept < total)
        if not self.has_surrogate_boundary:
            warn(
                "The shape's boundary misses the mesh, so the whole mesh is fluid and the answer "
                "is the fitted one. Check the shape's position and units.",
                ResolutionWarning,
            )

        self.restriction = Restriction(mesh, self.active)
        self.mesh = self.restriction.mesh
        self.marker = self.restriction.marker
        self.dx = firedrake.Measure("dx", domain=self.mesh)
        self.ds = firedrake.Measure("ds", domain=self.mesh, subdomain_id=self.marker)

        edges = cells.edge_vectors(self.mesh)
        self.cell_kind = cells.cell_kind(self.mesh, edges)
        if self.cell_kind in ("aligned", "affine"):
            declare_affine(self.mesh)
        self.edge_lengths = np.sqrt(np.einsum("cei,cei->ec", edges, edges, order="C"))
        self.longest_edge = float(max(mesh.comm.allgather(self.edge_lengths.max(initial=0))))
        self.facets = cells.marked_facets(self.mesh, self.marker)

    @cached_property
    def cell_size(self) -> firedrake.Function:
        """The length h of each active cell's shortest edge."""
        size = firedrake.Function(firedrake.FunctionSpace(self.mesh, "DG", 0), name="h")
        size.dat.data_wo[size.cell_node_map().values[:, 0]] = self.edge_lengths.min(axis=0)
        return size

    @cached_property
    def pieces(self) -> tuple[Array, int]:
        """The piece of each active cell, where facets join cells, and the number of pieces."""
        return components(self.mesh, self.dimension - 1)

    @cached_property
    def part_names(self) -> list[frozenset[str]]:
        return self.solid.part_names

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the shape and of its parts."""
        return tuple(sorted(frozenset().union(*self.part_names)))

    @cached_property
    def walls(self) -> tuple[int, ...]:
        """The markers of the background's walls."""
        return _wall_markers(self.background)

    @cached_property
    def wetted_walls(self) -> tuple[int, ...]:
        """The markers of the walls that an active cell lies against."""
        return tuple(marker for marker in _wall_markers(self.mesh) if marker != self.marker)

    @cached_property
    def wall_normals(self) -> dict[int, Array | None]:
        """The outward normal of each wetted wall, or None if it is not flat."""
        return {marker: cells.wall_normal(self.mesh, marker) for marker in self.wetted_walls}

    @cached_property
    def facet_centres(self) -> Array:
        return cells.facet_vertices(self.mesh, *self.facets).mean(axis=1)

    def parts_named(self, name: str | None) -> Array:
        """Whether each part of the shape answers to this name. All answer to None."""
        return np.array([name is None or name in part for part in self.part_names])

    def true_level(self, points: Array) -> Array:
        """The level of the solid that the user gave."""
        return self.solid.level(points)

    def is_fluid(self, points: Array, gaps: Array) -> Array:
        """Whether points, at these distances from the active cells, are in the fluid or on its
        boundary. Fluid that is far from any active cell does not count."""
        fluid, rows = gaps == 0, np.flatnonzero((gaps > 0) & (gaps < 2.5 * self.longest_edge))
        near = points[rows]
        outside = self.solid.level(near) >= 0
        close = ~outside & (gaps[rows] < 2 * self.longest_edge)
        outside[close] = (
            self.solid.project(near[close]).distances(near[close]) < 1e-6 * self.longest_edge
        )
        fluid[rows[outside]] = sample(self.background.coordinates, near[outside])[1] == 0
        return fluid


def _without_specks(mesh: Any, active: Array) -> tuple[Array, int]:
    """Drop the pieces of fewer than 2^dim cells, and count them. The largest piece always stays.

    Such a piece is cut off, or hangs on by a corner or an edge. It carries no flow, and can make
    the system singular. Larger pockets are kept, and get a pressure level of their own.
    """
    pieces, count = components(mesh, mesh.topological_dimension - 1, active)
    sizes = sum_by_piece(mesh.comm, pieces[active], count)
    specks = sizes < min(2**mesh.topological_dimension, sizes.max())
    return active & ~specks[pieces], int(specks.sum())


def _wall_markers(mesh: Any) -> tuple[int, ...]:
    start, end = mesh.topology_dm.getHeightStratum(1)
    exterior = cells.labelled(mesh, "exterior_facets", 1)[start:end]
    here = {
        int(marker)
        for marker in mesh.topology_dm.getLabelIdIS(FACE_SETS_LABEL).indices
        if (exterior & cells.labelled(mesh, FACE_SETS_LABEL, marker)[start:end]).any()
    }
    return tuple(sorted(set().union(*mesh.comm.allgather(here))))


def _solid(solid: Shape | None, fluid: Shape | None, dimension: int) -> Shape:
    if (solid is None) == (fluid is None):
        raise InputError(
            "Give exactly one of solid= (what the fluid flows around) and fluid= (what it fills). "
            "To use both, combine them: fluid=container - obstacle."
        )
    return ~checked_shape(fluid, dimension) if solid is None else checked_shape(solid, dimension)
