"""Slip, traction, Neumann and Robin conditions on a shape."""

import firedrake as fd
import numpy as np
import pytest
import reference
from cases import CIRCLE, SPHERE, flow_errors, mesh_of, rate, smooth_flow, square

import sbm_firedrake as sbm

SIZES = (16, 32, 64)


def poisson_error(mesh, a):
    """The shape has a Robin condition, and so has wall 1. Wall 2 has a Neumann condition."""
    x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    u = fd.sin(3 * x[0]) * fd.exp(x[1]) * fd.cos(x[len(x) - 1])
    slope, shape = fd.dot(fd.grad(u), n), CIRCLE if len(x) == 2 else SPHERE
    domain = sbm.SurrogateDomain(mesh, solid=shape)
    bcs = {
        "body": sbm.Robin(a, slope + fd.Constant(a) * u) if a else sbm.Neumann(slope),
        1: sbm.Robin(2, slope + 2 * u),
        2: sbm.Neumann(slope),
        domain.walls[2:]: sbm.Dirichlet(u),
    }
    found = sbm.PoissonProblem(domain, source=-fd.div(fd.grad(u)), bcs=bcs).solve().u
    exact = fd.replace(u, {x: fd.SpatialCoordinate(domain.mesh)})
    return fd.assemble((found - exact) ** 2 * domain.dx(degree=6)) ** 0.5


@pytest.mark.parametrize("a", [0, 3, 1e6])
def test_neumann_and_robin_keep_the_order(a):
    assert rate(SIZES, [poisson_error(square(n), a) for n in SIZES]) > 2.7


def test_neumann_keeps_the_order_in_3d():
    sizes = 8, 16
    assert rate(sizes, [poisson_error(mesh_of("hexahedra", n), 0) for n in sizes]) > 2.7


def sliding_flow(length):
    """It slips on CIRCLE."""
    curvature = fd.Constant((1 / CIRCLE.radius + (1 / length if length else 0)) / 2)

    def flow(x):
        arm = x - fd.Constant(CIRCLE.centre)
        s = fd.sqrt(fd.dot(arm, arm)) - CIRCLE.radius
        stream = (s + curvature * s**2) * (1 + arm[0] * arm[1] / fd.dot(arm, arm))
        return fd.perp(fd.grad(stream)), smooth_flow(x)[1]

    return flow


def with_condition(mesh, flow, condition):
    u, p = flow(fd.SpatialCoordinate(mesh))
    stress = sbm.forms.stress(u, p, 1, "symmetric")
    bcs = {"on_boundary": sbm.Velocity(u), "body": condition(stress * fd.FacetNormal(mesh))}
    domain = sbm.SurrogateDomain(mesh, solid=CIRCLE)
    return sbm.StokesProblem(domain, body_force=-fd.div(stress), bcs=bcs, gradient="symmetric")


@pytest.mark.parametrize("length", [None, 0.1])
def test_slip_keeps_the_order(length):
    flow = sliding_flow(length)
    problems = (with_condition(square(n), flow, lambda t: sbm.Slip(length)) for n in SIZES)
    velocity, pressure = np.transpose([flow_errors(problem.solve(), flow) for problem in problems])
    assert rate(SIZES, velocity) > 2.7 and rate(SIZES, pressure) > 1.7


def test_traction_keeps_the_order():
    solutions = [with_condition(square(n), smooth_flow, sbm.Traction).solve() for n in SIZES]
    velocity, pressure = np.transpose([flow_errors(found, smooth_flow) for found in solutions])
    assert rate(SIZES, velocity) > 2.7 and rate(SIZES, pressure) > 1.7


def couette(condition, n=32, **kwargs):
    """A housing of radius one spins around a shaft of radius 0.4."""
    spin = sbm.Velocity(lambda x: (-x[1], x[0]))
    bcs = {"housing": spin, "body": condition}
    return sbm.StokesProblem(reference.housed(n, **kwargs), bcs=bcs, gradient="symmetric")


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("length", [1e-6, 0.02, 0.3])
def test_the_torque_on_a_shaft_that_slips_in_a_housing_that_does_not(length):
    exact = 4 * np.pi / (1 / 0.4**2 + 2 * length / 0.4**3 - 1)
    solution = couette(sbm.Slip(length)).solve()
    assert solution.torque("body") == pytest.approx(exact, rel=1e-2)
    error = abs(solution.torque("body", corrected=True) - exact)
    assert error < min(5e-4 * exact, solution.torque_error("body"))


def test_a_wall_with_a_slip_length_carries_the_exact_flow():
    with pytest.warns(sbm.ResolutionWarning, match="misses the mesh"):
        domain = sbm.SurrogateDomain(square(4), solid=sbm.Ball((5, 5), 1))
    problem = sbm.StokesProblem(domain, body_force=(1, 0), bcs={(3, 4): sbm.Slip(0.25)})
    assert problem.solve().flux(2) == pytest.approx(1 / 12 + 0.25 / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"bcs": {"body": sbm.Slip(), 1: sbm.NoSlip()}, "gradient": "regular"}, "symmetric"),
        (
            {"bcs": {"body": sbm.Traction((1, 0)), 1: sbm.NoSlip()}, "gradient": "regular"},
            "symmetric",
        ),
        ({"bcs": {"body": sbm.Slip(-0.1)}}, "slip length on 'body'"),
        ({"bcs": {1: sbm.Slip(lambda x: x[1] - 0.5)}}, "slip length on 1"),
        ({"bcs": {"body": sbm.Slip()}}, "slide or spin"),
    ],
)
def test_bad_flow_conditions(choices, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.StokesProblem(
            sbm.SurrogateDomain(square(8), solid=CIRCLE), **{"gradient": "symmetric"} | choices
        )


@pytest.mark.parametrize(
    ("condition", "message"), [(sbm.Neumann(1), "not unique"), (sbm.Robin(-1, 0), "as low as -1")]
)
def test_bad_poisson_conditions(condition, message):
    with pytest.raises(sbm.InputError, match=message):
        domain = sbm.SurrogateDomain(square(8), solid=CIRCLE)
        sbm.PoissonProblem(domain, bcs={"body": condition}).solve()
