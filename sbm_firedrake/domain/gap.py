"""Integrals over the gap between the surrogate and the true boundary, and over the true fluid."""

from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.assemble import ZeroFormAssembler
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import on_all_ranks
from ..forms.discretisation import on_facets
from ..forms.gap import Sweep
from ..geometry.points import Array
from ..geometry.shape import Shape
from .boundary import Boundary


class Gap:
    """The gap that a boundary's shift sweeps."""

    def __init__(self, boundary: Boundary) -> None:
        domain, degree = boundary.domain, boundary.degree
        self.boundary, self.domain, self.degree = boundary, domain, degree
        self.depth = firedrake.Constant(0)
        self.sweep = Sweep(along_walls(boundary)[0], ufl.FacetNormal(domain.mesh), self.depth)
        self.ds = domain.ds(metadata=on_facets(degree))

    def assemble(self, integrand: Any) -> float:
        """∫Γ' ∫₀¹ integrand dt. The depth t is a Constant, so one small kernel serves."""
        if not self.domain.has_surrogate_boundary or isinstance(integrand, ufl.classes.Zero):
            return 0.0
        # Preparing the form costs far more than running its kernel, so do that once.
        assembler, total = ZeroFormAssembler(integrand * self.ds), 0.0
        for point, weight in zip(*np.polynomial.legendre.leggauss(self.degree + 1), strict=True):
            self.depth.assign((1 + point) / 2)
            total += weight / 2 * assembler.assemble()
        return float(total)

    def extended(self, expression: Any) -> Any:
        """The expression at x + t d. Functions and their derivatives are expanded to get there."""
        expression = expand_derivatives(expression)
        x = ufl.SpatialCoordinate(self.domain.mesh)
        mapping = {x: x + self.depth * self.sweep.d}
        for node in unique_pre_traversal(expression):
            function, derivatives = node, 0
            while isinstance(function, ufl.classes.Grad):
                function, derivatives = function.ufl_operands[0], derivatives + 1
            if isinstance(function, firedrake.Function):
                order = min(function.ufl_element().degree(), 3) - derivatives
                mapping[node] = self.sweep.extend(node, order)
        return ufl.replace(expression, mapping)

    def over_fluid(self, expression: Any) -> float:
        """The integral of a scalar over the active cells and the gap."""
        if isinstance(expression, ufl.classes.Zero):
            return 0.0
        cells = firedrake.assemble(expression * self.domain.dx(degree=2 * self.degree + 2))
        return float(cells) + self.assemble(self.extended(expression) * self.sweep.volume)


def along_walls(boundary: Boundary) -> tuple[firedrake.Function, Array]:
    """The shift, but kept in the wall at the nodes on a wall, so that the sweep ends there.

    Otherwise the sweep would miss a sliver, or leave the mesh, wherever a body crosses a wall.
    Also returns a row (width, cell size, position) for each place where the active cells stop at
    a wall that the body does not reach.
    """
    domain = boundary.domain
    blocked = np.zeros((len(boundary.nodes), domain.dimension, domain.dimension))
    for marker, normal in domain.wall_normals.items():
        if normal is not None:
            blocked[boundary.on_wall(marker)] += np.outer(normal, normal)
    rows = np.flatnonzero(blocked.any(axis=(1, 2)))
    if not domain.mesh.comm.allreduce(len(rows)):
        return boundary.shift, np.empty((0, 2 + domain.dimension))
    result = boundary.shift.copy(deepcopy=True)
    free = np.eye(domain.dimension) - blocked[rows] @ np.linalg.pinv(blocked[rows], 1e-6)
    reach = 4 * domain.longest_edge
    with on_all_ranks(domain.mesh.comm):
        shifts, closest = _slide(domain.solid, boundary.points[rows], free, reach)
    found = np.isfinite(shifts[:, 0])
    result.dat.data_wo[boundary.nodes[rows[found]]] = shifts[found]
    stranded = np.column_stack([closest, np.full(len(rows), reach / 4), boundary.points[rows]])
    return result, stranded[~found & (closest > 1e-3 * reach)]


def _slide(solid: Shape, points: Array, free: Array, reach: float) -> tuple[Array, Array]:
    """Newton's method for the boundary within the range of the projectors `free`, or NaN.

    Also returns the least distance from the boundary on the way.
    """
    closest = np.full(len(points), reach)
    shifts, misses = np.zeros(points.shape), np.zeros(len(points))
    for _ in range(12):
        feet, normals, _ = solid.project(points + shifts)
        misses = np.nan_to_num(((feet - points - shifts) * normals).sum(axis=1), nan=reach)
        closest = np.minimum(closest, np.maximum(-misses, 0))
        directions = np.einsum("pij,pj->pi", free, np.nan_to_num(normals))
        shifts += directions * (misses / np.maximum((directions**2).sum(axis=1), 0.01))[:, None]
        if (np.abs(misses) < 1e-12 * reach).all():
            break
    shifts[(np.abs(misses) > 1e-6 * reach) | (np.linalg.norm(shifts, axis=1) > reach)] = np.nan
    return shifts, closest
