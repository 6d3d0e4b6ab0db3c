"""Pore spaces: paths, memory, options, fields and ranks."""

import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import reference
from mpi4py import MPI
from pytest_mpi import parallel_assert
from scipy import ndimage
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

import sbm_firedrake as sbm
from sbm_firedrake.runtime.petsc import PETSc
from sbm_firedrake.voxels.grid.box import even_grid
from sbm_firedrake.voxels.grid.budget import check_nodes

WORLD = MPI.COMM_WORLD
ROCK = reference.rock((20, 18, 16), 0.4, 2)
FLAT = reference.rock((60, 50), 0.7, 3)
TIGHT = "-ksp_rtol 1e-9"

# Small samples are quick, but have narrow throats.
coarse = pytest.mark.filterwarnings("ignore:The throats or the grains")


def along_x(solid, options=None, solver=None, **choices):
    pores = sbm.PoreSpace(
        solid if isinstance(solid, sbm.Shape) else sbm.Image(solid, inside=1), **choices
    )
    return sbm.permeability(pores, axis=0, options=options, solver=solver)


def throat():
    """Two rooms, joined by a passage one voxel wide."""
    solid = np.zeros((32, 32), dtype=bool)
    solid[10:22] = True
    solid[:, 8] = False
    return solid


def test_only_a_sample_with_no_path_is_blocked():
    solid = np.ones((8, 8), dtype=bool)
    solid[:4, 3] = solid[4:, 4] = False  # these touch at a corner
    pores = sbm.PoreSpace(sbm.Image(solid))
    result = sbm.permeability(pores, axis=0)
    assert result.tensor[0, 0] == result.error[0, 0] == result.connected_porosity == 0
    assert "No path of pore voxels" in result.blocked[0] and not result.solutions
    assert result.porosity == 1 / 8 and sbm.formation_factor(pores, axis=0) == np.inf


@coarse
def test_a_grid_that_closes_the_only_path_is_an_error():
    assert along_x(throat()).tensor[0, 0] > 0
    with pytest.raises(sbm.InputError, match="voxels have a path along x, but .* leave out cells="):
        along_x(throat(), cells=8)


def test_a_coarse_grid_opens_no_path():
    solid = np.zeros((32, 32), dtype=bool)
    solid[8] = True
    with pytest.warns(sbm.ResolutionWarning, match="Thin walls may leak"):
        assert along_x(solid, cells=8).tensor[0, 0] == 0


def test_a_coarse_grid_that_misses_a_thin_wall_gets_a_warning():
    solid = np.zeros((32, 32), dtype=bool)
    solid[8, 2:] = solid[20:26, 12:20] = True
    with pytest.warns(sbm.ResolutionWarning, match="misses .* Thin walls may leak"):
        sbm.PoreSpace(sbm.Image(solid), cells=8)


def test_shapes_that_block_or_leak_or_are_closed_by_the_grid():
    choices = {"cells": 16, "box": ((0, 0), (1, 1))}
    wall = sbm.Box((0.3, -1), (0.6, 2))
    assert "No path" in along_x(wall, **choices).blocked[0]
    with pytest.raises(sbm.InputError, match="narrower than a cell. Use more cells"):
        along_x(wall - sbm.Box((0, 0.49), (1, 0.51)), **choices)
    with pytest.warns(sbm.ResolutionWarning, match=r"solid near \(0.49, .* thinner than"):
        sbm.PoreSpace(sbm.Box((0.49, -1), (0.51, 2)), **choices)


def test_a_periodic_path_must_go_round():
    solid = np.ones((12, 12), dtype=bool)
    solid[:7, 2:4] = solid[5:7, 2:9] = solid[5:, 7:9] = False
    assert not sbm.PoreSpace(sbm.Image(solid), periodic=True).paths.count([0])
    assert sbm.PoreSpace(sbm.Image(solid), periodic=(False, True)).paths.count([0])


@pytest.mark.parallel([1, 2, 3, 5])
@pytest.mark.parametrize("seed", range(6))
def test_periodic_paths_are_those_of_the_tiled_image(seed):
    fluid = np.random.default_rng(seed).random((7, 6)) < 0.62
    paths = sbm.PoreSpace(sbm.Image(~fluid), periodic=True).paths
    tiles = ndimage.label(np.tile(fluid, (9, 9)))[0].reshape(9, 7, 9, 6).transpose(0, 2, 1, 3)
    # A voxel goes round if it is joined to a copy of itself.
    copies = (tiles == tiles[4, 4]) & fluid
    counts = [np.delete(copies, 4, axis).any(axis=(0, 1)).sum() for axis in (0, 1)]
    parallel_assert([paths.count([axis]) for axis in (0, 1)] == counts)


