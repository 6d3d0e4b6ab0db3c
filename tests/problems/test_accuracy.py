"""Exact solutions and convergence rates."""

import firedrake as fd
import numpy as np
import pytest
from cases import body_in, flow_errors, manufactured, mesh_of, rate, smooth_flow, square

import sbm_firedrake as sbm


def poisson_error(domain, exact, **choices):
    bcs = {(*domain.wetted_walls, "body"): sbm.Dirichlet(exact)}
    source = -fd.div(fd.grad(exact(fd.SpatialCoordinate(domain.mesh))))
    solution = sbm.PoissonProblem(domain, source=source, bcs=bcs, **choices).solve()
    error = solution.u - exact(fd.SpatialCoordinate(domain.mesh))
    return np.sqrt(fd.assemble(error**2 * domain.dx(degree=8)))


@pytest.mark.parametrize(
    "kind, degree, extension",
    [
        *[(kind, k, "matched") for kind in ("quadrilaterals", "triangles") for k in (1, 2, 3)],
        ("quadrilaterals", 2, "paper"),
        ("distorted", 2, "matched"),
    ],
)
def test_poisson_converges_at_the_optimal_rate(kind, degree, extension):
    sizes = 16, 32, 64
    errors = [
        poisson_error(
            sbm.SurrogateDomain(mesh_of(kind, n), fluid=sbm.Ball((0.5, 0.5), 0.43, name="body")),
            lambda x: fd.exp(x[0]) * fd.sin(3 * x[1]),
            degree=degree,
            extension=extension,
        )
        for n in sizes
    ]
    assert rate(sizes, errors) > degree + 0.8


# A pressure of degree m limits the velocity to order m + 2, and itself to m + 1.
@pytest.mark.parametrize(
    "kind, element, gradient, orders",
    [
        ("quadrilaterals", "Q2/Q1", "regular", (3, 2)),
        ("quadrilaterals", "Q2/Q1", "symmetric", (3, 2)),
        ("quadrilaterals", "Q3/Q2", "regular", (4, 3)),
        ("quadrilaterals", "Q2/DG0", "regular", (2, 1)),
        ("quadrilaterals", "Q3/DG1", "regular", (3, 2)),
        ("graded", "Q2/Q1", "regular", (3, 2)),
        ("triangles", "P2/P1", "regular", (3, 2)),
        ("triangles", "P3/P2", "regular", (4, 3)),
    ],
)
def test_stokes_converges_at_the_optimal_rate(kind, element, gradient, orders):
    assert (stokes_rates(kind, element=element, gradient=gradient) > np.array(orders) - 0.25).all()


def test_a_viscosity_can_vary():
    rates = stokes_rates(
        "quadrilaterals", viscosity=lambda x: fd.exp(2 * x[0]), gradient="symmetric"
    )
    assert (rates > (2.75, 1.75)).all()


def stokes_rates(kind, **choices):
    """The error's constant depends on how the circle cuts the cells, so average over positions."""
    sizes, rng = (24, 48, 96), np.random.default_rng(0)
    circles = [sbm.Ball(centre, 0.23, name="body") for centre in rng.uniform(0.4, 0.6, (3, 2))]

    def errors(mesh, circle):
        problem = manufactured(sbm.SurrogateDomain(mesh, solid=circle), smooth_flow, **choices)
        return flow_errors(problem.solve(options="-ksp_rtol 1e-10"), smooth_flow)

    meshes = [mesh_of(kind, n) for n in sizes]
    return rate(sizes, [np.mean([errors(m, circle) for circle in circles], axis=0) for m in meshes])


def polynomial_flow(k, m):
    def flow(x):
        s = x[0] + 2 * x[1] - (x[2] if len(x) == 3 else 0)
        u = [2 * s**k + x[1] ** k, 1 - s**k + x[0], x[0] * x[1]][: len(x)]
        return fd.as_vector(u), (s + 1) ** m

    return flow


@pytest.mark.parametrize(
    "kind, element, choices",
    [
        *[("quadrilaterals", element, {}) for element in ("Q2/Q1", "Q3/Q2", "Q2/DG0", "Q3/DG1")],
        ("quadrilaterals", "Q2/Q1", {"extension": "paper", "gradient": "symmetric"}),
        ("quadrilaterals", "Q3/Q2", {"extension": "paper"}),
        ("quadrilaterals", "Q2/Q1", {"shift_degree": 1}),
        ("distorted", "Q2/Q1", {}),
        ("triangles", "P3/P2", {}),
        ("hexahedra", "Q2/Q1", {}),
        ("hexahedra", "Q3/DG1", {}),
        ("tetrahedra", "P2/P1", {}),
    ],
    ids=str,
)
def test_a_polynomial_flow_is_reproduced(kind, element, choices):
    mesh = mesh_of(kind, 5 if kind.endswith("hedra") else 9)
    flow = polynomial_flow(int(element[1]), int(element[-1]))
    domain = sbm.SurrogateDomain(mesh, solid=body_in(mesh))
    solution = manufactured(domain, flow, element=element, **choices).solve("direct")
    assert flow_errors(solution, flow).max() < 1e-8


@pytest.mark.parametrize(
    "shape",
    [
        {"solid": sbm.Ball((0.5, 0.05), 0.3, name="body")},
        {"solid": sbm.Box((0.25, 0.25), (0.5, 0.75), name="body")},
        {"solid": sbm.HalfSpace((0, 0.25), (0, 1), name="body")},
        {"fluid": (sbm.Ball((0.5, 0.5), 0.47) - sbm.Ball((0.8, 0.5), 0.3)).named("body")},
    ],
    ids=["across a wall", "on grid lines", "half-space", "crescent"],
)
def test_a_polynomial_flow_is_reproduced_around_other_shapes(shape):
    flow = polynomial_flow(2, 1)
    solution = manufactured(sbm.SurrogateDomain(square(12), **shape), flow).solve("direct")
    assert flow_errors(solution, flow).max() < 1e-8


@pytest.mark.parametrize("element", ["Q2/Q1", "Q3/Q2"])
def test_accuracy_does_not_depend_on_luck(element):
    mesh, errors = square(16), []
    for centre in np.random.default_rng(0).uniform(0.4, 0.6, (24, 2)):
        domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball(centre, 0.23, name="body"))
        solution = manufactured(domain, smooth_flow, element=element).solve()
        errors.append(flow_errors(solution, smooth_flow)[0])
    assert max(errors) < 2.5 * np.median(errors)


def test_each_body_gets_its_own_condition():
    """Couette flow between a spinning shaft and a housing at rest."""
    shaft, housing = sbm.Ball((0.5, 0.5), 0.2, name="shaft"), sbm.Ball((0.5, 0.5), 0.45)

    def spin(x):
        return fd.as_vector([0.5 - x[1], x[0] - 0.5])

    def couette(x):
        return spin(x) * (0.45**2 / spin(x) ** 2 - 1) / (0.45**2 / 0.2**2 - 1), 0

    domain = sbm.SurrogateDomain(square(48), fluid=housing - shaft)
    solution = sbm.StokesProblem(domain, bcs={"shaft": sbm.Velocity(spin)}).solve()
    assert flow_errors(solution, couette)[0] < 2e-3 * fd.norm(solution.velocity)
    assert abs(fd.assemble(solution.pressure * domain.dx)) < 1e-12
