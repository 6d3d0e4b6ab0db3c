"""Inertia, time, and a viscosity that depends on the flow."""

from pathlib import Path
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest
import reference
from cases import CIRCLE, distance, flow_errors, rate, square
from mpi4py import MPI
from PIL import Image

import sbm_firedrake as sbm
from sbm_firedrake.results import plots


def channel(viscosity=0.05, speed=1, n=16, **kwargs):
    domain = sbm.SurrogateDomain(square(n, **kwargs), solid=CIRCLE)
    speed = speed if isinstance(speed, fd.Constant) else fd.Constant(speed)
    bcs = {1: sbm.Velocity(lambda x: (4 * speed * x[1] * (1 - x[1]), 0)), (3, 4): sbm.NoSlip()}
    return sbm.NavierStokesProblem(domain, viscosity=viscosity, bcs=bcs)


def test_steady_flow_keeps_the_order():
    """Kovasznay's flow, which needs no force."""
    decay = 20 - np.sqrt(400 + 4 * np.pi**2)

    def flow(x):
        wake, angle = fd.exp(decay * x[0]), 2 * np.pi * x[1]
        u = fd.as_vector([1 - wake * fd.cos(angle), decay / (2 * np.pi) * wake * fd.sin(angle)])
        return u, -(wake**2)

    sizes, errors = (16, 32, 64), []
    for n in sizes:
        domain = sbm.SurrogateDomain(square(n), solid=CIRCLE)
        bcs = {("on_boundary", "body"): sbm.Velocity(lambda x: flow(x)[0])}
        solution = sbm.NavierStokesProblem(domain, 2, viscosity=2 / 40, bcs=bcs).solve()
        errors.append(flow_errors(solution, flow))
    velocity, pressure = np.transpose(errors)
    assert rate(sizes, velocity) > 2.7 and rate(sizes, pressure) > 1.7


def test_dfg_on_quadrilaterals():
    near = {0: 0.015, 0.14: 0.002, 0.26: 0.002}
    mesh = reference.graded(near | {2.2: 0.2}, near | {0.41: 0.015})
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0.2, 0.2), 0.05, name="body"))
    bcs = {
        1: sbm.Velocity(lambda x: (1.2 / 0.41**2 * x[1] * (0.41 - x[1]), 0)),
        (3, 4): sbm.NoSlip(),
    }
    solution = sbm.NavierStokesProblem(domain, viscosity=1e-3, bcs=bcs).solve()
    drag, lift = np.abs(500 * solution.force("body", corrected=True) / reference.DFG["2D-1"] - 1)
    assert drag < 1e-3 and lift < 2e-2
    assert solution.flux(2) == pytest.approx(0.082, rel=1e-4)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solver", ["direct", "block", "multigrid"])
def test_each_solver_gives_the_serial_answer(solver):
    solution, alone = channel().solve(solver), channel(comm=MPI.COMM_SELF).solve()
    for corrected in (False, True):
        forces = (found.force("body", corrected) for found in (solution, alone))
        np.testing.assert_allclose(*forces, rtol=1e-5)


def test_the_residual_serves_firedrakes_own_newton():
    problem = channel()
    w = fd.Function(problem.space)
    fd.solve(problem.residual(w) == 0, w, problem.dirichlet_bcs())
    assert fd.errornorm(problem.solve().velocity, w.subfunctions[0]) < 1e-7


def test_continuation_gets_where_newton_alone_does_not():
    problem = channel(0.01, n=48)
    assert distance(problem.solve(options="-snes_max_it 3 -snes_rtol 1e-5"), problem.solve()) < 1e-4


@pytest.mark.parallel([1, 3])
def test_a_failure_names_the_reynolds_number():
    with pytest.raises(sbm.ConvergenceError, match=r"beyond a Reynolds number of \d.*evolve"):
        channel(1e-6).solve(options="-snes_max_it 2")


def test_coarse_cells_get_a_warning():
    with pytest.warns(sbm.ResolutionWarning, match="too coarse for the convection"):
        channel(0.015, n=12).solve()


def test_a_power_law_fluid_between_cylinders():
    index, spin = 0.5, sbm.Velocity(lambda x: (-x[1], x[0]))
    fluid = sbm.GeneralisedNewtonian(lambda rate: 3 * rate ** (index - 1))
    domain = reference.housed(32)
    solution = sbm.NavierStokesProblem(
        domain, viscosity=fluid, bcs={"body": spin}, gradient="symmetric"
    ).solve()
    exact = -2 * np.pi * 3 * (2 / index / (0.4 ** (-2 / index) - 1)) ** index
    assert solution.torque("body") == pytest.approx(exact, rel=2e-2)
    assert solution.torque("body", corrected=True) == pytest.approx(exact, rel=2e-3)
    with pytest.raises(sbm.InputError, match="symmetric"):
        sbm.NavierStokesProblem(domain, viscosity=fluid)
    with pytest.raises(sbm.InputError, match="max_value"):
        sbm.NavierStokesProblem(domain, viscosity=sbm.GeneralisedNewtonian(lambda r: max(r, 1)))
    with pytest.raises(sbm.InputError, match="NavierStokesProblem"):
        sbm.StokesProblem(domain, viscosity=fluid)


