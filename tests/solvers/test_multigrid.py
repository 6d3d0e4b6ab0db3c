import gc

import firedrake as fd
import numpy as np
import paper
import problems
import pytest
from cases import CIRCLE, distance, square

import sbm_firedrake as sbm
from sbm_firedrake.domain.nodal import node_positions
from sbm_firedrake.solvers import box_kernel, boxes, multigrid
from sbm_firedrake.solvers.subspace import Operator, matrix_rows
from sbm_firedrake.studies import grids


@pytest.mark.parametrize(
    "element, gradient", [("Q2/Q1", "regular"), ("Q2/Q1", "symmetric"), ("Q3/Q2", "regular")]
)
def test_multigrid_is_close_to_exact_blocks_on_stretched_cells(element, gradient):
    for level in (4, 6):
        problem = paper.problem(paper.domain(2, level), element=element, gradient=gradient)
        solution, exact = problem.solve("multigrid"), problem.solve("block")
        assert solution.iterations <= 1.5 * exact.iterations
        assert distance(solution, exact) < 1e-5


def test_iterations_do_not_grow_in_3d():
    domains = (sbm.SurrogateDomain(problems.cube(n), solid=problems.two_balls()) for n in (12, 18))
    coarse, fine = (problems.duct_flow(domain).solve().iterations for domain in domains)
    assert fine <= min(50, 1.25 * coarse)


@pytest.mark.parallel([1, 3])
@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
@pytest.mark.parametrize("walls", [problems.SIDES, "on_boundary"])
def test_a_dense_packing(walls):
    domain = sbm.SurrogateDomain(problems.cube(14), solid=problems.fifty_balls())
    stirring = {"body_force": lambda x: (x[1], 0, 0), "bcs": {walls: sbm.NoSlip()}}
    problem = sbm.StokesProblem(domain, **stirring)
    solution = problem.solve("multigrid")
    assert solution.iterations <= 50
    assert distance(solution, problem.solve("direct")) < 1e-5


