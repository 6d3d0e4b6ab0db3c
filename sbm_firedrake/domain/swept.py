"""The gap as arrays: the surrogate facets, swept along the shift by the map x + t d.

The correction multiplies every pair of flows there, with Taylor expansions of both. As a form that
compiles for half a minute in 3D, and again for each kind of data, so it is done on arrays.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import FIAT
import firedrake
import numpy as np
import ufl
from scipy.spatial import Delaunay

from ..bridge.sampling import as_fiat, discontinuous_family, tabulate
from ..geometry.points import Array, unit
from ..runtime.ranks import on_all_ranks
from .cells import facet_nodes
from .gap import Gap
from .nodal import CellNodes, product, reference_nodes, summed


class SweptFacets:
    """A quadrature rule in the gap, for fields of this degree.

    A field is (facet, node, ...) on the facets' nodes, and (depth, facet, point, ...) in the gap.
    The transposed methods carry the weights of a linear functional the other way.

    Attributes
    ----------
    x, d
        The position and the shift at the nodes.
    depths
        The values of t, shaped to multiply a vector field.
    volumes
        The points' weights. They are signed, so what is swept twice cancels.
    flat_areas, areas
        The normals (facet, point, axis) of Γ' and of Γ, out of the fluid, times their weights.
    """

    def __init__(self, gap: Gap, degree: int) -> None:
        self.gap, self.degree, self.comm = gap, degree, gap.domain.mesh.comm
        cells, self._sides = gap.domain.facets
        space = firedrake.FunctionSpace(gap.domain.mesh, "Lagrange", degree)
        self.cells = CellNodes(space, cells)
        closures, values, slopes, weights = _facet_tables(space.finat_element, degree)
        self._on_facet = np.arange(len(cells))[:, None], closures[self._sides]
        self._values, self._slopes = values[self._sides], slopes[:, self._sides]
        self.x, self.d = self.cells.points[self._on_facet], self.nodal(gap.sweep.d)

        points, depth_weights = np.polynomial.legendre.leggauss(degree + 1)
        self.depths = (1 + points.reshape(-1, 1, 1, 1)) / 2
        outward = self.x.mean(axis=1) - self.cells.points.mean(axis=1)
        turns = np.einsum("fqi,fi->f", _cross(*self._tangents(self.x)), outward)
        weights = np.sign(turns)[:, None, None] * weights[:, None]
        self.flat_areas, self.areas = (
            weights * _cross(*self._tangents(self.x + t * self.d)) for t in (0, 1)
        )

        along = np.array([self._tangents(self.x + t * self.d) for t in self.depths]).swapaxes(0, 1)
        d = np.broadcast_to(self.at_points(self.d), along[0].shape)
        sideways = [-_cross(d)] if len(along) == 1 else [_cross(along[1], d), _cross(d, along[0])]
        # The gradients of the facet's coordinates and of t, times the weights.
        weights = weights * depth_weights.reshape(self.depths.shape) / 2
        self._cofactors = weights[..., None] * np.stack([*sideways, _cross(*along)], axis=3)
        self.volumes = np.einsum("tfqi,tfqi->tfq", self._cofactors[..., -1, :], d)

    def nodal(self, data: Any) -> Array:
        """A Function, a Constant or an expression, at the nodes."""
        if isinstance(data, firedrake.Constant):
            value = data.values().reshape(data.ufl_shape)
            return np.broadcast_to(value, (*self.x.shape[:2], *data.ufl_shape))
        if isinstance(data, firedrake.Function):
            return self.cells.values(data)[self._on_facet]
        mesh = self.gap.domain.mesh
        make = firedrake.VectorFunctionSpace if data.ufl_shape else firedrake.FunctionSpace
        space = make(mesh, discontinuous_family(mesh), self.degree, variant="equispaced")
        function = firedrake.Function(space).interpolate(data)
        # Data for the boundary need not be finite away from it.
        np.nan_to_num(function.dat.data, copy=False, posinf=0, neginf=0)
        return self.nodal(function)

    def in_gap(self, data: Any) -> Array:
        """A Constant or an expression, at x + t d."""
        if isinstance(data, firedrake.Constant):
            return np.broadcast_to(
                self.at_points(self.nodal(data)), self.volumes.shape + data.ufl_shape
            )
        return np.array([self.at_depth(data, t) for t in self.depths.ravel()])

    def at_depth(self, data: Any, t: float) -> Array:
        """The same for one t, as (facet, point, ...)."""
        if isinstance(data, ufl.classes.Zero):
            return np.zeros(self.volumes.shape[1:] + data.ufl_shape)
        if isinstance(data, firedrake.Constant):
            return self.at_points(self.nodal(data))
        self.gap.depth.assign(t)
        return self.at_points(self.nodal(self.gap.sweep.extended(data)))

    def one_sided(self, field: Array) -> Array:
        """A nodal field that jumps at rims, with each facet's own side of it at their nodes."""
        boundary = self.gap.boundary
        if not boundary.has_rims:
            return field
        inner = self.nodal(boundary.field(~boundary.on_rim)) > 1e-9
        inner |= ~inner.any(axis=1, keepdims=True)
        inner = inner.reshape(inner.shape + (1,) * (field.ndim - 2))
        return np.where(inner, field, field.mean(axis=1, keepdims=True, where=inner))

    @cached_property
    def normals(self) -> Array:
        """Those of Γ at the nodes, out of the fluid."""
        boundary = self.gap.boundary
        return unit(self.one_sided(self.nodal(boundary.field(boundary.normals))))

    @cached_property
    def simplices(self) -> Array:
        """Segments or triangles (facet, simplex, corner) that join each facet's nodes."""
        element = self.cells.space.finat_element
        sides = element.entity_dofs()[self.x.shape[2] - 1]
        return np.array([_simplices(element, side) for side in sorted(sides)])[self._sides]

    def at_points(self, field: Array) -> Array:
        return product(self._values, field)

    def series(self, field: Array, order: int) -> Iterator[Array]:
        """The terms (d·∇)ᵐ field / m! at the facets' nodes, for a field on the `cells`."""
        for m in range(order + 1):
            term = field[self._on_facet]
            for divisor in range(1, m + 1):
                term = np.einsum("fn...i,fni->fn...", term, self.d / divisor)
            yield term
            if m < order:
                field = self.cells.gradient(field)

    def polynomial(self, terms: list[Array]) -> Array:
        """Σ tᵐ termₘ in the gap."""
        powers = np.vander(self.depths.ravel(), len(terms), increasing=True)
        return np.tensordot(powers, [self.at_points(term) for term in terms], 1)

    def gradient(self, terms: list[Array]) -> Array:
        """The gradient of that polynomial, a vector field, times the `volumes`."""
        powers = np.vander(self.depths.ravel(), len(terms), increasing=True)
        along = np.tensordot(powers, [self._tangents(term) for term in terms], 1).swapaxes(0, 1)
        across = self.polynomial([m * term for m, term in enumerate(terms)][1:])
        return np.stack([*along, across], axis=4) @ self._cofactors

    def continuous(self, field: Array) -> Array:
        """The mean of a vector field over the facets at each node, on whichever ranks they are."""
        space, width = self.cells.space, field.shape[2] + 1
        counted = firedrake.VectorFunctionSpace(space.mesh(), "Lagrange", self.degree, dim=width)
        sums, nodes = firedrake.Function(counted), facet_nodes(space, self.cells.cells, self._sides)
        sums.dat.data_wo[:] = summed(counted, nodes, np.dstack([field, np.ones(nodes.shape)]))
        found = sums.dat.data_ro_with_halos[nodes]
        return found[..., :-1] / found[..., -1:]

    def at_points_transposed(self, field: Array) -> Array:
        return product(self._values.swapaxes(1, 2), field)

    def series_transposed(self, terms: list[Array]) -> Array:
        """With one term, this only places it on the `cells`."""
        total = None
        for m, term in reversed(list(enumerate(terms))):
            for divisor in range(1, m + 1):
                term = np.einsum("fn...,fni->fn...i", term, self.d / divisor)
            field = np.zeros(self.cells.points.shape[:2] + term.shape[2:])
            field[self._on_facet] = term
            total = field if total is None else field + self.cells.gradient_transposed(total)
        return np.asarray(total)

    def polynomial_transposed(self, field: Array, count: int) -> Array:
        """It gives `count` terms."""
        powers = np.vander(self.depths.ravel(), count, increasing=True)
        return np.array([*map(self.at_points_transposed, np.tensordot(powers.T, field, 1))])

    def gradient_transposed(self, field: Array, count: int) -> Array:
        *along, across = np.moveaxis(field @ self._cofactors.swapaxes(3, 4), 4, 0)
        powers = np.vander(self.depths.ravel(), count, increasing=True)
        terms = np.zeros((count, *self.x.shape))
        terms[1:] = self.polynomial_transposed(across, count - 1)
        terms *= np.arange(count).reshape(-1, 1, 1, 1)
        for slopes, part in zip(self._slopes, along, strict=True):
            terms += [product(slopes.swapaxes(1, 2), t) for t in np.tensordot(powers.T, part, 1)]
        return terms

    @cached_property
    def misses(self) -> Array:
        """How far (facet, point) x + d stops short of the true boundary, between the nodes."""
        ends = self.at_points(self.x + self.d)
        points, solid = ends.reshape(-1, ends.shape[2]), self.gap.domain.solid
        with on_all_ranks(self.comm):
            distances = solid.project(points).distances(points) * np.sign(solid.level(points))
        return np.nan_to_num(distances, posinf=0, neginf=0).reshape(ends.shape[:2])

    def _tangents(self, field: Array) -> Array:
        return np.array([product(slopes, field) for slopes in self._slopes])


