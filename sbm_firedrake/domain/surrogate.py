"""The surrogate domain."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, NamedTuple

import firedrake
import numpy as np
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from firedrake.petsc import PETSc
from ufl.algorithms import extract_coefficients

from ..errors import InputError, ResolutionWarning, on_all_ranks, warn, whole_number
from ..geometry.periodic import repeated
from ..geometry.shape import Array, Shape
from ..sampling import cell_values, sample
from ..workarounds import declare_affine
from . import cells, resolution
from .cells import owned_nodes
from .components import components
from .data import as_ufl, on_active_mesh
from .gap import Gap
from .restriction import Restriction


class BoundaryNodes(NamedTuple):
    """The nodes that this rank owns on the surrogate facets, for one degree."""

    shift: firedrake.Function
    nodes: Array
    points: Array
    parts: Array  # which part of the shape each node is carried to


class SurrogateDomain:
    """The cells of a background mesh that lie wholly in the fluid.

    Give either `solid`, the shape that the fluid flows around, or `fluid`, the shape that it
    fills. The shape may cross the walls of the mesh.

    Attributes
    ----------
    mesh
        The mesh of the active cells. It keeps the markers of the background's walls.
    background
        The mesh that was given.
    marker
        The marker of the surrogate facets.
    dx, ds
        The measures of the active cells and of the surrogate facets.
    """

    @PETSc.Log.EventDecorator("SBMDomain")
    def __init__(self, mesh: Any, solid: Shape | None = None, fluid: Shape | None = None) -> None:
        cells.check_mesh(mesh)
        self.background = mesh
        self.dimension: int = mesh.geometric_dimension
        self.region = cells.region(mesh)
        self.unrepeated = _solid(solid, fluid, self.dimension).for_mesh(self.region)
        self.solid = repeated(self.unrepeated, self.region)
        corners = cells.corners(mesh)
        with on_all_ranks(mesh.comm):
            clear = self.solid.clears(corners, +1)
        kept, total = mesh.comm.allreduce(np.array([clear.sum(), len(clear)]))
        if kept == 0:
            raise InputError(
                "No cell lies wholly in the fluid. Refine the mesh, check that the shape and the "
                "mesh have the same units, or swap solid= and fluid=."
            )
        self.active, self._dropped = resolution.without_specks(mesh, clear)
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
        self._gaps: dict[int, Gap] = {}
        self._boundary_nodes: dict[int, BoundaryNodes] = {}
        if self.has_surrogate_boundary:
            resolution.check(self, corners[~self.active], corners[clear & ~self.active])
        # Made now, so that one rank alone can print it.
        self._report = self._describe()

    def __str__(self) -> str:
        return self._report

    def _describe(self) -> str:
        kept, total = self.mesh.comm.allreduce(np.array([self.active.sum(), len(self.active)]))
        _, pieces = self.pieces
        return (
            f"cells kept: {kept:,} of {total:,}; separate pieces: {pieces}; "
            f"pockets dropped: {self._dropped}; max |d|/h: {self.shift_ratio:.2f}"
        )

    def shift(self, degree: int = 1) -> firedrake.Function:
        """The vector d from each node of the surrogate facets to the closest true boundary point.

        It is a continuous Function of this degree, and zero at all other nodes.
        """
        return self.boundary_nodes(whole_number(degree, "degree of the shift")).shift

    @cached_property
    def volume(self) -> float:
        """The volume, or in 2D the area, of the true fluid region."""
        return self.gap(2).over_fluid(firedrake.Constant(1))

    def integrate(self, integrand: Any) -> Any:
        """The integral over the true fluid of a UFL expression, or of a callable of ``x``.

        Functions in it, such as a solution's velocity, are expanded into the gap.
        """
        expression = on_active_mesh(as_ufl(integrand, self, None, "integrand"), self, freeze=False)
        degrees = [f.ufl_element().degree() for f in extract_coefficients(expression)]
        gap, shape = self.gap(min(max([2, *degrees]), 3)), expression.ufl_shape
        if not shape:
            return gap.over_fluid(expression)
        return np.reshape([gap.over_fluid(expression[i]) for i in np.ndindex(shape)], shape)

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
    def shift_ratio(self) -> float:
        """The largest |d|/h over the vertices of the surrogate facets."""
        shifts = np.linalg.norm(cell_values(self.shift(1)), axis=2).max(axis=1)
        ratios = shifts / self.edge_lengths.min(axis=0)
        return float(max(self.mesh.comm.allgather(ratios.max(initial=0))))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the shape and of its parts."""
        return tuple(sorted(frozenset().union(*self.solid.part_names)))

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
        """A unit normal of each wetted wall, or None if it is not flat."""
        return {marker: cells.wall_normal(self.mesh, marker) for marker in self.wetted_walls}

    @cached_property
    def facet_centres(self) -> Array:
        return cells.facet_vertices(self.mesh, *self.facets).mean(axis=1)

    def gap(self, degree: int) -> Gap:
        if degree not in self._gaps:
            self._gaps[degree] = Gap(self, degree)
        return self._gaps[degree]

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

    def on_wall(self, marker: int, degree: int) -> Array:
        """Which of the boundary nodes are also on this wall."""
        boundary = self.boundary_nodes(degree)
        return np.isin(boundary.nodes, owned_nodes(boundary.shift.function_space(), marker))

    def feet(self, degree: int) -> Array:
        """x + d at the boundary nodes, carried back from a periodic copy to the original."""
        shift, nodes, points, parts = self.boundary_nodes(degree)
        offsets = np.nan_to_num(self.solid.part_offsets(self.dimension))
        return points + shift.dat.data_ro[nodes] - offsets[parts]

    def position(self, name: str, degree: int) -> Any:
        """x on the surrogate facets, as the body with this name sees it.

        On a periodic mesh, a body that crosses the boundary thus spins as one piece.
        """
        x = firedrake.SpatialCoordinate(self.mesh)
        offsets = self.solid.part_offsets(self.dimension)[self.parts_named([name])]
        compact = np.asarray(np.isfinite(offsets).all(axis=0))
        if not compact.any():
            return x
        shift, nodes, _, _ = self.boundary_nodes(degree)
        unwrapped = firedrake.Function(shift.function_space())
        unwrapped.dat.data_wo[nodes] = self.feet(degree) - shift.dat.data_ro[nodes]
        return firedrake.as_vector([(unwrapped if c else x)[i] for i, c in enumerate(compact)])

    def boundary_nodes(self, degree: int) -> BoundaryNodes:
        if degree not in self._boundary_nodes:
            space = firedrake.VectorFunctionSpace(self.mesh, "Lagrange", degree)
            nodes = owned_nodes(space, self.marker)
            shift = firedrake.Function(space, name="shift")
            points = shift.interpolate(firedrake.SpatialCoordinate(self.mesh)).dat.data_ro[nodes]
            with on_all_ranks(self.mesh.comm):
                feet = self.solid.checked_projection(points)
            shift.zero().dat.data_wo[nodes] = feet.points - points
            self._boundary_nodes[degree] = BoundaryNodes(shift, nodes, points, feet.parts)
        return self._boundary_nodes[degree]

    def parts_named(self, names: Collection[str]) -> Array:
        """Whether each part of the shape answers to one of the names."""
        return np.array([not part.isdisjoint(names) for part in self.solid.part_names])

    def indicator(self, names: Collection[str], degree: int) -> firedrake.Function:
        """One at the surrogate nodes that are carried to these bodies, and zero elsewhere."""
        boundary = self.boundary_nodes(degree)
        result = firedrake.Function(firedrake.FunctionSpace(self.mesh, "Lagrange", degree))
        result.dat.data_wo[boundary.nodes] = self.parts_named(names)[boundary.parts]
        return result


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


def checked_shape(shape: Any, dimension: int) -> Shape:
    if not isinstance(shape, Shape):
        raise InputError(
            f"The shape is a {type(shape).__name__}. Give a shape such as Ball or Box. Join "
            "several with |, and wrap an expression in LevelSet."
        )
    if shape.dimension not in (None, dimension):
        raise InputError(
            f"The shape is {shape.dimension}D but the mesh is {dimension}D. "
            f"Give the shape {dimension} coordinates."
        )
    return shape
