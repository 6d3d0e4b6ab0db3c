"""The default solver goes on where its first preconditioner fails."""

import pytest
from cases import CIRCLE, distance, square
from firedrake import Constant, errornorm

import sbm_firedrake as sbm
from sbm_firedrake.problems import base
from sbm_firedrake.solvers import presets

WALLS = {(3, 4): sbm.NoSlip()}


@pytest.fixture
def domain():
    return sbm.SurrogateDomain(square(16), solid=CIRCLE)


@pytest.fixture
def broken_cycle(monkeypatch):
    """Multigrid is the default at any size, and its cycle is the identity."""
    monkeypatch.setitem(base.MULTIGRID_FROM, 2, 0)
    monkeypatch.setitem(base.DIRECT_UNTIL, 2, 0)
    monkeypatch.setattr(sbm.MultigridPC, "apply", lambda self, pc, load, x: load.copy(x))
    for known in (presets.STOKES, presets.FREE_BODIES, presets.POISSON):
        monkeypatch.setitem(known["multigrid"], "ksp_max_it", 40)


@pytest.mark.parallel([1, 3])
def test_a_factorisation_follows_exact_blocks(domain, monkeypatch):
    monkeypatch.setitem(presets.STOKES["block"], "ksp_max_it", 5)
    problem = sbm.StokesProblem(domain, body_force=(1, 0), bcs=WALLS)
    with pytest.raises(sbm.ConvergenceError):
        problem.solve("block")
    with pytest.warns(UserWarning, match='DIVERGED.* goes on with .*"direct"'):
        solution = problem.solve()
    assert distance(solution, problem.solve("direct")) < 1e-8


@pytest.mark.parametrize("free", [False, True])
def test_exact_blocks_follow_multigrid(broken_cycle, domain, free):
    bcs = WALLS | ({"body": sbm.FreeBody()} if free else {})
    problem = sbm.StokesProblem(domain, body_force=(1, 0), bcs=bcs)
    with pytest.warns(UserWarning, match='goes on with .*"block"'):
        assert distance(problem.solve(), problem.solve("direct")) < 1e-5
    for choice in ({"solver": "multigrid"}, {"options": "-ksp_max_it 30"}):
        with pytest.raises(sbm.ConvergenceError):
            problem.solve(**choice)


@pytest.mark.parallel([1, 3])
def test_inner_iterations_follow_if_no_factors_fit(broken_cycle, domain, monkeypatch):
    problem = sbm.StokesProblem(domain, body_force=(1, 0), bcs=WALLS)
    exact = problem.solve("direct")
    monkeypatch.setenv("SBM_MEMORY_GIB", "0.001")
    with pytest.warns(UserWarning, match="goes on with inner iterations"):
        assert distance(problem.solve(), exact) < 1e-5


def test_poisson(broken_cycle, domain):
    problem = sbm.PoissonProblem(domain, source=1)
    with pytest.warns(UserWarning, match="goes on with"):
        assert errornorm(problem.solve().u, problem.solve("direct").u) < 1e-9


def test_inertia(broken_cycle, domain, monkeypatch):
    monkeypatch.setitem(presets.UPPER_SCHUR, "ksp_max_it", 30)
    problem = sbm.NavierStokesProblem(domain, body_force=(1, 0), bcs=WALLS)
    with pytest.warns(UserWarning, match="DIVERGED_LINEAR_SOLVE.* goes on with"):
        assert distance(problem.solve(), problem.solve("direct")) < 1e-5
    with pytest.warns(UserWarning, match="goes on with"):
        *_, (_, stepped) = problem.evolve(0.1, 0.2)
    *_, (_, exact) = problem.evolve(0.1, 0.2, solver="direct")
    assert distance(stepped, exact) < 1e-3


def test_a_late_fallback_keeps_the_data_of_the_solve(broken_cycle, domain):
    viscosity = Constant(1)
    problem = sbm.StokesProblem(domain, viscosity=viscosity, body_force=(1, 0), bcs=WALLS)
    exact, solve = problem.solve("direct"), problem.prepare(None, None, "scaled")
    viscosity.assign(7)
    with pytest.warns(UserWarning, match="goes on with"):
        assert distance(solve(problem.load(freeze=True)), exact) < 1e-5