def test_sealed_pockets_count_only_in_the_total_porosity():
    solid = np.ones((10, 20), dtype=bool)
    solid[:, :6] = solid[3:6, 10:14] = False
    pores = sbm.PoreSpace(sbm.Image(solid))
    result = sbm.permeability(pores, axis=0)
    assert (result.porosity, result.connected_porosity) == (0.36, 0.3)
    assert np.isclose(sbm.formation_factor(pores), 1 / 0.3, rtol=1e-3)
    assert np.isnan(result.solutions[0].pressure[:, 6:]).all()


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("around, message", [(False, "empty box"), (True, "solid frame")])
def test_a_round_core_gets_a_warning_with_a_crop_that_mends_it(dimension, around, message):
    solid = reference.rock((64, 64, 32)[:dimension], 0.3, 1.5)
    solid[np.hypot(*(np.indices((64, 64)) - 31.5)) > 31] = around
    with pytest.warns(UserWarning, match=message) as caught:
        sbm.PoreSpace(sbm.Image(solid))
    ranges = re.findall(r"(\d+):(\d+)", str(caught[0].message))
    inside = sbm.PoreSpace(sbm.Image(solid[tuple(slice(int(a), int(b)) for a, b in ranges)]))
    assert min(inside.cells[:2]) > 36 and abs(inside.porosity - 0.3) < 0.05


def test_a_small_core_and_a_gap_at_one_side_get_warnings():
    solid = reference.rock((32, 32, 32), 0.2, 4)
    with pytest.warns(UserWarning, match="empty space beside .* --crop 0:32,0:32,0:32"):
        sbm.PoreSpace(sbm.Image(np.pad(solid, [(0, 0), (0, 3), (0, 0)])))
    solid[:, np.hypot(*(np.indices((32, 32)) - 15.5)) > 14] = False
    with pytest.warns(UserWarning, match="round core"):
        sbm.PoreSpace(sbm.Image(solid))


@pytest.mark.parametrize("lattice", [*reference.LATTICES, "square"])
def test_arrays_of_grains_are_not_taken_for_cores(lattice):
    rng, centres = np.random.default_rng(0), np.array(reference.LATTICES.get(lattice, [(0, 0)]))
    for radius in reference.TOUCHING_RADII.get(lattice, 0.5) * np.linspace(0.3, 1, 8):
        for offset in (0, 0.5, 0.25, *rng.random((5, centres.shape[1]))):
            solid = reference.array_distances(centres + offset, radius, 32) < 0
            with warnings.catch_warnings(record=True, action="always") as caught:
                sbm.PoreSpace(sbm.Image(solid, inside=True))
            assert not caught, (radius, offset)


def test_a_solid_frame_gets_a_warning():
    with pytest.warns(UserWarning, match="solid frame.*--crop 0:20,2:20,1:17"):
        sbm.PoreSpace(sbm.Image(np.pad(ROCK, [(0, 0), (2, 2), (1, 3)], constant_values=True)))


