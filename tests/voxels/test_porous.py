"""A porous phase, and the depth of a 2D image, against exact and published values."""

import numpy as np
import pytest
import reference
from mpi4py.MPI import COMM_SELF, COMM_WORLD

import sbm_firedrake as sbm

pytestmark = pytest.mark.filterwarnings("ignore:The throats or the grains")

#: Tight phases, and those with a velocity of their own.
PERMEABILITIES = [1e-9, 1e-3, 0.039, 0.041, 1, 100]
ROCK = reference.rock((20, 18, 16), 0.4, 2).astype(np.uint8)


def along_x(labels, porous, size=1.0, sides=None, solver=None, **choices):
    pores = sbm.PoreSpace(sbm.Image(labels, size, porous=porous), **choices)
    return sbm.permeability(pores, axis=0, sides=sides, solver=solver)


@pytest.mark.parametrize("k", PERMEABILITIES)
@pytest.mark.parametrize("case", ["layers_in_series", "layers_in_parallel", "filled_slit"])
def test_layers_have_brinkmans_flow(case, k):
    labels, exact = getattr(reference, case)(k)
    result = along_x(labels, {2: k})
    assert np.isclose(result.tensor[0, 0], exact, rtol=0.005, atol=0)
    assert np.allclose(result.solutions[0].velocity[..., 0].mean(axis=1), exact, rtol=0.1, atol=0)
    assert result.porosity == result.connected_porosity == (labels == 0).mean()


@pytest.mark.parametrize("k", PERMEABILITIES)
def test_the_sides_can_be_the_walls_of_a_filled_slit(k):
    labels, exact = reference.filled_slit(k)
    result = along_x(labels[:, 2:-2], {2: k}, sides="wall")
    assert np.isclose(result.tensor[0, 0], 1.2 * exact, rtol=0.005, atol=0)


@pytest.mark.parametrize("k", [1e-4, 1e-10])
def test_round_pores_in_a_porous_solid_follow_rayleigh(k):
    labels, exact = reference.round_pores(k, 0.2, 24)
    result = sbm.permeability(sbm.PoreSpace(sbm.Image(labels, porous={2: k}), periodic=True))
    assert np.abs(result.tensor / exact - np.eye(3)).max() < 0.015


@pytest.mark.parametrize("k", [1e-10, 1e-30])
def test_a_vanishing_permeability_gives_the_result_of_the_pores(k):
    plain, porous = along_x(ROCK, None), along_x(ROCK, {1: k})
    assert np.isclose(porous.tensor[0, 0], plain.tensor[0, 0], rtol=2e-4)
    assert porous.solutions[0].iterations <= 2 * plain.solutions[0].iterations


@pytest.mark.parametrize("seed", range(4))
def test_a_very_tight_phase_around_lone_pores_gives_no_zero_pivot(seed):
    rock = reference.rock((32, 32, 32), 0.25, 1.5, seed).astype(np.uint8)
    plain, porous = along_x(rock, None), along_x(rock, {1: 1e-13})
    assert np.isclose(porous.tensor[0, 0], plain.tensor[0, 0], rtol=1e-3)


@pytest.mark.parametrize("at", [8, 9])
def test_a_seal_one_voxel_thick_holds(at):
    labels = np.zeros((20, 6), np.uint8)
    labels[at] = 1
    assert np.isclose(along_x(labels, {1: 1e-4}).tensor[0, 0], 20e-4, rtol=0.005)


def test_the_total_error_covers_the_staircase_of_a_tilted_vein():
    x, y = np.indices((40, 40))
    result = along_x(2 - ((x - y) % 40 < 4), {1: 1e-4}, periodic=True)
    error = abs(result.tensor[0, 0] - 1e-4 * 4 / 40 / 2)
    assert error < result.total_error[0, 0] < 3 * error


def test_the_two_models_meet():
    tight, loose = (along_x(ROCK, {1: k}).tensor[0, 0] for k in (0.0399, 0.0401))
    assert np.isclose(tight, loose, rtol=0.03)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("choices", [{}, {"periodic": True}, {"solver": "direct"}, {"cells": 14}])
