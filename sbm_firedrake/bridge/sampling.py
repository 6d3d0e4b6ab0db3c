"""Evaluate a Function at arbitrary points, by extrapolation where they are just off its mesh."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from typing import Any

import FIAT
import firedrake
import numpy as np
import rtree
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.domain import extract_unique_domain

Array = NDArray[Any]

#: Families whose coefficients are values at nodes.
NODAL_FAMILIES = ("Lagrange", "Q", "Discontinuous Lagrange", "DQ")


def discontinuous_family(mesh: Any) -> str:
    return "DG" if mesh.ufl_cell().is_simplex else "DQ"


def as_nodal_function(expression: Any) -> firedrake.Function:
    """The expression as a Function in a nodal space, which holds it exactly up to degree 4."""
    is_function = isinstance(expression, firedrake.Function)
    if is_function and expression.ufl_element().family() in NODAL_FAMILIES:
        return expression
    mesh = extract_unique_domain(expression)
    degree = min(int(np.max(estimate_total_polynomial_degree(expression))), 4)
    if shape := expression.ufl_shape:
        space = firedrake.TensorFunctionSpace(mesh, discontinuous_family(mesh), degree, shape=shape)
    else:
        space = firedrake.FunctionSpace(mesh, discontinuous_family(mesh), degree)
    return firedrake.Function(space).interpolate(expression)


def cell_values(function: firedrake.Function, halo: bool = False) -> Array:
    """The Function's coefficients as (cell, node, ...), on this rank's cells."""
    nodes = function.cell_node_map()
    return function.dat.data_ro_with_halos[nodes.values_with_halo if halo else nodes.values]


def _scalar_element(function: firedrake.Function) -> Any:
    return as_fiat(function.function_space().finat_element)


@cache
def as_fiat(element: Any) -> Any:
    """FInAT's own conversion stops at products of two factors."""
    if hasattr(element, "factors"):
        return reduce(FIAT.TensorProductElement, map(as_fiat, element.factors))
    for inner in ("base_element", "product"):
        if hasattr(element, inner):
            return as_fiat(getattr(element, inner))
    return element.fiat_equivalent


def tabulate(element: Any, order: int, points: Array) -> Array:
    """Basis functions as (point, function, reference axes...), differentiated `order` times."""
    dimension = points.shape[1]
    table = _table(element, order, points)
    axes = list(np.ndindex((dimension,) * order))
    columns = [table[tuple(index.count(i) for i in range(dimension))].T for index in axes]
    return np.stack(columns, axis=-1).reshape(len(points), -1, *(dimension,) * order)


def _table(element: Any, order: int, points: Array) -> dict[tuple[int, ...], Array]:
    """FIAT's table. For a product of elements, its own has a Python loop over the points."""
    if not isinstance(element, FIAT.TensorProductElement):
        return element.tabulate(order, points)
    parts = np.split(points, [element.A.get_reference_element().get_spatial_dimension()], axis=1)
    first, second = map(_table, (element.A, element.B), (order, order), parts)
    return {
        a + b: (first[a][:, None] * second[b]).reshape(-1, len(points))
        for a, b in itertools.product(first, second)
        if sum(a + b) <= order
    }