def test_second_order_in_time_and_one_compilation(compilations):
    """The flow is quadratic in space, so all of the error is that of time."""
    domain, time = sbm.SurrogateDomain(square(8), solid=CIRCLE), fd.Constant(0)
    x = fd.SpatialCoordinate(domain.mesh)
    shape = fd.as_vector([x[1] ** 2, x[0] ** 2])
    u = fd.cos(3 * time) * shape
    force = 2 * (-3 * fd.sin(3 * time) * shape + fd.grad(u) * u) - 0.1 * fd.div(fd.grad(u))
    bcs = {("on_boundary", "body"): sbm.Velocity(u)}
    problem = sbm.NavierStokesProblem(domain, 2, viscosity=0.1, body_force=force, bcs=bcs)
    counts, errors = (10.5, 21, 42), []
    for count in counts:
        steps = problem.evolve(1 / count, 1, time.assign(0), u, progress=False)
        next(steps)
        compiled = len(compilations)
        *_, (t, solution) = steps
        assert len(compilations) == compiled and t == float(time) == 1
        errors.append(fd.errornorm(u, solution.velocity))
    assert rate(counts, errors) > 1.9


@pytest.mark.parallel([1, 3])
def test_a_restart_gives_the_same_flow_and_goes_on_with_the_series(tmp_path):
    folder, speed = Path(MPI.COMM_WORLD.bcast(str(tmp_path)), "${x}"), fd.Constant(0)
    series, lines = folder / "flow.pvd", []
    whole = list(channel(speed=speed).evolve(0.1, 0.6, speed, output=series, progress=lines.append))
    assert len(lines) == 6 and lines[-1] == "Step 6 of 6, t = 0.6"
    whole[2][1].write(folder / "state.h5")
    *_, (t, again) = channel(speed=speed).evolve(
        0.1, 0.6, speed, folder / "state.h5", output=series
    )
    *_, (_, alone) = channel(speed=speed, comm=MPI.COMM_SELF).evolve(0.1, 0.6, speed.assign(0))
    assert t == 0.6
    for other in (again, alone):
        np.testing.assert_allclose(other.force("body"), whole[-1][1].force("body"), rtol=1e-5)
    rows = [row.attrib for row in ElementTree.parse(series).iter("DataSet")]
    np.testing.assert_allclose([float(row["timestep"]) for row in rows], np.arange(1, 7) / 10)
    assert all((folder / row["file"]).exists() for row in rows)
    with pytest.raises(sbm.InputError, match="other active cells"):
        channel(n=12).evolve(0.1, 1, initial=folder / "state.h5")
    with pytest.raises(sbm.InputError, match="data would stand still"):
        channel().evolve(0.1, 1, initial=folder / "state.h5")


def test_a_restart_from_a_velocity_adds_to_the_series(tmp_path):
    problem, series = channel(), tmp_path / "flow.pvd"
    *_, (t, last) = problem.evolve(0.1, 0.2, output=series)
    for start, times in ((t, [0.1, 0.2, 0.3]), (0, [0.1, 0.2, 0.3])):
        list(problem.evolve(0.1, 0.3, fd.Constant(start), last.velocity, output=series))
        rows = ElementTree.parse(series).iter("DataSet")
        np.testing.assert_allclose([float(row.get("timestep")) for row in rows], times)


def test_an_animation_is_whole_at_each_frame_and_a_restart_spares_it(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "SAMPLES", 200)
    problem, film = channel(), tmp_path / "flow.gif"
    for _ in range(2):  # the same program may run twice
        steps = problem.evolve(0.1, 2, fd.Constant(1), (0, 0), output=film)
        for count in (1, 2):
            t, last = next(steps)
            with Image.open(film) as image:
                assert image.n_frames == count
    with pytest.raises(sbm.InputError, match="cannot add to an animation"):
        problem.evolve(0.1, 2, fd.Constant(t), last.velocity, output=film)


def test_each_step_is_checked_against_the_cells():
    speed = fd.Constant(0)
    steps = channel(0.015, speed, n=12).evolve(1, 9)
    next(steps)
    for value, t in ((1, 2), (3, 3)):
        speed.assign(value)
        with pytest.warns(sbm.ResolutionWarning, match=f"At t = {t}: The cells are too coarse"):
            next(steps)


def test_a_viscosity_follows_the_time():
    time = fd.Constant(1)
    *_, (_, last) = channel(time).evolve(1e3, 2e3, time)
    np.testing.assert_allclose(last.force("body")[0], channel(2e3).solve().force("body")[0], 1e-4)


def test_a_sudden_start_has_no_echo():
    problem = channel()
    solutions = [solution for _, solution in problem.evolve(0.01, 0.04)]
    drags = [solution.force("body")[0] for solution in solutions]
    assert (np.diff(drags) < 0).all() and drags[-1] > 0
    *_, (_, again) = problem.evolve(0.01, 0.04, initial=solutions[0])
    assert again.force("body")[0] == pytest.approx(drags[-1], rel=1e-5)


def test_a_failed_step_names_the_time_and_keeps_the_series(tmp_path):
    speed = fd.Constant(1)
    with pytest.raises(sbm.ConvergenceError, match=r"reached t = 0.2.*smaller dt"):
        for t, _ in channel(speed=speed).evolve(0.1, 1, output=tmp_path / "flow.pvd"):
            speed.assign(1 if t < 0.15 else np.nan)
    assert len(list(ElementTree.parse(tmp_path / "flow.pvd").iter("DataSet"))) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: sbm.NavierStokesProblem(problem.domain, 0), "density"),
        (lambda problem: problem.evolve(-0.1, 1), "time step"),
        (lambda problem: problem.evolve(0.1, 0), "later"),
        (lambda problem: problem.evolve(0.1, 1, progress="no"), "or False"),
        (lambda problem: problem.evolve(0.1, 1, time=0.0), "Constant"),
        (lambda problem: problem.evolve(0.1, 1, initial="missing.h5"), "No such file"),
        (lambda problem: problem.evolve(0.1, 1, output="flow.txt"), ".pvd"),
        (lambda problem: problem.solve().force_derivative("body", 1), "StokesProblem"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sbm.InputError, match=message):
        call(channel())
