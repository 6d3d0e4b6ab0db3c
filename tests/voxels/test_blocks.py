"""A scan in blocks, against exact flows and against its whole solve."""

import numpy as np
import pytest
import reference
from mpi4py.MPI import COMM_SELF, COMM_WORLD

import sbm_firedrake as sbm
from sbm_firedrake.studies.blocks import layout, rounds

pytestmark = pytest.mark.filterwarnings("ignore:The throats or the grains")
rough = pytest.mark.filterwarnings("ignore:The blocks are too small")

ROCK = reference.rock((48, 44, 23), 0.35, 2, seed=11).astype(np.uint8)
FLAT = reference.rock((150, 130), 0.72, 2.5).astype(np.uint8)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SBM_CACHE", COMM_WORLD.bcast(str(tmp_path)))
    return tmp_path / "blocks"


def joined(labels, size, axis=0, sides=None, depth=None, comm=None, **reading):
    blocks = sbm.Blocks(sbm.Image(labels, **reading), size, depth=depth, comm=comm)
    return sbm.permeability(blocks, axis=axis, sides=sides)


def whole(labels, axis=0, sides=None, depth=None, **reading):
    pores = sbm.PoreSpace(sbm.Image(labels, **reading), depth=depth, comm=COMM_SELF)
    return sbm.permeability(pores, axis=axis, sides=sides)


def test_slits_in_parallel_have_poiseuilles_flow():
    """The cuts run along the middle of one slit, and along the side of another."""
    labels = np.ones((96, 96), dtype=np.uint8)
    labels[:, 5:10] = labels[:, 28:36] = labels[:, 64:70] = 0
    result = joined(labels, 32)
    exact = (5**3 + 8**3 + 6**3) / 12 / 96
    assert abs(result.tensor[0, 0] - exact) < result.error[0, 0]


@pytest.mark.parametrize("start, stop, size", [(70, 130, 100), (8, 188, 50)])
@rough
def test_a_channel_may_be_wider_than_the_margin_or_the_blocks(start, stop, size):
    labels = np.ones((100, 200), dtype=np.uint8)
    labels[:, start:stop] = 0
    result, exact = joined(labels, size), (stop - start) ** 3 / 12 / 200
    assert abs(result.tensor[0, 0] - exact) < min(result.error[0, 0], 0.04 * exact)


def test_a_slab_of_one_bin_is_solved():
    result, expected = joined(ROCK[:3], 24), whole(ROCK[:3])
    assert abs(result.tensor[0, 0] - expected.tensor[0, 0]) < result.joining_error


def test_chance_evens_out_over_the_blocks():
    """Each of the nine, on its own, has three times the whole's error from the surface."""
    results = joined(FLAT, 50), whole(FLAT)
    surface = [(each.total_error**2 - each.error**2)[0, 0] ** 0.5 for each in results]
    assert 1 < surface[0] / surface[1] < 3**0.5


@pytest.mark.parametrize("k", [1e-10, 1e-3])
def test_a_porous_seal_inside_a_bin_is_in_series(k):
    labels = np.zeros((64, 40), dtype=np.uint8)
    labels[21], labels[40:] = 2, 3
    result = joined(labels, 16, porous={2: k, 3: 20 * k})
    assert np.isclose(result.tensor[0, 0], 64 / (1 / k + 24 / (20 * k)), rtol=0.02, atol=0)


def test_a_path_that_no_block_holds_is_found():
    """It turns through the sealed sides of every block. A thin slit then gives them a scale."""
    labels = np.ones((64, 96), dtype=np.uint8)
    labels[:19, 5:11] = labels[13:19, 5:55] = labels[13:51, 49:55] = 0
    labels[45:51, 5:55] = labels[45:, 5:11] = 0
    with pytest.raises(sbm.InputError, match="has a path along x, but no block has"):
        joined(labels, 32)
    labels[:, 80:82] = 0
    with pytest.warns(sbm.ResolutionWarning, match="paths of the flow along x"):
        result = joined(labels, 32)
    expected = whole(labels).tensor[0, 0]
    assert max(block.permeability for block in result.blocks) < expected / 2
    assert abs(result.tensor[0, 0] - expected) < result.joining_error