@dataclass(frozen=True)
class CellPolynomials:
    """A Function on some cells, as plain arrays."""

    vertices: Array
    values: Array
    element: Any
    geometry: Any
    degree: int

    @classmethod
    def of(cls, function: firedrake.Function) -> CellPolynomials:
        """Take a nodal Function on the cells that this rank owns."""
        coordinates = function.function_space().mesh().coordinates
        degree = function.ufl_element().degree()
        elements = _scalar_element(function), _scalar_element(coordinates)
        return cls(cell_values(coordinates), cell_values(function), *elements, degree)

    def shared(self, chosen: Array, comm: Any) -> CellPolynomials:
        """The chosen cells of all ranks."""
        vertices = np.concatenate(comm.allgather(self.vertices[chosen]))
        values = np.concatenate(comm.allgather(self.values[chosen]))
        return replace(self, vertices=vertices, values=values)

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """For each point: the nearest cell, its coordinates there, and its distance from it."""
        cells = np.zeros(len(points), dtype=int)
        reference, gaps = np.zeros(points.shape), np.full(len(points), np.inf)
        if not len(self.vertices) or not len(points):
            return cells, reference, gaps
        rows = np.arange(len(points))
        for candidates in self._neighbours(points).T:
            pulled, gap = self._pull_back(candidates[rows], points[rows])
            # Near ties go to the nearest centre, so that rounding does not decide them.
            nearer = gap < gaps[rows] * (1 - 1e-9)
            chosen = rows[nearer]
            cells[chosen], reference[chosen] = candidates[chosen], pulled[nearer]
            gaps[chosen] = gap[nearer]
            rows = rows[gaps[rows] > 0]
            if not len(rows):
                break
        return cells, reference, gaps

    def evaluate(self, cells: Array, reference: Array, order: int = 0) -> Array:
        """The value, gradient or Hessian of each cell's polynomial. The Hessian leaves out the
        curvature of the cell's own map."""
        if not len(cells):
            return np.empty((0, *self.values.shape[2:], *reference.shape[1:] * order))
        basis = tabulate(self.element, order, reference)
        if order == 0:
            return np.einsum("pn,pn...->p...", basis, self.values[cells])
        inverse = np.linalg.inv(self._jacobians(cells, self._clamp(reference)))
        if order == 1:
            return np.einsum("pnr,pn,pri->pi", basis, self.values[cells], inverse)
        hessian = np.einsum("pnrs,pn->prs", basis, self.values[cells])
        return inverse.transpose(0, 2, 1) @ hessian @ inverse

    def expand(self, cells: Array, reference: Array, order: int) -> Array:
        """The value or the gradient by Taylor's expansion from the cell's nearest point.

        Beyond a quadrilateral or a hexahedron, that magnifies errors less than the polynomial does.
        """
        if not len(cells):
            return self.evaluate(cells, reference, order)
        inner, basis = self._clamp(reference), np.zeros(())
        for m in range(self.degree + 1 - order):
            term = tabulate(self.element, order + m, inner)
            for divisor in range(1, m + 1):
                term = np.einsum("pn...r,pr->pn...", term, (reference - inner) / divisor)
            basis = basis + term
        if order == 0:
            return np.einsum("pn,pn...->p...", basis, self.values[cells])
        inverse = np.linalg.inv(self._jacobians(cells, inner))
        return np.einsum("pnr,pn...,pri->p...i", basis, self.values[cells], inverse, optimize=True)

    def field(self, points: Array, order: int) -> Array:
        """A scalar Function as a level set: more than a cell away, it stops extrapolating."""
        cells, reference, _ = self.locate(np.nan_to_num(points))
        far = np.abs(reference - self._clamp(reference)).max(axis=1, initial=0) > 1
        reference[far] = self._clamp(reference[far])
        return self.evaluate(cells, reference, order)

    def _neighbours(self, points: Array) -> Array:
        """For each point, a few cells that hold the nearest one, with the likeliest first."""
        dimension = points.shape[1]
        count = 6 if dimension == 2 else 24 if self._simplicial else 10
        count = min(len(self.vertices), count)
        if not self._is_uneven:
            return self._tree.query(points, k=count)[1].reshape(len(points), count)
        # Many small cells can have nearer centres than the long one that holds the point.
        cells, counts = self._boxes.nearest_v(points, points, num_results=count)
        counts, cells = counts.astype(int), cells.astype(int)
        rows = np.repeat(np.arange(len(points)), counts)
        middle, jacobians, inverses = self._linear_maps
        offsets = points[rows] - self.vertices.mean(axis=1)[cells]
        reference = middle + np.einsum("pri,pi->pr", inverses[cells], offsets)
        outside = np.einsum("pir,pr->pi", jacobians[cells], reference - self._clamp(reference))
        gaps = np.linalg.norm(outside, axis=1) + 1e-6 * np.linalg.norm(offsets, axis=1)
        ranked = cells[np.lexsort((gaps, rows))]
        return ranked[(np.cumsum(counts) - counts)[:, None] + np.arange(min(count, 3))]

    @cached_property
    def _linear_maps(self) -> tuple[Array, Array, Array]:
        """The reference cell's centre, and each cell's Jacobian there, with its inverse."""
        middle = np.mean(self.geometry.get_reference_element().get_vertices(), axis=0)
        jacobians = self.vertices.transpose(0, 2, 1) @ tabulate(self.geometry, 1, middle[None])
        return middle, jacobians, np.linalg.inv(jacobians)

    @cached_property
    def _is_uneven(self) -> bool:
        lengths = np.linalg.norm(self._linear_maps[1], axis=1)
        return bool(lengths.max() > 3 * lengths.min())

    @cached_property
    def _boxes(self) -> Any:
        boxes = np.arange(len(self.vertices)), self.vertices.min(axis=1), self.vertices.max(axis=1)
        shape = rtree.index.Property(
            dimension=self.vertices.shape[2],
            leaf_capacity=16,
            index_capacity=16,
            near_minimum_overlap_factor=8,
        )
        return rtree.index.Index(boxes, properties=shape)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.vertices.mean(axis=1))

    @property
    def _simplicial(self) -> bool:
        return self.vertices.shape[1] == self.vertices.shape[2] + 1

    def _clamp(self, reference: Array) -> Array:
        """A nearby point of the reference cell."""
        if not self._simplicial:
            return np.clip(reference, 0, 1)
        weights = np.maximum(np.column_stack([1 - reference.sum(axis=1), reference]), 0)
        return weights[:, 1:] / weights.sum(axis=1, keepdims=True)

    def _jacobians(self, cells: Array, reference: Array) -> Array:
        return self.vertices[cells].transpose(0, 2, 1) @ tabulate(self.geometry, 1, reference)

    def _pull_back(self, cells: Array, points: Array) -> tuple[Array, Array]:
        """Invert the cells' maps by Newton's method. Outside a cell, its map continues linearly."""
        reference = np.full(points.shape, 0.25 if self._simplicial else 0.5)
        for _ in range(10):
            inner = self._clamp(reference)
            basis = tabulate(self.geometry, 0, inner)
            offsets = points - np.einsum("pv,pvi->pi", basis, self.vertices[cells])
            steps = np.linalg.solve(self._jacobians(cells, inner), offsets[..., None])[..., 0]
            previous, reference = reference, inner + steps
            if np.abs(reference - previous).max() < 1e-10:
                break
        outside = np.abs(reference - self._clamp(reference)).max(axis=1) > 1e-10
        return reference, np.where(outside, np.linalg.norm(offsets, axis=1), 0)


def sample(
    function: firedrake.Function, points: Array, order: int | None = None
) -> tuple[Array, Array]:
    """The values at points that are the same on all ranks, and their distances from the mesh.

    Off the mesh, the value is that of the nearest cell's polynomial. With an `order`, it is
    Taylor's expansion of the value (0) or of the gradient (1).
    """
    comm = function.comm
    polynomials = CellPolynomials.of(as_nodal_function(function))
    cells, reference, gaps = polynomials.locate(points)
    nearest = gaps.copy()
    comm.Allreduce(MPI.IN_PLACE, nearest, op=MPI.MIN)
    owners = np.where(gaps == nearest, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owners, op=MPI.MIN)
    owned = owners == comm.rank
    values = np.zeros(
        (len(points), *polynomials.values.shape[2:], *points.shape[1:] * (order or 0))
    )
    found = cells[owned], reference[owned]
    values[owned] = (
        polynomials.evaluate(*found) if order is None else polynomials.expand(*found, order)
    )
    comm.Allreduce(MPI.IN_PLACE, values)
    return values, nearest
