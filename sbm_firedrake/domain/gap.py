"""Integrals over the gap between the surrogate and the true boundary, and over the true fluid."""

from collections.abc import Callable
from operator import mul
from typing import Any

import firedrake
import numpy as np
import ufl

from ..bridge import assembly
from ..forms.discretisation import on_facets
from ..forms.gap import Sweep
from ..geometry.points import Array
from ..geometry.shape import Shape
from ..runtime.ranks import on_all_ranks
from .boundary import Boundary


class Gap:
    """The gap that a boundary's shift sweeps."""

    def __init__(self, boundary: Boundary) -> None:
        domain, degree = boundary.domain, boundary.degree
        self.boundary, self.domain, self.degree = boundary, domain, degree
        self.depth = firedrake.Constant(0)
        self.sweep = Sweep(along_walls(boundary)[0], ufl.FacetNormal(domain.mesh), self.depth)
        self.ds = domain.ds(metadata=on_facets(degree))

    def assemble(self, integrand: Callable[..., Any], *inputs: Any) -> float:
        """∫Γ' ∫₀¹ integrand(sweep, *inputs) dt. The depth t is a Constant, so one kernel serves."""
        if not self.domain.has_surrogate_boundary:
            return 0.0
        assembler = assembly.assembler(_integral, self.ds, integrand, self.sweep, *inputs)
        total = 0.0
        for point, weight in zip(*np.polynomial.legendre.leggauss(self.degree + 1), strict=True):
            self.depth.assign((1 + point) / 2)
            total += weight / 2 * assembler.assemble()
        return float(total)

    def over_fluid(self, expression: Any) -> float:
        """The integral of a scalar over the active cells and the gap."""
        if isinstance(expression, ufl.classes.Zero):
            return 0.0
        cells = assembly.assemble(mul, expression, self.domain.dx(degree=2 * self.degree + 2))
        return float(cells) + self.assemble(Sweep.amount, expression)


def _integral(measure: Any, integrand: Callable[..., Any], *inputs: Any) -> Any:
    return integrand(*inputs) * measure


def lie_in_wall(shifts: Array, normal: Array) -> Array:
    """Which of the shifts are along a flat wall with this normal."""
    return np.abs(shifts @ normal) <= 1e-6 * np.linalg.norm(shifts, axis=1)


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
        shifts_now = boundary.shift.dat.data_ro[boundary.nodes[rows]]
        # A node that is carried to a rim stays there, if the rim is in the wall.
        start = shifts_now * boundary.is_redirected[rows, None]
        start = np.einsum("pij,pj->pi", free, start)
        shifts, closest = _slide(domain.solid, boundary.points[rows], start, free, reach)
    found = np.isfinite(shifts[:, 0])
    result.dat.data_wo[boundary.nodes[rows[found]]] = shifts[found]
    stranded = np.column_stack([closest, np.full(len(rows), reach / 4), boundary.points[rows]])
    return result, stranded[~found & (closest > 1e-3 * reach)]


def _slide(
    solid: Shape, points: Array, start: Array, free: Array, reach: float
) -> tuple[Array, Array]:
    """Newton's method for the boundary within the range of the projectors `free`, or NaN.

    Also returns the least distance from the boundary on the way.
    """
    closest = np.full(len(points), reach)
    shifts, misses = start.copy(), np.zeros(len(points))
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
