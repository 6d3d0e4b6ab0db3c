"""Bodies in unbounded fluid, against exact values and boundary elements."""

import drag
import numpy as np
import pytest
import trimesh

import sbm_firedrake as sbm
from sbm_firedrake.studies.drag.body_grid import BodyGrids

CUBE, CUBE_DRAG = sbm.Box((0, 0, 0), (1, 1, 1)), 12.71


def surface(name):
    mesh, _ = drag.bodies()[name]
    return sbm.Surface(mesh.vertices, mesh.faces)


def drags(result):
    return np.diag(result.matrix)[:3]


@pytest.fixture(scope="module")
def turned_cube():
    return sbm.unbounded_resistance(CUBE.rotated(1, (1, 2, 3), about=(0.5, 0.5, 0.5)))


@pytest.mark.parallel([1, 2])
def test_a_turned_cube_has_one_drag_and_no_coupling(turned_cube):
    matrix, error = turned_cube.matrix, turned_cube.error
    assert np.allclose(drags(turned_cube), CUBE_DRAG, rtol=3e-3)
    assert (np.abs(matrix[:3] - CUBE_DRAG * np.eye(3, 6)) < error[:3]).all()
    assert turned_cube.relative_error < 0.02
    assert (error - np.diag(np.diag(error))).max() < 3e-3 * CUBE_DRAG
    assert np.allclose(drags(turned_cube), drags(turned_cube)[0], rtol=1e-4)
    assert np.allclose(turned_cube.about, 0.5, atol=1e-4)


@pytest.mark.parallel([1, 2])
def test_the_flow_can_be_sampled_in_the_long_cells(turned_cube):
    """At this distance it is a Stokeslet, to a few per cent."""
    rays = np.random.default_rng(0).normal(size=(300, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    solution = turned_cube.solution((1, 0, 0))
    near, far = solution.sample(0.5 + np.reshape([1, 2.1], (2, 1, 1)) * rays)[0]
    stokeslet = CUBE_DRAG / (8 * np.pi * 2.1) * ((1, 0, 0) + rays[:, :1] * rays)
    assert np.isfinite(near).all() and np.abs(far - stokeslet).max() < 0.03


def test_the_six_motions_together_match_one_at_a_time():
    """An L has no symmetry to hide a mix-up, and its grid has stretched cells."""
    ell = CUBE - sbm.Box((0.4, 0.3, 0.5), (2, 2, 2))
    shared, single = (
        sbm.unbounded_resistance(ell, cells=5, solver=solver, options="-ksp_rtol 1e-7")
        for solver in (None, "multigrid")
    )
    assert np.allclose(shared.matrix, single.matrix, atol=1e-4)
    assert np.abs(shared.matrix[:3, 3:]).max() > 0.01


def test_multigrid_converges_on_the_flat_cells_around_a_thin_disc():
    """Its thickness adds 0.6% to the drag of 16."""
    disc, options = surface("Disc, 1% of its radius thick"), "-ksp_max_it 15"
    result = sbm.unbounded_resistance(disc, cells=10, solver="multigrid", options=options)
    assert abs(result.matrix[2, 2] - 16.1) < result.error[2, 2] < 0.06 * 16


@pytest.mark.parametrize("scale", [1e-7, 1e4])
def test_the_answer_does_not_depend_on_the_units(scale):
    unit, scaled = (
        sbm.unbounded_resistance(CUBE.scaled(s), cells=3, viscosity=mu)
        for s, mu in ((1, 1), (scale, 1e-3))
    )
    arms = np.repeat([1, scale], 3)
    assert np.allclose(
        scaled.matrix / (1e-3 * scale * np.outer(arms, arms)), unit.matrix, atol=2e-3
    )


@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
def test_a_thin_cup_turns_about_its_true_centroid():
    profile = [(0, 0), (1, 0), (1, 2), (0.97, 2), (0.97, 0.03), (0, 0.03)]
    cup = trimesh.creation.revolve(profile, sections=32)
    shape = sbm.Surface(cup.vertices, cup.faces).scaled(2).translated((1, 0, 0))
    about = sbm.unbounded_resistance(shape, cells=4).about
    assert np.allclose(about, 2 * cup.center_mass + (1, 0, 0))


def test_a_tolerance_refines_until_it_is_met():
    lines = []
    result = sbm.unbounded_resistance(CUBE, tolerance=0.012, progress=lines.append)
    assert sum(line.startswith("Building") for line in lines) > 1
    assert np.abs(drags(result) / CUBE_DRAG - 1).max() < result.relative_error <= 0.012


def test_a_tolerance_out_of_reach_says_what_it_would_take():
    with pytest.warns(sbm.ResolutionWarning, match=r"above the tolerance.*would take.*unknowns"):
        result = sbm.unbounded_resistance(CUBE, cells=4, tolerance=1e-6, max_unknowns=100_000)
    assert np.allclose(drags(result), CUBE_DRAG, rtol=0.02)


@pytest.mark.parametrize("name", ["Tetrahedron", "Torus, radii 1 and 0.1", "Plate with four holes"])
def test_the_grid_turns_with_the_body(name):
    upright, turned = (
        BodyGrids(surface(name).rotated(angle, (3, 1, 2)), None, None).first(10**7).cells
        for angle in (0, 0.9)
    )
    assert np.isclose(turned, upright, rtol=0.2)


def test_a_rod_gets_long_cells_along_it():
    rod = sbm.Cylinder((0, 0, 0), (0, 0, 1), 0.01) & sbm.Box((-1, -1, 0), (1, 1, 1))
    sizes = np.diff(BodyGrids(rod, None, None).first(10**7).lines[2])
    assert sizes[len(sizes) // 2] > 4 * sizes.min()


@pytest.mark.parallel([1, 2])
def test_bad_input_is_refused():
    for shape, choices, message in [
        (sbm.HalfSpace((0, 0, 0), (0, 0, 1)), {}, "no known bounds"),
        (CUBE & sbm.Ball((3, 3, 3), 1), {}, "empty"),
        (CUBE, {"tolerance": 5}, "share of the drag"),
        (CUBE, {"cells": 10**6}, "--max-unknowns"),
    ]:
        with pytest.raises(sbm.InputError, match=message):
            sbm.unbounded_resistance(shape, **choices)
