import subprocess
import sys

import firedrake as fd
import paper
import pytest
from cases import CIRCLE, distance, square

import sbm_firedrake as sbm


@pytest.fixture(scope="module")
def problem():
    return paper.problem(paper.domain(2, 4))


@pytest.fixture(scope="module")
def direct(problem):
    return problem.solve("direct")


@pytest.mark.parametrize("length, viscosity", [(1, 1), (1e-6, 1e-5), (1e-6, 1e6), (1e3, 1e-5)])
@pytest.mark.parametrize("element", ["Q2/Q1", "Q3/Q2"])
@pytest.mark.parametrize("drive", ["force", "body"])
def test_the_default_solve_is_accurate_in_any_units(length, viscosity, element, drive):
    def solve(length, viscosity, solver):
        mesh = fd.SquareMesh(24, 24, length, quadrilateral=True)
        ball = sbm.Ball(length * CIRCLE.centre, length * CIRCLE.radius, name="body")
        data = {"body_force": (viscosity / length**2, 0), "bcs": {(3, 4): sbm.NoSlip()}}
        if drive == "body":
            data = {"bcs": {"on_boundary": sbm.NoSlip(), "body": sbm.Velocity((1, 0))}}
        domain = sbm.SurrogateDomain(mesh, solid=ball)
        return sbm.StokesProblem(domain, element=element, viscosity=viscosity, **data).solve(solver)

    # The direct solve in unit lengths is the reference for both.
    reference = solve(1, 1, "direct")
    for solver in (None, "direct", "multigrid"):
        solution = solve(length, viscosity, solver)
        for ours, theirs in (
            (solution.velocity.dat.data_ro, reference.velocity.dat.data_ro),
            (solution.pressure.dat.data_ro * length / viscosity, reference.pressure.dat.data_ro),
        ):
            assert abs(ours - theirs).max() < 1e-5 * abs(theirs).max()


def test_tiny_entries_are_not_taken_for_zero_pivots():
    mesh = fd.SquareMesh(12, 12, 1e-6, quadrilateral=True)
    domain = sbm.SurrogateDomain(mesh, solid=CIRCLE.scaled(1e-6))
    bcs = {1: sbm.Velocity((1, 0)), (3, 4): sbm.Slip()}
    solution = sbm.StokesProblem(domain, viscosity=1e-16, bcs=bcs).solve()
    assert solution.flux(2) == pytest.approx(1e-6, rel=1e-2)


def test_the_papers_family_is_an_options_string_away(problem, direct):
    counts = {}
    for kind in ("diag", "lower", "upper", "full"):
        solution = problem.solve("block", f"-pc_fieldsplit_schur_fact_type {kind}")
        assert distance(solution, direct) < 1e-5
        counts[kind] = solution.iterations
    assert counts["diag"] > 1.5 * counts["upper"]


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type gmres -ksp_rtol 1e-9",
        "-fieldsplit_1_pc_type jacobi -fieldsplit_1_ksp_type cg -fieldsplit_1_ksp_max_it 3",
        "-fieldsplit_1_pc_type ilu",
        {"fieldsplit_0": {"pc_factor_mat_solver_type": "petsc"}},
        {"mat_type": "aij", "ksp_type": "preonly", "pc_type": "lu"},
        {"fieldsplit_1": {"pc_type": "python", "pc_python_type": "firedrake.MassInvPC"}},
    ],
    ids=str,
)
def test_options_override_the_preset(problem, direct, options):
    assert distance(problem.solve("block", options), direct) < 1e-5


def test_options_do_not_outlast_their_solve(problem):
    loose = problem.solve(options="-ksp_rtol 1e-2").iterations
    assert problem.solve().iterations > 2 * loose


def test_options_work_on_the_command_line(tmp_path):
    script = f"import sys; sys.path[:0] = {sys.path}; import paper\n"
    script += "paper.problem(paper.domain(1, 3)).solve(options='-ksp_max_it 99')"
    (tmp_path / "run.py").write_text(script)
    run = [sys.executable, tmp_path / "run.py", "-ksp_max_it", "2"]
    assert "after 2 iterations" in subprocess.run(run, capture_output=True, text=True).stderr


def test_a_mistyped_option_is_reported(problem):
    with pytest.warns(UserWarning, match="did not use these options: -ksp_rtoll 1e-3\\."):
        problem.solve(options="-ksp_rtoll 1e-3 -ksp_max_it 200")
    with pytest.raises(sbm.InputError, match="gmress"):
        problem.solve(options="-ksp_type gmress")
    with pytest.raises(sbm.InputError, match="'ksp_monitor' in the options belongs to no option"):
        problem.solve(options="-ksp_rtol 1e-3 ksp_monitor")


@pytest.mark.parametrize(
    "options, reason",
    [("-ksp_max_it 3", "DIVERGED_MAX_IT"), ("-ksp_type preonly", "true residual")],
)
def test_an_unconverged_solve_raises(problem, options, reason):
    with pytest.raises(fd.ConvergenceError, match=reason):
        problem.solve(options=options)


@pytest.mark.parametrize("element", ["Q2/Q1", "Q2/DG0"])
@pytest.mark.parametrize("solver", ["block", "direct"])
def test_each_enclosure_has_its_own_pressure_level(element, solver):
    """A plate splits a closed box, and only the upper half is driven."""
    domain = sbm.SurrogateDomain(square(16), solid=sbm.Box((-1, 0.42), (2, 0.53)))
    bcs = {(1, 2, 3): sbm.NoSlip(), 4: sbm.Velocity((1, 0))}
    solution = sbm.StokesProblem(domain, element=element, bcs=bcs).solve(solver)
    below = fd.conditional(fd.SpatialCoordinate(domain.mesh)[1] < 0.5, 1, 0)
    assert fd.assemble(below * (solution.velocity**2 + solution.pressure**2) * domain.dx) < 1e-16
    assert abs(fd.assemble(solution.pressure * domain.dx)) < 1e-9
    assert fd.norm(solution.velocity) > 0.1


def test_no_load_gives_no_flow():
    solution = sbm.StokesProblem(sbm.SurrogateDomain(square(8), solid=CIRCLE)).solve()
    assert fd.norm(solution.velocity) == 0