@pytest.mark.parallel([1, 2])
def test_the_grid_is_the_finest_that_fits(monkeypatch):
    image = sbm.Image(reference.rock((160, 160, 160), 0.5, 6))
    monkeypatch.setenv("SBM_MEMORY_GIB", "1.2")
    with pytest.warns(sbm.ResolutionWarning, match="160 x 160 x 160 cells would need .* coarser"):
        pores = sbm.PoreSpace(image)
    assert 90 < pores.cells[0] < 140 and not pores.fits(pores.grid.scaled(1.02))
    with pytest.raises(sbm.InputError, match="160 x 160 x 160 cells needs about .* --crop"):
        sbm.PoreSpace(image, 160)
    image = sbm.Image(reference.rock((160, 160, 160), 0.5, 1.5))
    for limit in ("0.6", "0.01"):
        monkeypatch.setenv("SBM_MEMORY_GIB", limit)
        with pytest.raises(sbm.InputError, match="needs about .* --crop, or use more nodes"):
            sbm.PoreSpace(image)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sbm.PoreSpace(ROCK), "sbm.Image"),
        (lambda: sbm.PoreSpace(sbm.Ball((0, 0), 1)), "box="),
        (lambda: sbm.PoreSpace(sbm.Ball((0, 0), 1), box=((0, 0), (1, 0))), "upper corner"),
        (lambda: sbm.PoreSpace(sbm.Image(ROCK), cells=2.5), "whole number"),
        (lambda: sbm.PoreSpace(sbm.Image(ROCK), periodic=(True, False)), "one for each axis"),
        (lambda: sbm.permeability(sbm.PoreSpace(sbm.Image(ROCK))), "give axis="),
        (lambda: sbm.permeability(sbm.PoreSpace(sbm.Image(ROCK)), axis=3), "axis"),
        (lambda: sbm.permeability(sbm.PoreSpace(sbm.Image(ROCK)), sides="open"), "'wall'"),
        (lambda: sbm.permeability(sbm.PoreSpace(sbm.Image(ROCK)), element="Q2/Q1"), "Q1/Q1"),
        (lambda: along_x(np.zeros((8, 8))), "infinite"),
        (lambda: along_x(FLAT, "-ksp_type nonsense"), "PETSc refused"),
        (lambda: sbm.formation_factor(sbm.Image(ROCK)), "PoreSpace"),
        (lambda: sbm.permeability(sbm.Image(ROCK), axis=0), "PoreSpace"),
        (lambda: sbm.PoreSpace(sbm.Image(ROCK), periodic="x"), "True, False"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(sbm.InputError, match=message):
        make()


@coarse
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "solver, options",
    [
        (None, None),
        ("direct", None),
        ("block", None),
        (None, "-ksp_type bcgs -pc_fieldsplit_schur_fact_type lower"),
        (
            None,
            "-ksp_type minres -pc_fieldsplit_schur_fact_type diag -pc_fieldsplit_schur_scale -1",
        ),
        (None, "-fieldsplit_0_pc_type gamg -fieldsplit_1_darcy_pc_type lu"),
        (None, "-ksp_type preonly -pc_type lu"),
        (None, "-ksp_gmres_restart 30 -fieldsplit_1_darcy_pc_type lu"),
    ],
)
def test_options_steer_the_solver(solver, options):
    expected = along_x(FLAT, TIGHT).tensor[0, 0]
    assert np.isclose(along_x(FLAT, options, solver).tensor[0, 0], expected, rtol=1e-4)


@coarse
def test_petsc_shows_the_solver_and_an_unused_option_is_reported(capfd):
    with pytest.warns(UserWarning, match="did not use these options: -ksp_rtoll") as caught:
        along_x(FLAT, "-ksp_view -ksp_monitor -ksp_rtoll 1e-3")
    printed = capfd.readouterr().out
    assert all(word in printed for word in ("KSP Residual", "UPPER", "V-cycle", "darcy_"))
    assert len(caught) == 1


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("options", ["-ksp_max_it 2", "-ksp_rtol 0.9", "-ksp_type preonly"])
def test_an_unconverged_solve_is_an_error(options):
    with pytest.raises(sbm.ConvergenceError, match="did not converge"):
        along_x(FLAT, options)


def test_unconverged_conduction_is_an_error():
    with pytest.raises(sbm.ConvergenceError, match="DIVERGED"):
        sbm.formation_factor(sbm.PoreSpace(sbm.Image(FLAT)), options="-ksp_max_it 1")


@coarse
@pytest.mark.parametrize("cells, slack", [(None, 1e-3), (45, 0.03), (120, 0.03)])
def test_the_fields_lie_on_the_voxels(cells, slack):
    result = along_x(sbm.Image(FLAT, 2e-6), TIGHT, cells=cells)
    flow, k = result.solutions[0], result.tensor[0, 0]
    assert flow.velocity.shape == (60, 50, 2) and not flow.velocity[FLAT].any()
    assert np.isclose(flow.velocity[..., 0].mean(), k, rtol=slack, atol=0)
    assert np.allclose(flow.velocity[..., 0].mean(axis=1), k, rtol=10 * slack, atol=0)
    assert np.isnan(flow.pressure[FLAT]).all()
    assert np.allclose(np.nanmean(flow.pressure[[0, -1]], axis=1), (120e-6, 0), atol=3e-6)


@pytest.fixture
def folder(tmp_path):
    return WORLD.bcast(tmp_path)


@coarse
@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solid", [ROCK, FLAT.T])
def test_the_paraview_file_lines_up_with_the_scan(folder, solid):
    if WORLD.rank == 0:
        np.save(folder / "scan.npy", np.pad(solid, [(3, 0)] * solid.ndim))
    WORLD.barrier()
    sizes, crop = (2.0, 3.0, 2.5)[: solid.ndim], [slice(3, None)] * solid.ndim
    flow = along_x(sbm.Image.from_file(folder / "scan.npy", sizes, crop=crop)).solutions[0]
    flow.write(folder / "R&D.pvd")
    figure, velocity, pressure = flow.plot(folder / "flow.png"), flow.velocity, flow.pressure
    assert (folder / "flow.png").exists() and len(figure.axes) == 2

    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(
        str(folder / ElementTree.parse(folder / "R&D.pvd").find(".//DataSet").get("file"))
    )
    reader.Update()
    image = reader.GetOutput()
    bounds = np.reshape(image.GetBounds(), (3, 2))[: solid.ndim].T
    assert np.allclose(bounds, np.array([[3] * solid.ndim, np.add(solid.shape, 3)]) * sizes)
    read = {
        n: vtk_to_numpy(image.GetCellData().GetArray(n)) for n in ("velocity", "pressure", "solid")
    }
    assert np.array_equal(read["solid"], solid.ravel("F"))
    assert np.array_equal(read["pressure"], pressure.ravel("F"), equal_nan=True)
    assert np.array_equal(read["velocity"][:, 1], velocity[..., 1].ravel("F"))