@pytest.mark.parametrize("solver", ["multigrid", "shy-patch"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_poisson(solver, degree):
    domain = sbm.SurrogateDomain(fd.MeshHierarchy(square(6), 3)[-1], solid=CIRCLE)
    problem = sbm.PoissonProblem(domain, degree=degree, source=1, bcs={1: sbm.Dirichlet(1)})
    solution = problem.solve(solver)
    assert solution.iterations <= 20
    assert fd.errornorm(problem.solve("direct").u, solution.u) < 1e-7


def test_the_parts_take_options():
    problem = paper.problem(paper.domain(1, 5))
    weak = problem.solve("multigrid", "-fieldsplit_0_mg_coarse_pc_type jacobi")
    assert weak.iterations > 1.3 * problem.solve("multigrid").iterations


def test_a_bad_preconditioner_cannot_pass_for_convergence():
    """ILU on the band is unstable, so the starting residual is huge."""
    problem = problems.duct_flow(sbm.SurrogateDomain(problems.cube(10), solid=problems.two_balls()))
    with pytest.raises(sbm.ConvergenceError):
        problem.solve("multigrid", "-fieldsplit_0_mg_band_pc_type ilu -ksp_max_it 15")


def test_the_preconditioner_works_in_firedrakes_own_solver():
    problem = sbm.PoissonProblem(paper.domain(1, 5), source=1, bcs={3: sbm.Dirichlet(1)})
    u = fd.Function(problem.space)
    parameters = {"snes_type": "ksponly", "ksp_type": "gmres", "ksp_rtol": 1e-11, "ksp_max_it": 25}
    parameters |= {"pc_type": "python", "pc_python_type": "sbm_firedrake.MultigridPC"}
    fd.solve(problem.residual(u) == 0, u, problem.dirichlet_bcs(), solver_parameters=parameters)
    assert fd.errornorm(problem.solve().u, u) < 1e-6


@pytest.fixture
def graded_domain(monkeypatch):
    """The ball is in a corner, so that some rank has none of its boundary. An axis is mirrored."""
    monkeypatch.setattr(boxes, "LEAST_ROWS", 0)
    mesh = problems.cube(7)
    x = mesh.coordinates.dat.data
    x[:] = (x + 0.3 * x * (1 - x))[:, (1, 2, 0)] * (1.2, -1, 1.1)
    return sbm.SurrogateDomain(mesh, solid=sbm.Ball((0, 0, 0), 0.3))


@pytest.fixture
def graded_duct(graded_domain):
    bcs = {(3, 4, 5): sbm.NoSlip(), 6: sbm.Velocity((0, 0.1, 0))}
    return sbm.StokesProblem(graded_domain, viscosity=3, body_force=(0, 0, 1), bcs=bcs)


def check_products(problem):
    """Against the matrices that Firedrake assembles."""
    model = problem.model(freeze=True)
    stored, quick = problem.blocks(model, True), problem.blocks(model, True, "AB")
    viscous = stored.velocity.matrix, quick.velocity.matrix
    scalars = [blocks.velocity.context.scalar for blocks in (stored, quick)]
    everything = np.ones(scalars[0].getLocalSize()[0], dtype=bool)
    couplings = [(stored[i], quick[i]) for i in (1, 2)]
    assert all(boxes.is_by_cells(ours) for _, ours in (viscous, *couplings))
    for exact, ours in (viscous, *couplings, (scalars[0], matrix_rows(scalars[1], everything))):
        v = exact.createVecRight()
        v.setRandom()
        assert (ours * v - exact * v).norm() < 1e-13 * (exact * v).norm()


@pytest.mark.parallel([1, 2, 3])
def test_products_by_cells(graded_duct):
    check_products(graded_duct)
    assert distance(graded_duct.solve("multigrid"), graded_duct.solve("direct")) < 1e-5


@pytest.mark.parametrize("degree, pressure", [(3, ("Q", 2)), (3, ("DQ", 1)), (2, ("DQ", 0))])
def test_the_loops_of_the_other_elements(graded_domain, degree, pressure):
    """For polynomials that the spaces hold, whose integrals are known."""
    mesh = graded_domain.background
    velocities, pressures = (
        fd.VectorFunctionSpace(mesh, "Q", degree),
        fd.FunctionSpace(mesh, *pressure),
    )
    x, y, z = node_positions(velocities).T
    u = np.transpose([x**degree, 2 * y * z, 0 * z])
    p = node_positions(pressures)[:, 2] ** pressure[1]

    def work(loop, trial, test):
        loop.x.data[:] = trial
        loop.run()
        return np.vdot(loop.y.data_ro, test)

    def integral(i, j, k):
        return 1.2 ** (i + 1) / (i + 1) * (-1) ** j / (j + 1) * 1.1 ** (k + 1) / (k + 1)

    viscous = box_kernel.viscous_loop(velocities, box_kernel.viscous_weights(velocities))
    power = degree**2 * integral(2 * degree - 2, 0, 0) + 4 * (integral(0, 2, 0) + integral(0, 0, 2))
    assert work(viscous, u, u) == pytest.approx(power, rel=1e-11)
    gradient, divergence = box_kernel.coupling_loops(velocities, pressures)
    exact = -degree * integral(degree - 1, 0, pressure[1]) - 2 * integral(0, 0, pressure[1] + 1)
    assert [work(gradient, p, u), work(divergence, u, p)] == pytest.approx([exact] * 2, rel=1e-11)


@pytest.mark.parallel([1, 3])
def test_the_coarse_matrix_is_that_of_the_stored_one(graded_duct):
    model, found = graded_duct.model(freeze=True), []
    for unstored in ("", "A"):
        operator = Operator.of(graded_duct.blocks(model, True, unstored).velocity.matrix, None)
        found.append(multigrid._linear_level(operator, operator.fixed_rows())[1])
    assert (found[0] - found[1]).norm() < 1e-13 * found[0].norm()


def test_only_the_terms_at_the_ball_are_stored(graded_duct):
    velocity = graded_duct.prepare("multigrid", None, "scaled").system._velocity
    whole = graded_duct.blocks(graded_duct.model(freeze=True), True).velocity.context.scalar
    facets = velocity.context.scalar.getPythonContext().facets
    assert facets.getInfo()["nz_allocated"] < 0.1 * whole.getInfo()["nz_used"]


@pytest.mark.parallel(3)
@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
def test_products_by_cells_on_a_rank_with_none(monkeypatch):
    monkeypatch.setattr(boxes, "LEAST_ROWS", 0)
    mesh = fd.BoxMesh(3, 1, 1, 3, 1, 1, hexahedral=True)
    domain = sbm.SurrogateDomain(mesh, solid=sbm.HalfSpace((2.3, 0, 0), (-1, 0, 0)))
    assert 0 in mesh.comm.allgather(domain.mesh.cell_set.size)
    problem = sbm.StokesProblem(domain, body_force=(1, 1, 0))
    check_products(problem)
    assert distance(problem.solve("multigrid"), problem.solve("direct")) < 1e-5


@pytest.mark.parametrize(
    "options",
    [
        "-fieldsplit_0_mg_smoother_ksp_type gmres -fieldsplit_0_mg_smoother_ksp_max_it 1",
        "-fieldsplit_0_ksp_type gmres -fieldsplit_0_ksp_max_it 2 -ksp_view",
        "-fieldsplit_0_mg_smoother_pc_type sor -fieldsplit_0_mg_smoother_ksp_max_it 4",
        "-fieldsplit_0_pc_type lu",
        "-fieldsplit_0_mg_band_layers 4 -fieldsplit_1_ksp_ksp_max_it 1",
        "-pc_fieldsplit_schur_precondition selfp -fieldsplit_1_pc_type jacobi",
    ],
)
def test_products_by_cells_leave_the_options_working(graded_duct, options):
    solution, plain = graded_duct.solve("multigrid", options), graded_duct.solve("multigrid")
    assert solution.iterations != plain.iterations
    assert distance(solution, plain) < 1e-5


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("case", [("regular", 2, "Q2/Q1"), ("symmetric", 5, "Q2/DG0")], ids=str)
def test_table_4(case):
    gradient, steps, element = case
    problem = paper.problem(paper.nested_domain(1, 6), element=element, gradient=gradient)
    solution = problem.solve("shy-patch", {"fieldsplit_0_ksp_max_it": steps}, stopping_rule="paper")
    assert solution.iterations <= 40
    assert distance(solution, problem.solve("direct")) < 1e-5


def test_shy_patches_cover_a_channel_one_cell_wide():
    mesh = fd.MeshHierarchy(square(8), 1)[-1]
    fluid = sbm.Box((-1, -1), (0.6, 2)) | sbm.Box((0.3, 0.48), (2, 0.58))
    viscosity = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(2)
    problem = sbm.StokesProblem(
        sbm.SurrogateDomain(mesh, fluid=fluid), viscosity=viscosity, body_force=(1, 0)
    )
    assert distance(problem.solve("shy-patch"), problem.solve("direct")) < 1e-5


def test_shy_patches_need_a_hierarchy():
    with pytest.raises(sbm.InputError, match="MeshHierarchy"):
        paper.problem(paper.domain(1, 3)).solve("shy-patch")


@pytest.mark.parallel([1, 2])
def test_a_factorisation_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("SBM_MEMORY_GIB", "0.001")
    problem = paper.problem(paper.domain(1, 5))
    for solver in ("direct", "block"):
        with pytest.raises(sbm.InputError, match='Use solver="multigrid"'):
            problem.solve(solver)
    with pytest.raises(sbm.InputError, match="Remove the option -fieldsplit_0_pc_type lu"):
        problem.solve("multigrid", "-fieldsplit_0_pc_type lu")
    assert problem.solve().iterations == problem.solve("multigrid").iterations > 0


def test_a_block_solve_in_3d_is_right_or_refused(graded_duct, monkeypatch):
    exact = graded_duct.solve("direct")
    for options in (None, "-ksp_type bicg"):
        assert distance(graded_duct.solve("block", options), exact) < 1e-5
    monkeypatch.setenv("SBM_MEMORY_GIB", "0.001")
    with pytest.raises(sbm.InputError, match='Use solver="multigrid"'):
        graded_duct.solve("block")


@pytest.mark.parallel([1, 2])
def test_a_multigrid_solve_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("SBM_MEMORY_GIB", "0.05")
    problem = sbm.StokesProblem(sbm.SurrogateDomain(square(100), solid=CIRCLE))
    for solver in (None, "direct"):
        with pytest.raises(sbm.InputError, match="unknowns needs about .* Use fewer cells"):
            problem.solve(solver)


def test_a_grid_that_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(grids, "box", None)
    monkeypatch.setenv("SBM_MEMORY_GIB", "2")
    with pytest.raises(sbm.InputError, match=r"GiB of memory.*\(--cells \d+\)"):
        sbm.unbounded_resistance(sbm.Ball((0, 0, 0), 1), cells=50)


@pytest.mark.parametrize("cells, unknowns, peak", [(32, 813_004, 1.46), (44, 2_090_419, 3.05)])
def test_the_estimate_is_just_below_the_measured_peak(monkeypatch, cells, unknowns, peak):
    """Peaks of benchmarks/scaling.py, where Python and Firedrake take 0.33 GiB."""
    grid = [cells] * 3, grids.MAX_UNKNOWNS, unknowns / (25 * cells**3)
    monkeypatch.setenv("SBM_MEMORY_GIB", str(peak - 0.33))
    grids.check_unknowns(*grid)
    monkeypatch.setenv("SBM_MEMORY_GIB", str(0.9 * (peak - 0.33)))
    with pytest.raises(sbm.InputError, match="--cells"):
        grids.check_unknowns(*grid)


def test_a_preconditioners_own_error_comes_out_of_the_solve():
    options = "-fieldsplit_1_pc_type python -fieldsplit_1_pc_python_type sbm_firedrake.ShyPatchPC"
    with pytest.raises(sbm.InputError, match="This preconditioner needs"):
        paper.problem(paper.domain(1, 3)).solve("multigrid", options)
    with pytest.raises(sbm.InputError, match="PETSc refused .* gamgg"):
        paper.problem(paper.domain(1, 3)).solve(
            "multigrid", "-fieldsplit_0_mg_coarse_pc_type gamgg"
        )


@pytest.mark.parallel([2, 3])
def test_the_active_cells_are_balanced():
    domain = sbm.SurrogateDomain(square(40), fluid=sbm.Ball((0.2, 0.2), 0.35))
    counts = domain.mesh.comm.allgather(domain.mesh.cell_set.size)
    assert max(counts) <= 1.1 * np.mean(counts)


@pytest.mark.parallel([1, 2])
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_solve_works_after_an_interrupted_one(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem = paper.problem(paper.domain(1, 3))
    solve, load = problem.prepare("multigrid", None, "scaled"), problem.load(freeze=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sbm.MultigridPC, "apply", interrupt)
        solve(load)
    again = solve(load)
    del solve
    gc.collect()
    assert distance(again, problem.solve("direct")) < 1e-5
