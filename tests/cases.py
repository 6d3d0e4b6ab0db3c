"""Meshes and exact solutions that several tests share."""

from functools import cached_property, reduce
from operator import and_

import firedrake as fd
import numpy as np

import sbm_firedrake as sbm

CIRCLE = sbm.Ball((0.52, 0.47), 0.23, name="body")
SPHERE = sbm.Ball((0.52, 0.47, 0.49), 0.23, name="body")


def square(n, **kwargs):
    return fd.UnitSquareMesh(n, n, quadrilateral=True, **kwargs)


def cube(n, **kwargs):
    return fd.UnitCubeMesh(n, n, n, hexahedral=True, **kwargs)


def mesh_of(kind, n, **kwargs):
    """The unit square or cube, with each kind of cell."""
    if kind in ("triangles", "tetrahedra"):
        make = fd.UnitSquareMesh if kind == "triangles" else fd.UnitCubeMesh
        return make(*[n] * (2 if kind == "triangles" else 3), **kwargs)
    mesh = cube(n, **kwargs) if kind == "hexahedra" else square(n, **kwargs)
    x = mesh.coordinates.dat.data
    if kind == "graded":
        x += 0.1 * np.sin(2 * np.pi * x)
    if kind == "distorted":
        x += 0.04 * np.sin(2 * np.pi * x).prod(axis=1, keepdims=True) * (1, -0.7)
    return mesh


def body_in(mesh):
    return CIRCLE if mesh.geometric_dimension == 2 else SPHERE


def smooth_flow(x):
    u = fd.as_vector([fd.sin(3 * x[0]) * fd.cos(3 * x[1]), -fd.cos(3 * x[0]) * fd.sin(3 * x[1])])
    return u, fd.sin(2 * x[0]) * fd.exp(x[1])


def manufactured(domain, flow, viscosity=1, gradient="regular", **choices):
    """The closed problem whose solution is flow(x), with data on the background mesh."""
    x = fd.SpatialCoordinate(domain.background)
    u, p = flow(x)
    mu = viscosity(x) if callable(viscosity) else viscosity
    force = -fd.div(sbm.forms.stress(u, p, mu, gradient))
    bcs = {(*domain.wetted_walls, *domain.names): sbm.Velocity(u)}
    return sbm.StokesProblem(
        domain, viscosity=mu, body_force=force, bcs=bcs, gradient=gradient, **choices
    )


def flow_errors(solution, flow):
    """The L2 errors of the velocity, and of the pressure up to a constant."""
    u, p = flow(fd.SpatialCoordinate(solution.domain.mesh))
    dx = solution.domain.dx(degree=8)
    mean = fd.Constant(fd.assemble((solution.pressure - p) * dx) / fd.assemble(1 * dx))
    differences = solution.velocity - u, solution.pressure - p - mean
    return np.sqrt([fd.assemble(fd.inner(e, e) * dx) for e in differences])


def rate(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def distance(solution, reference):
    """The larger of the relative distances in velocity and in pressure."""
    pairs = (solution.velocity, reference.velocity), (solution.pressure, reference.pressure)
    return max(fd.errornorm(b, a) / fd.norm(b) for a, b in pairs)


class Channel:
    """A straight one of width 2 and length 4, with 8 cells across, and its ends inside the grid.

    It starts at the origin. The inlet may have a `slant`.
    """

    def __init__(self, angle, slant=0):
        self.along = along = np.array([np.cos(angle), np.sin(angle)])
        self.across = across = np.array([-along[1], along[0]])
        self.mesh = fd.RectangleMesh(26, 26, 6.5, 6.5, quadrilateral=True)
        self.mesh.coordinates.dat.data[:] += 2 * along - (3.21, 3.27)
        sides = (sbm.HalfSpace(n, n, name="wall") for n in (across, -across))
        self.faces = [
            *sides,
            sbm.HalfSpace((0, 0), slant * across - along, name="in"),
            sbm.HalfSpace(4 * along, along, name="out"),
        ]
        self.fluid = reduce(and_, self.faces)

    @cached_property
    def domain(self):
        return sbm.SurrogateDomain(self.mesh, fluid=self.fluid)

    def solve(self, inlet, outlet, gradient="symmetric"):
        bcs = {"in": inlet, "out": outlet}
        return sbm.StokesProblem(self.domain, bcs=bcs, gradient=gradient).solve()

    def flow_rate(self, solution, at):
        heights, weights = np.polynomial.legendre.leggauss(100)
        points = at * self.along + heights[:, None] * self.across
        return weights @ solution.sample(points)[0] @ self.along