@coarse
def test_a_checkpoint_holds_the_flow(tmp_path):
    import firedrake as fd

    result = along_x(sbm.Image(FLAT, 0.5))
    result.solutions[0].write(tmp_path / "flow.h5")
    with fd.CheckpointFile(str(tmp_path / "flow.h5"), "r") as checkpoint:
        velocity = checkpoint.load_function(checkpoint.load_mesh(), "velocity")
    assert np.isclose(fd.assemble(velocity[0] * fd.dx), result.tensor[0, 0] * 30 * 25, rtol=0.01)


def lopsided():
    """Most layers across the longest axis hold no path, and one corner holds no wall."""
    solid = np.ones((6, 40), dtype=bool)
    solid[:, :7] = solid[2:4, 30:33] = False
    return solid


CASES = {
    "rock": lambda: (sbm.Image(ROCK), {}),
    "periodic rock": lambda: (sbm.Image(ROCK), {"periodic": True}),
    "stored by columns": lambda: (sbm.Image(np.asfortranarray(ROCK), (1, 2, 1.5)), {}),
    "coarser": lambda: (sbm.Image(FLAT), {"cells": 41, "periodic": True}),
    "finer": lambda: (sbm.Image(FLAT.T), {"cells": 90}),
    "grey": lambda: (sbm.Image(ndimage.gaussian_filter(1.0 * FLAT, 1), threshold=0.5), {}),
    "lopsided": lambda: (sbm.Image(lopsided()), {}),
    "fewer layers than ranks": lambda: (sbm.Image([[0, 0, 1], [0, 0, 1]]), {"periodic": True}),
    "shape": lambda: (sbm.Ball((0.1, 0.4), 0.3), {"cells": 30, "box": ((0, 0), (1, 1))}),
}


@coarse
@pytest.mark.parallel([2, 3, 5])
@pytest.mark.parametrize("case", CASES)
def test_ranks_give_the_serial_answer(case):
    found = []
    for comm in (WORLD, MPI.COMM_SELF):
        solid, choices = CASES[case]()
        pores = sbm.PoreSpace(solid, comm=comm, **choices)
        axis = None if choices.get("periodic") else 0
        result = sbm.permeability(pores, axis=axis, options=TIGHT)
        flow = result.solutions[0]
        found.append(
            [
                *(result.tensor, result.error, result.surface_sensitivity),
                *(result.porosity, result.connected_porosity, sbm.formation_factor(pores)),
                *(flow.velocity, np.isnan(flow.pressure)),
            ]
        )
    parallel_assert(
        all(
            np.allclose(a, b, rtol=1e-5, atol=1e-7, equal_nan=True)
            for a, b in zip(*found, strict=True)
        )
    )


@pytest.mark.parallel([2, 3, 5])
def test_no_rank_holds_much_more_than_its_share():
    solid = reference.rock((200, 50), 0.7, 3)
    solid[:100, 10:] = True
    paths = sbm.PoreSpace(sbm.Image(solid, comm=WORLD), periodic=True).paths
    parallel_assert(paths.joined([0, 1]).shape[0] < 200)
    parallel_assert((~solid[paths.grid.layers]).sum() < 1.1 * paths.fluid / WORLD.size)


@pytest.mark.skipif(PETSc.IntType().itemsize > 4, reason="PETSc has 64-bit indices")
def test_more_matrix_entries_than_petsc_can_count_are_refused():
    grid = even_grid(np.zeros(3), np.ones(3), (999,) * 3, (False,) * 3, MPI.COMM_SELF)
    check_nodes(79_000_000, grid)
    with pytest.raises(sbm.InputError, match="2,160,000,000 matrix entries.*more ranks"):
        check_nodes(80_000_000, grid)
    with pytest.raises(sbm.InputError, match="matrix entries"):
        check_nodes(5_000_000, grid, fields=4)
    with pytest.raises(sbm.InputError, match="2,400,000,000 unknowns.*64-bit"):
        check_nodes(600_000_000, grid)
