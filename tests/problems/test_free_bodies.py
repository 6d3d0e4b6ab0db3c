"""Free bodies, and their paths."""

import gc
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest
import reference
from cases import square
from mpi4py import MPI
from PIL import Image

import sbm_firedrake as sbm
from sbm_firedrake.results.correction import corrected_works
from sbm_firedrake.results.defect import defect

WALLS = {"on_boundary": sbm.NoSlip()}


def motion(domain, condition, **choices):
    return sbm.StokesProblem(domain, bcs={"body": condition}, **choices).solve().motion("body")


@pytest.mark.parametrize("gradient", ["regular", "symmetric"])
def test_a_pushed_and_twisted_disc_in_a_housing(gradient):
    pushed = sbm.FreeBody(force=(3, -4), torque=2)
    velocity, spin = motion(reference.housed(48), pushed, viscosity=2, gradient=gradient)
    np.testing.assert_allclose(2 * reference.housed_drag(0.4) * velocity, (3, -4), rtol=1e-3)
    assert spin == pytest.approx((1 / 0.4**2 - 1) / (4 * np.pi), rel=1e-3)


@pytest.mark.parametrize(("dimension", "n", "tolerance"), [(2, 48, 1e-3), (3, 16, 1e-2)])
def test_a_squirmer_in_a_housing(dimension, n, tolerance):
    direction = np.array([0.6, 0.8, 0])[:dimension]
    velocity, spin = motion(reference.housed(n, dimension=dimension), reference.squirmer(direction))
    exact = reference.squirmer_speed(0.4, dimension)
    assert np.linalg.norm(np.append(velocity - exact * direction, 0.4 * spin)) < tolerance * exact


def test_a_body_that_crosses_a_cell_keeps_its_speed():
    shifts = np.linspace(0, 2.1 / 40, 9)
    domains = (reference.housed(40, centre=(x, x / 2)) for x in shifts)
    speeds = np.array([motion(domain, sbm.FreeBody((1, 0)))[0][0] for domain in domains])
    assert np.abs(speeds / np.polynomial.Polynomial.fit(shifts, speeds, 2)(shifts) - 1).max() < 5e-4


def crowd(fixed=None, **kwargs):
    """Two free bodies and a fixed one, in a driven flow."""
    solid = sbm.Ball((0.3, 0.3), 0.14, name="a") | sbm.Box((0.55, 0.2), (0.8, 0.4), name="b")
    solid |= sbm.Ball((0.5, 0.72), 0.15, name="post")
    bcs = {
        1: sbm.Velocity(lambda x: (x[1] * (1 - x[1]), 0)),
        (3, 4): sbm.NoSlip(),
        "a": sbm.FreeBody((0, -1), 0.1, reference.squirmer((1, 0)).slip),
        "b": sbm.FreeBody(),
        "post": fixed or sbm.NoSlip(),
    }
    domain = sbm.SurrogateDomain(square(32, **kwargs), solid=solid)
    return sbm.StokesProblem(
        domain, body_force=(0.5, 2), bcs=bcs, gradient="symmetric" if fixed else "regular"
    )


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solver", ["direct", "block", "multigrid"])
def test_each_solver_gives_the_serial_motions(solver):
    found = crowd().solve(solver), crowd(comm=MPI.COMM_SELF).solve()
    for name in "ab":
        np.testing.assert_allclose(
            *(np.append(*s.motion(name)) for s in found), rtol=1e-5, atol=1e-7
        )
    np.testing.assert_allclose(*(s.force("post", corrected=True) for s in found), rtol=1e-5)


def test_the_motions_balance_the_corrected_forces():
    problem = crowd()
    solution = problem.solve()
    bcs = {1: sbm.Velocity(lambda x: (x[1] * (1 - x[1]), 0)), (3, 4): sbm.NoSlip()}
    np.testing.assert_allclose(solution.force("a", corrected=True), (0, 1), atol=1e-8)
    for name, centre in {"a": (0.3, 0.3), "b": (0.675, 0.3)}.items():
        (velocity, spin), x = solution.motion(name), fd.SpatialCoordinate(problem.domain.mesh)
        g = fd.Constant(velocity) + spin * fd.perp(x - fd.Constant(centre))
        bcs[name] = sbm.Velocity(g + int(name == "a") * reference.squirmer((1, 0)).slip(x))
    fixed = sbm.StokesProblem(problem.domain, body_force=(0.5, 2), bcs=bcs).solve()
    plain, corrected = (np.linalg.norm(fixed.force("a", flag) - (0, 1)) for flag in (False, True))
    assert corrected < min(plain / 10, *fixed.force_error("a"))
    np.testing.assert_allclose(*(s.force("post", True) for s in (fixed, solution)), rtol=1e-3)


