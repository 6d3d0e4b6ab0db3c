"""Scans as they come: labels, an exterior, noise, and the warnings of a likely misreading."""

import warnings

import numpy as np
import pytest
import reference
from mpi4py.MPI import COMM_WORLD
from scipy import ndimage

import sbm_firedrake as sbm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROCK = reference.rock((32, 32, 32), 0.3).astype(np.uint8)
RADII = np.hypot(*(np.indices((32, 32)) - 15.5))
CORE = np.where(RADII > 15, 2, ROCK)


def said(array, periodic=False, **choices):
    with warnings.catch_warnings(record=True, action="always") as caught:
        sbm.PoreSpace(sbm.Image(array, comm=COMM_WORLD, **choices), periodic=periodic)
    return [str(warning.message) for warning in caught]


def spheres(noise):
    """One cell of a simple cubic array, blurred. The solid's share is 0.343."""
    offsets = (np.indices((112,) * 3, np.float32) + 0.5) / 112 - 0.5
    fine = np.linalg.norm(offsets, axis=0) < reference.radius_for(0.343, 3)
    grey = ndimage.gaussian_filter(fine.reshape((28, 4) * 3).mean((1, 3, 5)), 1, mode="wrap")
    grey += noise * np.random.default_rng(0).standard_normal(grey.shape)
    return (2e4 + 2e4 * grey).clip(0).astype(np.uint16)


CASES = {
    "boolean": (ROCK > 0, {}, "--solid 1 or --pore 1"),
    "stated": (ROCK > 0, {"outside": True}, None),
    "periodic": (ROCK, {"periodic": True}, None),
    "cut": (ROCK[:20], {"periodic": True}, "across x do not match"),
    "mirrored": (
        np.pad(ROCK[:20], [(0, 20), (0, 0), (0, 0)], "symmetric"),
        {"periodic": True},
        None,
    ),
    "repeated": (ROCK[:, ::3].repeat(3, 1), {}, "across y seems to be there 3 times"),
    "stretched": (ROCK[np.arange(48) * 2 // 3], {}, "across x seems to be there 1.5 times"),
    "extruded": (ROCK[:1].repeat(9, 0), {}, None),
    "core": (CORE, {"outside": 0}, "--outside 2"),
    "turned core": (CORE.T.copy(), {"inside": 1}, "--outside 2"),
    "cut-out core": (CORE, {"exterior": 2}, None),
    "two minerals": (ROCK * (1 + reference.rock(ROCK.shape, 0.5, seed=1)), {"outside": 0}, None),
    "array": (np.tile(spheres(0) > 3e4, (2, 2, 2)), {"inside": 1}, None),
    "noisy": (spheres(0.2), {"threshold": "otsu"}, "--denoise"),
    "denoised": (spheres(0.2), {"threshold": "otsu", "denoise": True}, None),
    "denoised labels": (spheres(0.2) > 3e4, {"inside": 1, "denoise": True}, None),
}


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("name", CASES)
def test_a_fault_gets_one_warning_and_a_clean_scan_none(name):
    array, choices, remedy = CASES[name]
    assert [remedy and remedy in message for message in said(array, **choices)] == [True] * bool(
        remedy
    )


def test_a_noisy_packing_is_mended():
    image = sbm.Image(spheres(0.2), threshold="otsu", denoise=True)
    found = sbm.permeability(sbm.PoreSpace(image), axis=0).tensor[0, 0]
    # Zick and Homsy's drag coefficient at this fraction is 15.4.
    exact = 28**2 / (6 * np.pi * reference.radius_for(0.343, 3) * 15.402)
    assert abs(found / exact - 1) < 0.02


@pytest.mark.parallel([1, 3])
def test_the_filter_and_the_threshold_ignore_ranks_units_and_the_exterior():
    grey = spheres(0.2)
    choices = {"threshold": "otsu", "denoise": True}
    alone = sbm.Image(grey, **choices).voxels
    shared = sbm.Image(np.pad(grey, 2, constant_values=7), exterior=7, comm=COMM_WORLD, **choices)
    assert np.array_equal(shared.layers(1, range(9, 11)), shared.voxels[:, 9:11])
    for other in (shared, sbm.Image(1e-3 * grey - 5, **choices)):
        assert (other.voxels != alone).mean() < 1e-3
    masked = sbm.Image(np.where(RADII[2:-2, 2:-2] > 16, 65535, grey), exterior=65535, **choices)
    assert (masked.voxels != alone)[:, RADII[2:-2, 2:-2] <= 16].mean() < 0.01


def test_otsu_finds_the_middle_of_two_equal_peaks():
    grey = np.random.default_rng(0).normal([[100], [200]], 15, (2, 5000))
    assert abs(sbm.Image(grey, threshold="otsu").segmentation.threshold - 150) < 5
    assert np.array_equal(sbm.Image(3 + 9 * ROCK, threshold="otsu").voxels, ROCK)


def test_several_labels():
    labels = ROCK + 2 * (RADII > 9)
    for choice in ({"inside": [1, 3]}, {"outside": (0, 2)}, {"inside": np.array([3, 1])}):
        assert np.array_equal(sbm.Image(labels, **choice).voxels, ROCK)


@pytest.mark.parametrize(
    "choices, message",
    [
        ({"inside": [1, 5]}, "No voxel has the value 5"),
        ({"inside": []}, "a number, or a list"),
        ({"threshold": "mean"}, "otsu"),
        ({"exterior": [1, 2]}, "one finite number"),
    ],
)
def test_bad_choices_are_named(choices, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.Image(CORE, **choices)


@pytest.mark.parallel([1, 3])
def test_a_core_has_the_results_of_its_own_section():
    section = np.where(RADII > 15, 2, RADII > 8)
    core = np.pad(np.tile(section, (4, 1, 1)), [(2, 1), (0, 5), (3, 0)], constant_values=2)
    image = sbm.Image(core, exterior=2, comm=COMM_WORLD)
    pores, porosity = sbm.PoreSpace(image), (section == 0).sum() / (section < 2).sum()
    result = sbm.permeability(pores, axis=0)
    assert image.shape == (4, 30, 30) and image.corner.tolist() == [2, 1, 4]
    assert np.allclose([result.porosity, result.connected_porosity], porosity)
    assert np.isclose(sbm.formation_factor(pores), 1 / porosity, rtol=0.02)
    # Poiseuille's flow in a tube with the area of its voxels
    poiseuille = porosity * (section == 0).sum() / (8 * np.pi)
    assert np.isclose(result.tensor[0, 0], poiseuille, rtol=0.02)


def test_flow_across_a_core_gets_a_warning():
    disc = np.where(RADII > 15, 2, RADII < 5)
    with pytest.warns(UserWarning, match="section varies along x"):
        sbm.permeability(sbm.PoreSpace(sbm.Image(disc, exterior=2)), axis=0)


def test_thin_lids_keep_a_small_estimate(monkeypatch):
    monkeypatch.setattr("sbm_firedrake.studies.permeability.grid_error.QUICK", 0)
    cell = np.pad(np.tile(RADII < 9, (8, 1, 1)), [(1, 1), (0, 0), (0, 0)], constant_values=True)
    thin, thick = (
        sbm.permeability(sbm.PoreSpace(sbm.Image(solid, inside=1)), axis=1)
        for solid in (cell, np.pad(cell, [(1, 1), (0, 0), (0, 0)], "edge"))
    )
    assert abs(thin.tensor[1, 1] - 1.2 * thick.tensor[1, 1]) < thin.error[1, 1]
    assert thin.error[1, 1] < 0.05 * thin.tensor[1, 1]