def test_paths_that_do_not_meet_across_a_cut_are_blocked():
    labels = np.ones((64, 20), dtype=np.uint8)
    labels[:32, 4:8] = labels[32:, 8:12] = 0
    result = joined(labels, 32)
    assert all(block.permeability > 0 for block in result.blocks)
    assert result.tensor[0, 0] == result.error[0, 0] == 0 and "No path" in result.blocked[0]


@pytest.mark.parametrize(
    "labels, size, choices",
    [
        (ROCK, 24, {"axis": 1}),
        (ROCK, 24, {"sides": "wall", "voxel_size": (1, 1.4, 1)}),
        (np.where(np.indices(ROCK.shape)[1:].sum(0) < 12, 7, ROCK), 24, {"exterior": 7}),
        (FLAT, 50, {"depth": 3}),
        (FLAT + FLAT * (np.arange(130) % 50 < 30), 50, {"porous": {2: 1e-2}, "inside": 1}),
    ],
    ids=["rock", "walls", "core", "lids", "porous"],
)
@rough
def test_joined_blocks_give_the_whole_solve(labels, size, choices):
    result, expected = joined(labels, size, **choices), whole(labels, **choices)
    entry = (axis := choices.get("axis", 0),) * 2
    error = abs(result.tensor[entry] - expected.tensor[entry])
    assert error < result.joining_error < 0.15 * expected.tensor[entry]
    assert result.joining_error < result.error[entry] < result.total_error[entry]
    assert np.isclose(result.connected_porosity, expected.connected_porosity)
    assert np.isclose(result.porosity, expected.porosity)
    assert np.isclose(result.surface_sensitivity[axis], expected.surface_sensitivity[axis], 0.15)


def test_a_throat_that_no_block_tests_is_in_the_estimate():
    """Nearly all the flow passes one narrow throat, which the flow of its block goes past."""
    labels = reference.rock((48, 44, 23), 0.3, 2).astype(np.uint8)
    with pytest.warns(sbm.ResolutionWarning, match="The blocks are too small"):
        result = joined(labels, 24)
    assert abs(result.tensor[0, 0] - whole(labels).tensor[0, 0]) < result.joining_error


def test_one_block_is_the_whole_solve():
    result, expected = joined(FLAT, 200), whole(FLAT)
    assert np.isclose(result.tensor[0, 0], expected.tensor[0, 0], rtol=1e-4)
    assert np.isclose(result.total_error[0, 0], expected.total_error[0, 0], rtol=1e-4)


def test_the_formation_factor():
    image = sbm.Image(ROCK)
    expected = sbm.formation_factor(sbm.PoreSpace(image))
    assert np.isclose(sbm.formation_factor(sbm.Blocks(image, 24)), expected, rtol=0.03)


@rough
def test_units_labels_and_a_turn_change_nothing():
    expected = joined(FLAT, 50)
    small = joined(200 * (1 - FLAT), 50, voxel_size=3e-7, outside=200)
    turned = joined(FLAT.T, 50, axis=1)
    for result, axis, area in ((small, 0, 9e-14), (turned, 1, 1)):
        assert np.isclose(result.tensor[axis, axis] / area, expected.tensor[0, 0], rtol=2e-3)
        assert np.isclose(result.error[axis, axis] / area, expected.error[0, 0], rtol=0.05)


@rough
def test_blocks_and_parts_are_what_a_crop_gives():
    result = joined(FLAT, 75)
    crops = [tuple(map(slice, b.corner, np.add(b.corner, b.shape))) for b in result.blocks]
    expected = [whole(FLAT[crop]).tensor[0, 0] for crop in crops]
    assert sum(FLAT[crop].size for crop in crops) == FLAT.size
    assert np.allclose([block.permeability for block in result.blocks], expected)
    assert np.allclose(sorted(result.scatter[-1].permeabilities), sorted(expected), rtol=0.15)
    spreads = [np.std(each.permeabilities) for each in result.scatter]
    assert len(spreads) == 3 and spreads == sorted(spreads, reverse=True)


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("teams", [1, 2])
@rough
def test_ranks_change_nothing(teams, monkeypatch):
    labels = FLAT.copy()
    labels[:52, :44] = 1  # a block with no fluid
    serial = joined(labels, 50, comm=COMM_SELF)
    monkeypatch.setattr(sbm.Blocks, "teams", lambda self: teams)
    result = sbm.permeability(sbm.Blocks(sbm.Image(labels, comm=COMM_WORLD), 50), axis=0)
    assert np.isclose(result.tensor[0, 0], serial.tensor[0, 0], rtol=2e-4)
    assert [block[:3] for block in result.blocks] == [block[:3] for block in serial.blocks]