@pytest.mark.parametrize("fixed", [None, sbm.Slip(0.1)])
def test_the_defect_is_the_functional_of_two_flows(fixed):
    solution = crowd(fixed).solve()
    flow = solution._flow
    other = solution._solve(flow.load._replace(force=fd.Constant((0, 0)), walls={}))
    values = (
        other.velocity.dat.data_ro,
        other.pressure.dat.data_ro,
        other.at_ends(other.load.embedded),
    )
    total = sum(map(np.vdot, defect(flow), values))
    assert total == pytest.approx(corrected_works([flow, other])[0][0, 1], rel=1e-10)


def periodic(n=32, body_force=None, centre=(0.98, 0.5), **kwargs):
    disc = sbm.Ball(centre, reference.radius_for(0.2, 2), name="body")
    domain = sbm.SurrogateDomain(reference.periodic_cell(n, **kwargs), solid=disc)
    return sbm.StokesProblem(domain, body_force=body_force, bcs={"body": sbm.FreeBody((0.8, 0))})


@pytest.mark.parallel([1, 3])
def test_an_array_settles_through_fluid_that_is_at_rest_on_average():
    velocity, spin = periodic(body_force=(-1, 0)).solve().motion("body")
    assert velocity[0] == pytest.approx(1 / reference.CYLINDER_ARRAYS[0.2], rel=1e-3)
    assert abs(velocity[1]) < 1e-5 and abs(spin) < 1e-4
    with pytest.raises(sbm.InputError, match="nothing in this periodic cell can balance"):
        periodic().solve()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("solid", "message"),
    [
        (~sbm.Ball((0.5, 0.5), 0.4, name="body"), "not bounded"),
        (sbm.HalfSpace((0, 0.3), (0, 1), name="body"), "must be bounded"),
        (sbm.Ball((0.5, 0.23), 0.2, name="body"), r"touches wall 3.*0.03 wide.*size 0.01 "),
        (sbm.Ball((0.3, 0.5), 0.19, name="body") | sbm.Ball((0.7, 0.5), 0.19), "a fixed shape"),
        (sbm.Ball((0.5, 0.5), 0.3, name="body") - sbm.Ball((0.8, 0.5), 0.2), r"\.named\('body'"),
        (sbm.Ball((0.4, 0.5), 0.2, name="body") | sbm.Ball((0.7, 0.5), 0.1, name="post"), "'post'"),
    ],
)
@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
def test_a_body_that_cannot_be_free(solid, message):
    domain = sbm.SurrogateDomain(square(16), solid=solid)
    with pytest.raises(sbm.InputError, match=message):
        sbm.StokesProblem(domain, bcs={"body": sbm.FreeBody()} | WALLS)


def swimmer(n=24, **kwargs):
    """It swims in a circle, far from the walls of its periodic cell."""
    domain = sbm.SurrogateDomain(
        reference.periodic_cell(n, **kwargs), solid=sbm.Ball((0.9, 0.5), 0.2, name="body")
    )
    return sbm.StokesProblem(
        domain, bcs={"body": sbm.FreeBody(torque=0.5, slip=reference.squirmer((1, 0)).slip)}
    )


@pytest.mark.parallel([1, 3])
def test_a_swimmer_turns_with_its_slip_and_compiles_once(compilations):
    problem = swimmer()
    (speed, _), spin = problem.solve().motion("body")
    steps = sbm.trajectory(problem, 0.25, 1)
    assert next(steps)[0] == 0 and next(steps)[0] == 0.25
    compiled = len(compilations)
    *_, (t, poses, solution) = steps
    centre, angle, rotation = poses["body"]
    assert len(compilations) == compiled and t == 1 and angle == pytest.approx(spin, rel=1e-3)
    arc = speed / spin * np.array([np.sin(spin), 1 - np.cos(spin)])
    np.testing.assert_allclose(centre - (0.9, 0.5), arc, atol=2e-2 * speed)
    np.testing.assert_allclose(rotation[:, 0], (np.cos(angle), np.sin(angle)))
    assert centre[0] > 1 and np.isnan(solution.sample([centre])[1]).all()


