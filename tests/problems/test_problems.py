"""Data, conditions, the public forms, and bad input."""

import firedrake as fd
import numpy as np
import pytest
from cases import CIRCLE, distance, square

import sbm_firedrake as sbm

WALLS = {(3, 4): sbm.NoSlip()}


@pytest.fixture(scope="module")
def domain():
    return sbm.SurrogateDomain(square(12), solid=CIRCLE)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("form", ["tuple", "expression", "function", "active function"])
def test_every_form_of_data_gives_the_same_flow(domain, form):
    def field(x):
        return fd.as_vector([x[1] ** 2, 1 - x[0]])

    def solve(data):
        bcs = {(3, "body"): sbm.Velocity(data)}
        return sbm.StokesProblem(domain, body_force=data, bcs=bcs).solve("direct")

    mesh = domain.mesh if form == "active function" else domain.background
    data = field(fd.SpatialCoordinate(mesh))
    if form.endswith("function"):
        data = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 3)).interpolate(data)
    if form == "tuple":
        data = data[0], data[1]
    assert distance(solve(data), solve(field)) < 1e-9


def test_a_problem_follows_its_constants(domain):
    viscosity = fd.Constant(1)
    problem = sbm.StokesProblem(domain, viscosity=viscosity, body_force=(1, 0), bcs=WALLS)
    before = fd.norm(problem.solve().velocity)
    viscosity.assign(4)
    assert np.isclose(fd.norm(problem.solve().velocity), before / 4)
    viscosity.assign(-1)
    with pytest.raises(sbm.InputError, match="viscosity is as low as -1"):
        problem.solve()


def test_a_new_radius_position_or_viscosity_compiles_nothing(compilations):
    def solve(centre, radius, viscosity):
        def phi(x):
            return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2 - radius**2

        spin = sbm.Velocity(lambda x: fd.as_vector([centre[1] - x[1], x[0] - centre[0]]))
        domain = sbm.SurrogateDomain(square(12), solid=sbm.LevelSet(phi, name="body"))
        bcs = {"body": spin, "on_boundary": sbm.NoSlip()}
        sbm.StokesProblem(domain, viscosity=viscosity, bcs=bcs).solve()

    solve((0.5, 0.45), 0.2, 1)
    compilations.clear()
    solve((0.43, 0.56), 0.25, 0.003)
    solve((0.51, 0.51), 0.17, 70.0)
    assert not compilations


def test_the_public_terms_make_up_the_problem(domain):
    """A user's own form, with Firedrake's own solver."""
    bcs = {**WALLS, "body": sbm.Velocity((0, 1))}
    problem = sbm.StokesProblem(domain, viscosity=2, body_force=(1, 0), bcs=bcs)
    method, forms = problem.discretisation, sbm.forms
    w = fd.Function(problem.space)
    (u, p), (v, q) = fd.split(w), fd.TestFunctions(problem.space)
    mismatch = forms.taylor(u, domain.shift(2), 2) - fd.Constant((0, 1))
    own = (fd.inner(forms.stress(u, p, 2), fd.grad(v)) - q * fd.div(u) - v[0]) * method.dx
    own += (
        forms.consistency(forms.stress(u, p, 2), v, method.normal)
        + forms.adjoint_consistency(forms.stress(v, q, 2), mismatch, method.normal)
        + forms.penalty(mismatch, method.extend_test(v), 2 * method.alpha)
    ) * method.ds
    expected = problem.solve("direct")
    for residual in (own, problem.residual(w)):
        fd.solve(residual == 0, w.zero(), bcs=problem.dirichlet_bcs())
        assert fd.errornorm(expected.velocity, w.sub(0)) < 1e-9


def test_the_poisson_residual_has_the_same_solution(domain):
    problem = sbm.PoissonProblem(domain, source=1, bcs={1: sbm.Dirichlet(2)})
    u = fd.Function(problem.space)
    fd.solve(problem.residual(u) == 0, u, bcs=problem.dirichlet_bcs())
    assert fd.errornorm(problem.solve().u, u) < 1e-9


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"viscosity": 0}, "viscosity is as low as 0"),
        ({"viscosity": float("nan")}, "viscosity holds"),
        ({"viscosity": lambda x: x[0] - 0.5}, "above zero"),
        ({"element": "Q1/Q1"}, "'Q2/Q1', 'Q3/Q2', 'Q2/DG0', 'Q3/DG1'"),
        ({"element": "P2/P1"}, "quadrilateral mesh"),
        ({"gradient": "skew"}, "'regular', 'symmetric'"),
        ({"extension": "taylor"}, "'matched', 'paper'"),
        ({"penalty": -5}, "penalty"),
        ({"body_force": (1, 0, 0)}, "vector of 2 components"),
        ({"body_force": "down"}, "Give a number"),
        ({"body_force": lambda x: (fd.sqrt(-x[0]), 0)}, "NaN"),
        ({"bcs": {7: sbm.NoSlip()}}, "marker 7. Use one of: 1, 2, 3, 4"),
        ({"bcs": {"ball": sbm.NoSlip()}}, "name 'ball'. Use one of: 'body'"),
        ({"bcs": {**WALLS, 4: sbm.Velocity((1, 0))}}, "4 has two conditions"),
        ({"bcs": {1: sbm.Velocity(fd.FacetNormal(square(1)))}}, "FacetNormal"),
        ({"bcs": {1: sbm.Dirichlet(0)}}, "NoSlip"),
        ({"bcs": {1: sbm.NoSlip}}, "NoSlip\\(\\)"),
        ({"bcs": [sbm.NoSlip()]}, "Give a dict"),
        ({"bcs": {(2, 3, 4): sbm.NoSlip(), 1: sbm.Velocity((1, 0))}}, "net inflow of 1 "),
        ({"bcs": {(1, 2, 3, 4): sbm.NoSlip(), "body": sbm.Velocity(lambda x: x)}}, "net inflow"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_problems_are_refused(domain, arguments, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.StokesProblem(domain, **arguments).solve()


def test_an_unknown_solver_lists_the_known_ones(domain):
    with pytest.raises(sbm.InputError, match="'block', 'direct'"):
        sbm.StokesProblem(domain).solve("fast")


def test_a_body_cannot_get_two_conditions_through_two_names():
    domain = sbm.SurrogateDomain(square(8), solid=(CIRCLE | sbm.Ball((0, 0), 0.2)).named("all"))
    with pytest.raises(sbm.InputError, match="'all' and 'body' name the same boundary"):
        sbm.StokesProblem(domain, bcs={"all": sbm.NoSlip(), "body": sbm.Velocity((1, 0))})


@pytest.mark.filterwarnings("ignore:The shape's boundary misses")
@pytest.mark.parametrize("kind", [sbm.StokesProblem, sbm.PoissonProblem])
def test_a_problem_needs_a_condition_somewhere(kind):
    with pytest.raises(sbm.InputError, match="No boundary has a"):
        kind(sbm.SurrogateDomain(square(4), solid=sbm.Ball((5, 5), 1)))


def test_an_inlet_that_the_solid_covers_is_reported():
    domain = sbm.SurrogateDomain(square(8), fluid=sbm.Box((0, 0.2), (2, 0.8)))
    with pytest.warns(sbm.ResolutionWarning, match="boundary 1"):
        sbm.StokesProblem(domain, bcs={1: sbm.Velocity((1, 0))})