@pytest.mark.parallel([1, 3])
def test_a_block_that_fails_ends_all_ranks():
    labels = np.ones((64, 20), dtype=np.uint8)
    labels[:32] = FLAT[:32, :20]
    with pytest.raises(sbm.ConvergenceError, match="did not converge"):
        sbm.permeability(sbm.Blocks(sbm.Image(labels), 32), axis=0, options="-ksp_max_it 1")


@pytest.fixture
def solves(monkeypatch):
    """Lists the blocks that are solved. Ctrl-C comes when there are `limit`."""

    def counted(blocks, window, *rest):
        if len(counted.windows) == counted.limit:
            counted.limit, counted.windows = None, []
            raise KeyboardInterrupt
        counted.windows.append(window)
        return finished(blocks, window, *rest)

    finished, counted.windows, counted.limit = rounds.finished, [], None
    monkeypatch.setattr(rounds, "finished", counted)
    return counted


@rough
def test_a_run_goes_on_from_its_own_finished_blocks(solves, cache):
    expected, changed = joined(FLAT, 75), FLAT.copy()
    changed[-1, -1] ^= 1
    assert not list(cache.iterdir())
    solves.windows, solves.limit = [], 3
    with pytest.raises(KeyboardInterrupt):
        joined(FLAT, 75)
    largest = max(cache.glob("*/*"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-99])
    others = [{"axis": 1}, {"sides": "wall"}, {"depth": 9}, {"voxel_size": 2}, {"inside": 0}]
    for labels, choices in [(changed, {}), *((FLAT, each) for each in others)]:
        joined(labels, 75, **choices)
        assert len(solves.windows) == 4
        solves.windows = []
    result = joined(FLAT, 75)
    assert len(solves.windows) == 2 and result.tensor[0, 0] == expected.tensor[0, 0]
    assert result.blocks == expected.blocks and not list(cache.iterdir())


@rough
def test_a_run_keeps_its_blocks_when_memory_is_freed(solves, monkeypatch):
    image = sbm.Image(np.tile(FLAT, (2, 2)))
    monkeypatch.setattr(layout, "available_bytes", lambda comm: 260e6)
    solves.limit = 1
    with pytest.raises(KeyboardInterrupt):
        sbm.permeability(small := sbm.Blocks(image), axis=0)
    monkeypatch.setattr(layout, "available_bytes", lambda comm: 1e10)
    assert sbm.Blocks(image).windows == small.windows
    assert len(small.windows) > len(sbm.Blocks(sbm.Image(np.tile(FLAT.T, (2, 2)))).windows) == 1


@rough
def test_a_cache_that_cannot_be_written_costs_no_result(cache):
    cache.touch()
    with pytest.warns(UserWarning, match="Cannot keep the finished blocks.*SBM_CACHE") as caught:
        assert joined(FLAT, 75).tensor[0, 0] > 0
    assert sum("Cannot keep" in str(each.message) for each in caught) == 1


def test_the_whole_scan_is_checked_and_its_blocks_are_not():
    with pytest.warns(UserWarning, match="solid frame"):
        sbm.Blocks(sbm.Image(np.pad(ROCK, [(0, 0), (2, 2), (1, 3)], constant_values=1)), 24)
    with pytest.warns(UserWarning, match="did not use these options: -ksp_rtl") as caught:
        sbm.permeability(sbm.Blocks(sbm.Image(ROCK), 24), axis=0, options="-ksp_rtl 1")
    assert len(caught) == 1


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sbm.Blocks(ROCK), "sbm.Image"),
        (lambda: sbm.Blocks(sbm.Image(ROCK), 8), "size of a block"),
        (lambda: sbm.Blocks(sbm.Image(ROCK), depth=2), "Only a 2D sample"),
        (lambda: sbm.permeability(sbm.Blocks(sbm.Image(ROCK))), "Give axis="),
        (lambda: joined(FLAT, 50, axis=2), "axis"),
        (lambda: joined(0 * FLAT, 50), "infinite"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(sbm.InputError, match=message):
        make()