def _cross(*vectors: Array) -> Array:
    """What is normal to two vectors in 3D, or to one in 2D."""
    return np.cross(*vectors) if len(vectors) == 2 else vectors[0][..., ::-1] * (1, -1)


@cache
def _simplices(finat_element: Any, side: int) -> Array:
    dimension = finat_element.cell.get_spatial_dimension() - 1
    nodes = reference_nodes(finat_element)[finat_element.entity_closure_dofs()[dimension][side]]
    nodes = nodes - nodes.mean(axis=0)
    flat = nodes @ np.linalg.svd(nodes)[2][:dimension].T
    if dimension == 2:
        return Delaunay(flat).simplices
    order = np.argsort(flat[:, 0])
    return np.column_stack([order[:-1], order[1:]])


@cache
def _facet_tables(finat_element: Any, degree: int) -> tuple[Array, Array, Array, Array]:
    """For each facet of the reference cell: its nodes, and their basis functions' values and
    derivatives (axis, facet, point, node) along it. Last, the weights of the points."""
    cell, element = finat_element.cell, as_fiat(finat_element)
    dimension = cell.get_spatial_dimension() - 1
    rule = FIAT.create_quadrature(cell.construct_subelement(dimension), 2 * degree + 2)
    closures, values, slopes = [], [], []
    for side, nodes in sorted(finat_element.entity_closure_dofs()[dimension].items()):
        place = cell.get_entity_transform(dimension, side)
        origin, *ends = (place(x) for x in np.eye(dimension + 1, dimension, -1))
        tangents = np.subtract(ends, origin)
        points = origin + rule.get_points() @ tangents
        closures.append(nodes)
        values.append(tabulate(element, 0, points)[:, nodes])
        slopes.append(tabulate(element, 1, points)[:, nodes] @ tangents.T)
    return (
        np.array(closures),
        np.array(values),
        np.array(slopes).transpose(3, 0, 1, 2),
        rule.get_weights(),
    )
