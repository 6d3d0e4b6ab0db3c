"""The ghost penalty on the pressure, which keeps cubics stable."""

import firedrake as fd
import numpy as np
import paper
import pytest
from cases import CIRCLE, Channel, distance, flow_errors, manufactured, mesh_of, smooth_flow, square
from mpi4py import MPI

import sbm_firedrake as sbm


@pytest.fixture
def domain():
    return sbm.SurrogateDomain(square(12), solid=CIRCLE)


@pytest.mark.parametrize("kind", ["quadrilaterals", "triangles"])
def test_the_form_measures_a_kink(kind):
    """|x − ½| has one kink, of 2. It crosses the cells on the boundary, for a length of 1/8."""
    domain = sbm.SurrogateDomain(mesh_of(kind, 8), solid=sbm.HalfSpace((0, 0.3), (0, 1)))
    problem = sbm.StokesProblem(domain, element="Q3/Q2", ghost_penalty=0.5)
    p = fd.Function(problem.space[1].collapse())
    p.interpolate(abs(fd.SpatialCoordinate(domain.mesh)[0] - 0.5))
    h = (1 if kind == "quadrilaterals" else 2 / 3) / 8
    found = fd.assemble(sbm.forms.ghost_form(p, p, problem.discretisation, fd.Constant(4)))
    assert found == pytest.approx(0.5 * h**3 / 4 * 2**2 / 8)


def test_it_is_on_only_for_matched_cubics(domain):
    def chosen(**choices):
        return sbm.StokesProblem(domain, **choices).ghost_penalty

    assert chosen(element="Q3/Q2") > 0
    assert chosen() == chosen(element="Q3/DG1") == chosen(element="Q3/Q2", extension="paper") == 0
    for choices in ({"ghost_penalty": -1}, {"ghost_penalty": "a"}, {"ghost_penalty": np.nan}):
        with pytest.raises(sbm.InputError, match="ghost_penalty"):
            chosen(**choices)
    with pytest.raises(sbm.InputError, match="continuous pressure"):
        chosen(element="Q3/DG1", ghost_penalty=0.1)


def test_it_mends_the_worst_placements():
    mesh, errors = square(16), []
    for centre in np.random.default_rng(5).uniform(0.4, 0.6, (10, 2)):
        domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball(centre, 0.23, name="body"))
        problems = (
            manufactured(domain, smooth_flow, element="Q3/Q2", ghost_penalty=g) for g in (0, None)
        )
        errors.append([flow_errors(problem.solve(), smooth_flow) for problem in problems])
    plain, stable = np.max(errors, axis=0)
    assert (stable < plain).all()


@pytest.mark.parametrize("penalty", [None, 1])
def test_multigrid_takes_few_iterations(penalty):
    problem = paper.problem(paper.domain(2, 5), element="Q3/Q2", ghost_penalty=penalty)
    assert problem.solve("multigrid").iterations <= (100 if penalty else 50)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("walls", [(3, 4), "on_boundary"])
def test_all_solvers_and_the_residual_agree(domain, walls):
    choices = {"element": "Q3/Q2", "body_force": lambda x: (x[1] ** 2, 0)}
    problem = sbm.StokesProblem(domain, bcs={walls: sbm.NoSlip()}, **choices)
    exact = problem.solve("direct")
    assert max(distance(problem.solve(name), exact) for name in ("block", "multigrid")) < 1e-5
    if walls != "on_boundary":
        w = fd.Function(problem.space)
        for part, field in zip(w.subfunctions, (exact.velocity, exact.pressure), strict=True):
            part.dat.data[:] = field.dat.data_ro
        left = fd.assemble(problem.residual(w), bcs=problem.dirichlet_bcs())
        assert max(part.norm for part in left.dat) < 1e-11


@pytest.mark.parallel([1, 3])
def test_units_and_ranks_change_nothing():
    def drag(length, viscosity, comm):
        mesh = square(12, comm=comm)
        mesh.coordinates.dat.data[:] *= length
        solid = sbm.Ball((0.27 * length, 0.3 * length), 0.15 * length, name="body")
        bcs = {3: sbm.NoSlip(), 4: sbm.Velocity((1, 0))}
        problem = sbm.StokesProblem(
            sbm.SurrogateDomain(mesh, solid=solid), element="Q3/Q2", viscosity=viscosity, bcs=bcs
        )
        return problem.solve("direct").force("body") / viscosity

    assert drag(1e-4, 300, MPI.COMM_WORLD) == pytest.approx(drag(1, 1, MPI.COMM_SELF), rel=1e-7)


def test_a_free_body_moves_as_the_resistance_says():
    domain = sbm.SurrogateDomain(square(24), solid=CIRCLE)
    bcs = {"on_boundary": sbm.NoSlip(), "body": sbm.FreeBody(force=(1, 0))}
    problem = sbm.StokesProblem(domain, element="Q3/Q2", bcs=bcs)
    matrix = sbm.resistance(domain, "body", element="Q3/Q2", bcs={"on_boundary": sbm.NoSlip()})
    expected = np.linalg.solve(matrix.matrix, (1, 0, 0))[:2]
    for solver in ("direct", "multigrid"):
        found = problem.solve(solver).motion("body")[0]
        assert np.linalg.norm(found - expected) < 1e-4 * expected[0]


def test_a_uniform_inflow_arrives_in_few_iterations():
    channel = Channel(angle=0.75)
    bcs = {"in": sbm.Velocity(tuple(channel.along)), "out": sbm.Pressure(0)}
    solution = sbm.StokesProblem(channel.domain, element="Q3/Q2", bcs=bcs).solve("block")
    assert solution.iterations <= 70
    assert channel.flow_rate(solution, at=3) == pytest.approx(2, rel=1e-5)