def test_a_twisted_sphere_turns_about_its_torque():
    spin = np.array([0.2, -0.4, 0.4])
    twisted = sbm.FreeBody(torque=8 * np.pi / (1 / 0.4**3 - 1) * spin)
    problem = sbm.StokesProblem(reference.housed(14, dimension=3), bcs={"body": twisted})
    *_, (_, poses, _) = sbm.trajectory(problem, 0.5, 0.5)
    centre, angle, rotation = poses["body"]
    np.testing.assert_allclose([centre, angle], [(0, 0, 0), spin / 2], atol=3e-3)
    np.testing.assert_allclose(rotation @ angle, angle)


def test_reversing_the_flow_retraces_the_path():
    def end_of(centre, sign, dt):
        spin = sbm.Velocity(lambda x: sign * (1 + x[0] / 2) * fd.perp(x))
        domain = reference.housed(32, 0.3, centre=centre)
        problem = sbm.StokesProblem(domain, bcs={"housing": spin, "body": sbm.FreeBody()})
        return [*sbm.trajectory(problem, dt, 0.32)][-1][1]["body"].centre

    start, counts = np.array([0.3, 0.1]), (2, 4)
    misses = [
        np.linalg.norm(end_of(end_of(start, 1.0, 0.32 / n), -1.0, 0.32 / n) - start) for n in counts
    ]
    assert misses[1] < misses[0] / 4 and misses[1] < 2e-4


@pytest.mark.parallel([1, 3])
def test_a_contact_stops_the_run_and_keeps_the_path(tmp_path):
    output = MPI.COMM_WORLD.bcast(tmp_path / "fall.pvd")
    domain = sbm.SurrogateDomain(square(16), solid=sbm.Ball((0.5, 0.4), 0.2, name="body"))
    problem = sbm.StokesProblem(domain, bcs={"body": sbm.FreeBody((0, -5))} | WALLS)
    with pytest.raises(
        sbm.ContactError, match=r"At t = .*wall 3.*near \(0.[45].*cells of size"
    ) as stop:
        list(sbm.trajectory(problem, 0.5, 20, output=output))
    times, heights = zip(
        *((t, poses["body"].centre[1]) for t, poses in stop.value.path), strict=True
    )
    assert len(times) > 2 and 0.2 + 1 / 16 < heights[-1] < 0.3
    rows = ElementTree.parse(output).iter("DataSet")
    assert tuple(float(row.get("timestep")) for row in rows) == times


def test_a_step_that_would_leave_the_mesh_is_divided():
    domain = sbm.SurrogateDomain(square(16), solid=sbm.Ball((0.5, 0.4), 0.2, name="body"))
    problem = sbm.StokesProblem(domain, bcs={"body": sbm.FreeBody((0, -5))} | WALLS)
    with pytest.raises(sbm.ContactError, match="wall 3.*kept up to t = 0"):
        list(sbm.trajectory(problem, 100, 100))


def test_a_step_whose_error_estimate_vanishes_is_divided():
    """RK23's does for a spring, if the step is its time of relaxation."""

    def pulled(force):
        solid = sbm.Ball((0.6, 0.25), 0.1, name="body") | sbm.Box((-1, 0.7), (2, 0.8))
        domain = sbm.SurrogateDomain(reference.periodic_cell(20), solid=solid)
        return sbm.StokesProblem(domain, bcs={"body": sbm.FreeBody(force)})

    mobility = pulled((1, 0)).solve().motion("body")[0][0]
    *_, (_, poses, _) = sbm.trajectory(pulled(lambda x: ((0.4 - x[0]) / mobility, 0)), 1, 1)
    assert poses["body"].centre[0] == pytest.approx(0.4 + 0.2 / np.e, abs=0.04 / 20)


