"""Discs and spheres that are closer than the mesh resolves."""

import firedrake as fd
import numpy as np
import pytest
import reference
from cases import square
from mpi4py import MPI

import sbm_firedrake as sbm
from sbm_firedrake.domain.opened import Slot
from sbm_firedrake.domain.suspension import Pair
from sbm_firedrake.geometry.clipped import ClippedBall
from sbm_firedrake.geometry.points import unit
from sbm_firedrake.problems.reynolds import missed_resistance

WALLS = {"on_boundary": sbm.NoSlip()}
FALLING = sbm.FreeBody((0, -1))
IN_A_CORNER = pytest.mark.filterwarnings("ignore:.*shut some fluid in")


def lubricated(mesh, solid, bcs, **choices):
    domain = sbm.SurrogateDomain(mesh, solid=solid)
    return sbm.StokesProblem(domain, bcs=bcs, contact="lubrication", **choices)


def half_plane(size=0.25, floor=0):
    return reference.graded(
        {-40: 30, -1.1: size, 1.1: size, 40: 30}, {floor: size, 2.6: size, 40: 30}
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_clipped_ball_is_a_ball_less_half_spaces(dimension):
    rng = np.random.default_rng(1)
    ball, normals = sbm.Ball(rng.random(dimension), 2), unit(rng.normal(size=(3, dimension)))
    heights = rng.uniform(1, 1.6, 3)
    plain, points = ball, ball.centre + rng.uniform(-3, 3, (12, dimension))
    for normal, height in zip(normals, heights, strict=True):
        plain &= sbm.HalfSpace(ball.centre + height * normal, normal)
    clipped = ClippedBall(ball, normals, heights)
    np.testing.assert_allclose(*(s.closest_point(points) for s in (clipped, plain)), atol=1e-6)


@pytest.mark.parametrize("ratio", [0, 0.4, 1])
def test_a_film_between_spheres_has_the_known_singular_terms(ratio):
    """Those of Jeffrey and Onishi, for a unit sphere beside one of radius 1 / `ratio`."""
    normal, radii = np.array([0, 0, 1.0]), (1 / ratio if ratio else np.inf, 1)
    # From the sphere's motion about its centre to that at the film
    carry = np.eye(6)
    carry[0, 4], carry[1, 3] = -1, 1
    narrow, wide = (
        carry.T @ missed_resistance(Slot(Pair(0, 1, gap, normal, radii), 1)) @ carry / np.pi
        for gap in (1e-3, 2e-3)
    )
    change, sum_ = narrow - wide, 1 + ratio
    assert change[2, 2] == pytest.approx(6 / sum_**2 * 500, rel=2e-3)
    exact = (
        1.6 * (2 + ratio + 2 * ratio**2) / sum_**3,
        -0.8 * (1 + 4 * ratio) / sum_**2,
        3.2 / sum_,
    )
    np.testing.assert_allclose(change[[0, 0, 4], [0, 4, 4]] / np.log(2), exact, rtol=2e-2)


@pytest.mark.parametrize(("gap", "fitted"), [(0.03, True), (0.003, False)])
def test_a_disc_near_a_wall_has_its_exact_resistance(gap, fitted):
    solid, mesh = (
        sbm.Ball((0.03, 1 + gap), 1, name="disc"),
        half_plane(1 / 8, 0 if fitted else -0.3),
    )
    if not fitted:
        solid |= sbm.HalfSpace((0, 0), (0, 1))
    alpha = np.arccosh(1 + gap)
    exact = np.array([4 * np.pi / alpha, reference.wall_drag(gap, 2), 4 * np.pi / np.tanh(alpha)])
    for motion in np.array([(0, 1, 0), (1, 0, 1)]):
        loads, moves = exact * motion, motion > 0
        free = lubricated(mesh, solid, WALLS | {"disc": sbm.FreeBody(loads[:2], loads[2])}).solve()
        np.testing.assert_allclose(np.append(*free.motion("disc"))[moves], 1, rtol=0.06)
    np.testing.assert_allclose(free.force("disc", corrected=True), -loads[:2], atol=1e-3)
    driven = lubricated(mesh, solid, WALLS | {"disc": sbm.MovingBody((1, 1), 1)}).solve()
    found = np.append(driven.force("disc", True), driven.torque("disc", corrected=True))
    errors = np.append(driven.force_error("disc"), driven.torque_error("disc"))
    assert (np.abs(found + exact) < errors).all() and errors[1] < 0.2 * exact[1]


def test_a_disc_comes_to_rest_on_its_roughness():
    disc = sbm.Ball((0, 1.002), 1, name="disc")
    steps = sbm.trajectory(lubricated(half_plane(), disc, WALLS | {"disc": FALLING}), 400, 800)
    gaps = [poses["disc"].centre[1] - 1 for _, poses, _ in steps]
    np.testing.assert_allclose(gaps, (2e-3, 1e-3, 1e-3), rtol=1e-6)


def heap(scale=1.0, viscosity=1.0, angle=0.0, shift=0.0, names="abc", **kwargs):
    """Two free discs, a fixed one that spins, and a belt. It gives the state after a short run."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    mesh = square(20, **kwargs)
    mesh.coordinates.dat.data[:] = scale * mesh.coordinates.dat.data @ turn.T + shift
    places = scale * np.array([(0.3, 0.21), (0.52, 0.51), (0.7, 0.22)]) @ turn.T + shift
    balls = [
        sbm.Ball(place, scale * radius, name=name)
        for place, radius, name in zip(places, (0.2, 0.16, 0.17), names, strict=True)
    ]
    first, second, third = sorted(balls, key=lambda ball: ball.name)
    weight = sbm.FreeBody(viscosity * scale * turn @ (0, -200))
    spinning = sbm.Velocity(lambda x: fd.perp(x - fd.Constant(places[2])))
    bcs = dict(zip(names, (weight, weight, spinning), strict=True))
    bcs |= {3: sbm.Velocity(scale * turn @ (0.2, 0)), (1, 2): sbm.NoSlip()}
    problem = lubricated(mesh, first | second | third, bcs, viscosity=viscosity)
    *_, (_, poses, solution) = sbm.trajectory(problem, 0.002, 0.002)
    moves = [(poses[name].centre - places[i]) @ turn / scale for i, name in enumerate(names[:2])]
    force = solution.force(names[2], corrected=True) @ turn / scale / viscosity
    return np.hstack([*moves, poses[names[0]].angle, poses[names[1]].angle, force])


@pytest.mark.parallel([1, 3])
@IN_A_CORNER
def test_ranks_units_a_turn_and_labels_change_nothing():
    other = heap(scale=1e-5, viscosity=1e-3, angle=0.7, shift=3e-5, names="zyx")
    np.testing.assert_allclose(other, heap(comm=MPI.COMM_SELF), rtol=1e-4)


def test_a_shift_across_the_period_changes_nothing():
    def motions(shift):
        solid = sbm.Ball((0.3 + shift, 0.5), 0.2, name="a")
        solid |= sbm.Ball((0.7 + shift, 0.55), 0.2, name="b")
        bcs = {"a": sbm.FreeBody((3, 0)), "b": sbm.FreeBody((-2, 0))}
        domain = sbm.SurrogateDomain(reference.periodic_cell(24), solid=solid)
        force = (-1 / (1 - 2 * np.pi * 0.2**2), 0)
        problem = sbm.StokesProblem(domain, body_force=force, bcs=bcs, contact="lubrication")
        solution = problem.solve()
        return np.hstack([np.append(*solution.motion(name)) for name in "ab"])

    np.testing.assert_allclose(motions(0.5), motions(0), rtol=1e-3, atol=1e-7)


@IN_A_CORNER
def test_a_disc_as_dense_as_the_fluid_stays_where_it_is():
    weight = sbm.FreeBody((0, -np.pi * 0.2**2))
    disc = sbm.Ball((0.21, 0.215), 0.2, name="disc")
    solution = lubricated(square(20), disc, WALLS | {"disc": weight}, body_force=(0, -1)).solve()
    assert np.abs(np.append(*solution.motion("disc"))).max() < 1e-7
    assert np.isnan(solution.sample([(0.21, 0.03)])[1]).all()


def test_a_driven_disc_pushes_a_free_one_until_nothing_can_give_way():
    solid = sbm.Ball((0.5191, 0.5), 0.16, name="ram") | sbm.Ball((0.8393, 0.5), 0.16, name="disc")
    bcs = WALLS | {"ram": sbm.MovingBody((1, 0)), "disc": sbm.FreeBody()}
    with pytest.raises(sbm.ContactError, match="is driven into") as stop:
        list(sbm.trajectory(lubricated(square(20), solid, bcs), 5e-4, 1))
    t, poses = stop.value.path[-1]
    assert t == 5e-4 and poses["ram"].centre[0] == pytest.approx(0.5196)
    assert 0.8396 < poses["disc"].centre[0] < 0.84


BALL = sbm.Ball((0.5, 0.5), 0.2, name="body")


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("solid", "condition", "message"),
    [
        (sbm.Box((0.3, 0.3), (0.6, 0.6), name="body"), FALLING, "'body' is a Box, but lubri"),
        (BALL | ~sbm.Ball((0.5, 0.5), 0.48), FALLING, "the outside of a Ball"),
        (sbm.Balls([(0.4, 0.5), (0.6, 0.5)], 0.15, name="body"), FALLING, "not one Ball"),
        (BALL, sbm.FreeBody(slip=(0, 0)), "has a slip velocity"),
        (BALL, sbm.NoSlip(), "bodies that move"),
        (sbm.Ball((0.5, 0.15), 0.2, name="body"), FALLING, "overlaps wall 3"),
        (sbm.Ball((0.5, 0.06), 0.05, name="body"), FALLING, "too coarse for lubrication"),
        (sbm.Ball((0.5, 0.79), 0.2, name="body"), FALLING, "wall 4.*only on flat walls"),
    ],
)
@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
def test_what_lubrication_refuses(solid, condition, message):
    with pytest.raises(sbm.InputError, match=message):
        lubricated(square(20), solid, {(1, 2, 3): sbm.NoSlip(), "body": condition})


def test_a_disc_that_dams_a_channel_gets_a_warning():
    mesh = fd.RectangleMesh(9, 16, 2.3, 4, quadrilateral=True)
    with pytest.warns(sbm.ResolutionWarning, match="shut some fluid in"):
        lubricated(mesh, sbm.Ball((1.15, 2), 1, name="disc"), WALLS | {"disc": FALLING})