@pytest.mark.filterwarnings("ignore:.*(do not match|may leak)")
def test_ranks_units_labels_and_a_turn_change_nothing(choices):
    labels = ROCK * (1 + np.arange(18)[:, None] // 6).astype(np.uint8)
    labels[:8] = 2  # so that the first rank has no fluid
    alone = along_x(labels, {2: 1e-3, 3: 0.5}, comm=COMM_SELF, **choices)
    other = np.uint8([0, 9, 4, 7])[labels].transpose(0, 2, 1)
    shared = along_x(other, {4: 1e-15, 7: 0.5e-12}, 1e-6, comm=COMM_WORLD, **choices)
    assert np.isclose(shared.tensor[0, 0], 1e-12 * alone.tensor[0, 0], rtol=1e-4, atol=0)
    flow = 1e12 * shared.solutions[0].velocity[..., 0].transpose(0, 2, 1)
    assert np.allclose(flow, alone.solutions[0].velocity[..., 0], atol=0.02 * flow.max())


@pytest.mark.parametrize(
    "choices, message",
    [
        ({"porous": {5: 1}}, "No voxel has the value 5"),
        ({"porous": {1: 0}}, "permeability of the label 1"),
        ({"porous": 3}, "as a dict"),
        ({"porous": {1: 1}, "inside": 1}, "as porous and as solid"),
        ({"porous": {1: 1}, "threshold": 0.5}, "takes no threshold"),
        ({"porous": {1: 1}, "denoise": True}, "no --denoise"),
    ],
)
def test_bad_phases_are_named(choices, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.Image(ROCK, **choices)


def test_what_cannot_take_a_porous_phase_says_so():
    image = sbm.Image(ROCK, porous={1: 1e-3})
    with pytest.raises(sbm.InputError, match="conductivity of the porous phase"):
        sbm.formation_factor(sbm.PoreSpace(image))
    with pytest.raises(sbm.InputError, match="Only a PoreSpace of the whole image"):
        sbm.PoreSpace(image, box=((0, 0, 0), (9, 9, 9)))
    with pytest.raises(sbm.InputError, match="too tight for double precision"):
        along_x(np.ones((8, 4), np.uint8), {1: 1e-20})
    with pytest.raises(sbm.InputError, match="Only a 2D sample takes a depth"):
        sbm.PoreSpace(sbm.Image(ROCK), depth=3)


@pytest.mark.parametrize("depth", [0.5, 5, 20, 100, 1e4])
def test_a_channel_with_a_depth_is_a_duct(depth):
    solid = np.pad(np.zeros((4, 20), np.uint8), [(0, 0), (2, 2)], constant_values=1)
    result = along_x(solid, None, 1e-6, depth=1e-6 * depth)
    assert np.isclose(
        result.tensor[0, 0], 1e-12 * reference.duct(20, depth) / 1.2, rtol=0.005, atol=0
    )
    assert np.isclose(result.solutions[0].velocity[..., 0].mean(), result.tensor[0, 0], 1e-3, 0)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("radius", reference.WAGNER)
def test_wagners_cells(radius):
    post = reference.array_distances([(0.5, 0.5)], radius, 200) < 0
    found = along_x(post, None, 5e-6, depth=91e-6).tensor[0, 0]
    least, most = reference.WAGNER[radius]
    assert 0.99 * least < found < 1.01 * most


def test_narrow_pores_that_carry_little_leave_the_profile_across_the_depth():
    solid = np.ones((8, 100), np.uint8)
    solid[:, 2:42] = solid[:, 46::4] = 0
    exact = (40 * reference.duct(40, 60) + 14 * reference.duct(1, 60)) / 100
    assert np.isclose(along_x(solid, None, depth=60).tensor[0, 0], exact, rtol=0.005)


def test_a_depth_that_a_porous_phase_fills_is_brinkmans_slit():
    result = along_x(np.ones((4, 4), np.uint8), {1: 1}, depth=10)
    assert np.isclose(result.tensor[0, 0], 1 - np.tanh(5) / 5, rtol=0.002)