def stirred(time, speed, other):
    """A paddle that starts from rest, and a ball with the `other` condition."""
    solid = sbm.Box((0.2, 0.25), (0.4, 0.35), name="paddle") | sbm.Ball((0.62, 0.4), 0.1, name="a")
    paddle = sbm.MovingBody(lambda x: (speed * fd.sin(time), x[0] - 0.3), -0.1)
    domain = sbm.SurrogateDomain(square(24), solid=solid)
    return sbm.StokesProblem(domain, bcs=WALLS | {"paddle": paddle, "a": other})


@pytest.mark.parallel([1, 3])
def test_a_driven_body_follows_its_motion_and_pushes_a_free_one():
    time = fd.Constant(0)
    (_, start, _), (_, poses, solution) = sbm.trajectory(
        stirred(time, 0.05, sbm.FreeBody()), 1, 1, time
    )
    paddle, ball = (poses[name].centre - start[name].centre for name in ("paddle", "a"))
    np.testing.assert_allclose(paddle, 0.05 * (1 - np.array([np.cos(1), np.sin(1)])), atol=3e-4)
    assert poses["paddle"].angle == pytest.approx(-0.1) and 0.2 < ball[0] / paddle[0] < 1
    motion = np.append(*solution.motion("paddle"))
    np.testing.assert_allclose(motion, (0.05 * np.sin(1), paddle[0], -0.1), atol=1e-3)


def test_a_driven_body_cannot_jump_over_an_obstacle():
    time = fd.Constant(0)
    with pytest.raises(sbm.ContactError, match="'paddle' touches 'a'.*lubrication"):
        list(sbm.trajectory(stirred(time, 5.0, sbm.NoSlip()), 0.5, 0.5, time))


def test_a_run_goes_on_from_its_poses(tmp_path, capfd):
    choices, time = {"output": tmp_path / "swim.pvd", "progress": False}, fd.Constant(0)
    _, (t, middle, _), (_, whole, _) = sbm.trajectory(swimmer(12), 0.1, 0.2, **choices)
    *_, (_, again, _) = sbm.trajectory(swimmer(12), 0.1, 0.2, time.assign(t), middle, **choices)
    for ours, theirs in zip(again["body"], whole["body"], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    rows = ElementTree.parse(choices["output"]).iter("DataSet")
    assert [float(row.get("timestep")) for row in rows] == [0, 0.1, 0.2]
    assert "Step" not in capfd.readouterr().err
    (tmp_path / "swim.gif").write_text("earlier")
    with pytest.raises(sbm.InputError, match="cannot add to an animation"):
        sbm.trajectory(swimmer(12), 0.1, 0.3, time, again, output=tmp_path / "swim.gif")
    with pytest.raises(sbm.InputError, match="initial poses"):
        sbm.trajectory(swimmer(12), 0.1, 0.3, time, {"other": again["body"]})


def test_a_run_makes_an_animation_and_keeps_no_old_meshes(tmp_path):
    def meshes():
        return sum(isinstance(item, fd.mesh.MeshTopology) for item in gc.get_objects())

    gc.collect()
    before = meshes()
    for _ in sbm.trajectory(swimmer(12), 0.02, 0.24, output=tmp_path / "swim.gif", every=6):
        pass
    assert meshes() - before < 15 and Image.open(tmp_path / "swim.gif").n_frames == 3


def test_bad_input():
    problem = sbm.StokesProblem(reference.housed(16))
    with pytest.raises(sbm.InputError, match="Nothing is free"):
        sbm.trajectory(problem, 0.1, 1)
    with pytest.raises(sbm.InputError, match="Use StokesProblem"):
        sbm.NavierStokesProblem(problem.domain, bcs={"body": sbm.FreeBody()})
    with pytest.raises(sbm.InputError, match="contact"):
        sbm.trajectory(swimmer(12), 0.1, 1, contact="bounce")
    with pytest.raises(sbm.InputError, match="not a free body"):
        problem.solve().motion("body")
    with pytest.raises(sbm.InputError, match="torque on 'body' has shape"):
        motion(problem.domain, sbm.FreeBody(torque=(0, 1)))
    with pytest.raises(sbm.InputError, match="net outflow|net inflow"):
        motion(problem.domain, sbm.FreeBody(slip=lambda x: x))
