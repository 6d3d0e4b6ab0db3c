"""The flow through a part, against exact solutions."""

import tracemalloc

import numpy as np
import parts
import pytest
from mpi4py import MPI
from pytest_mpi import parallel_assert
from scipy.spatial.transform import Rotation
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import sbm_firedrake as sbm
from sbm_firedrake.runtime.paraview import read_collection

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
PIPE = parts.pipe(parts.circle(), 6)


def values(mapping):
    return np.array(list(mapping.values()))


def check(flow, exact, tolerance=0.005):
    error = abs(flow.inflows["1"] - exact)
    assert error < tolerance * exact and error < flow.inflow_errors["1"] < 5 * tolerance * exact


@pytest.fixture(scope="module")
def poiseuille():
    return sbm.internal_flow(sbm.Part(PIPE), pressures={1: 12}, viscosity=0.5)


def test_a_round_pipe(poiseuille):
    check(poiseuille, np.pi / 2)
    mean, greatest, *errors = poiseuille.wall_shear
    assert abs(mean - 1) < min(0.01, errors[0]) and abs(greatest - 1) < min(0.03, errors[1])
    points = [(0, 0, 3), (0.3, 0.4, 1), (0, 1.1, 3)]
    exact = [(0, 0, 1), (0, 0, 0.75), [np.nan] * 3]
    assert np.allclose(poiseuille.velocity(points), exact, atol=0.02, equal_nan=True)
    assert np.isclose(poiseuille.pressure((0.3, 0.4, 1)), 10, rtol=0.005)


@pytest.mark.parametrize(
    "section, exact, shear",
    [(parts.circle() * (2, 1), 0.4 * np.pi, 0.64852), (SQUARE, 0.0351443, 0.25)],
)
def test_elliptical_and_square_pipes(section, exact, shear):
    flow = sbm.internal_flow(sbm.Part(parts.pipe(section, 5)), pressures={1: 5})
    check(flow, exact)
    assert abs(flow.wall_shear.mean - shear) < min(0.03 * shear, flow.wall_shear.mean_error)


def test_tubes_pass_through_other_branches():
    """The two ports of a ring face each other, a third of a cell apart."""
    flow = sbm.internal_flow(sbm.Part(parts.coil(5, 0, 0.998)))
    check(flow, np.pi / 8 / (0.998 * 10 * np.pi))


def test_a_plate_thinner_than_a_cell_does_not_leak():
    """The value is from NGSolve, on an axisymmetric mesh that is graded towards the edges."""
    a, t = 0.5, 0.005
    profile = [(1, 0), (1, 1.5), (a, 1.5), (a, 1.5 + t), (1, 1.5 + t), (1, 3)]
    flow = sbm.internal_flow(sbm.Part(parts.turned(profile, 48)), cells=42, tolerance=0.3)
    assert flow.cell_size > 10 * t
    check(flow, 0.037541, 0.07)


def test_the_grid_finds_a_throat_that_the_ports_do_not_show():
    """A slender tube resists by 8/π ∫ (1 + 4/3 R'²) / R⁴."""
    profile = [(1, 0), (0.25, 5), (1, 10)]
    flow = sbm.internal_flow(sbm.Part(parts.turned(profile, 48)))
    assert flow.cell_size < 0.07
    assert np.isclose(1 / flow.inflows["1"], 1.03 * 16 / np.pi / 0.45 * (4**3 - 1), rtol=0.005)


def test_memory_follows_the_fluid():
    def peak(surface, cells):
        part = sbm.Part(surface)
        tracemalloc.start()
        flow = sbm.internal_flow(part, cells=cells)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return flow, used / flow.cells, part.volume / part.size.prod()

    sbm.internal_flow(sbm.Part(PIPE), cells=15)
    flow, sparse, share = peak(parts.coil(45, 90, 1, 24), 250)
    assert share < 0.0015 and sparse < 2 * peak(parts.pipe(parts.circle(24), 20), 120)[1]
    check(flow, np.pi / 8 / np.hypot(90 * np.pi, 90), 0.015)


def tee(**choices):
    return sbm.internal_flow(sbm.Part(parts.tee()), cells=54, **choices)


def test_any_mix_of_conditions():
    flow = tee(rates={"2": 0.3}, resistances={"1": 50}, pressures={"3": 7})
    p, q, matrix = values(flow.pressures), values(flow.inflows), flow.conductance
    assert q[1] == 0.3 and p[2] == 7 and np.isclose(p[0], -50 * q[0], rtol=1e-10)
    assert np.allclose(matrix @ p, q, rtol=1e-10) and abs(q.sum()) < 1e-12
    assert np.allclose(matrix, matrix.T) and np.allclose(matrix.sum(axis=0), 0, atol=1e-15)
    assert flow.inflow_errors["2"] == flow.pressure_errors["3"] == 0 < flow.pressure_errors["2"]
    # Between the stem and the arms' ends, the longer arm adds two lengths of duct.
    branches = np.linalg.inv(matrix[::2, ::2]).diagonal()
    assert np.isclose(branches[1] - branches[0], 2 / 0.0351443, rtol=0.03)


def test_what_must_not_change_the_flow():
    first = tee(pressures={1: 2, 2: 1})
    level = tee(pressures={1: 1e9 + 2, 2: 1e9 + 1, 3: 1e9})
    assert level.inflows == first.inflows and level.wall_shear == first.wall_shear
    assert not values(tee(pressures={1: 3, 2: 3, 3: 3}).inflows).any()

    vertices, triangles = parts.tee()
    turn = Rotation.from_rotvec([0.3, -1.1, 0.8])
    points = {name: 1e3 * turn.apply(port.centre) + 5e4 for name, port in first.ports.items()}
    part = sbm.Part((1e3 * turn.apply(vertices) + 5e4, triangles[::-1]), points, scale=1e-9)
    cells = round(part.size.max() / (1e-6 * first.cell_size))
    moved = sbm.internal_flow(part, pressures={1: 2, 2: 1}, viscosity=1e-3, cells=cells)
    change = np.abs(1e15 * values(moved.inflows) - values(first.inflows))
    assert (change < values(first.inflow_errors) / 3).all()
    assert np.isclose(moved.wall_shear.mean, first.wall_shear.mean, rtol=0.01)


def test_two_passages_in_one_part():
    vertices, triangles = parts.pipe(parts.circle(48), 6)
    both = np.vstack([vertices, vertices + (2.01, 0, 0)]), np.vstack([triangles, triangles + 96])
    flow = sbm.internal_flow(sbm.Part(both), pressures={1: 1}, rates={3: 0.5}, cells=24)
    assert np.allclose(values(flow.inflows), [np.pi / 48, -np.pi / 48, 0.5, -0.5], rtol=0.005)
    assert np.isclose(flow.pressures["3"], 24 / np.pi, rtol=0.005)
    assert np.isclose(flow.pressure((2, 0, 3)), 12 / np.pi, rtol=0.01)


def test_a_tolerance_refines_the_grid_or_says_why_not():
    part = sbm.Part(parts.pipe(SQUARE, 1))
    flow = sbm.internal_flow(part, tolerance=0.003)
    assert abs(flow.inflows["1"] / 0.0351443 - 1) < flow.relative_error < 0.003
    with pytest.warns(sbm.ResolutionWarning, match="above the tolerance.*max-unknowns"):
        sbm.internal_flow(part, tolerance=0.003, max_unknowns=10_000)


@pytest.mark.parametrize(
    "choices, message",
    [
        ({"pressures": {"in": 1}}, "no port in.*1, 2"),
        ({"pressures": {1: 1}, "rates": {1: 1}}, "two conditions"),
        ({"rates": {1: 1, 2: -1}}, "nothing sets their pressure"),
        ({"resistances": {1: 1}}, "Nothing drives"),
        ({"rates": {1: 1}, "resistances": {2: -1}}, "negative"),
        ({"rates": {1: np.nan}}, "finite"),
        ({"rates": [1, 0]}, "Give a dict"),
        ({"cells": 2}, "too large for the narrowest.*--cells"),
        ({"cells": 10**5}, "max-unknowns"),
        ({"cells": 10**5, "max_unknowns": 10**18}, "GiB"),
        ({"max_unknowns": 20}, "too large for the narrowest"),
        ({"viscosity": 0}, "viscosity"),
    ],
)
def test_bad_input(choices, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.internal_flow(sbm.Part(PIPE), **choices)


def test_a_solve_that_fails_says_so_and_a_direct_one_agrees():
    part = sbm.Part(PIPE)
    with pytest.raises(sbm.ConvergenceError):
        sbm.internal_flow(part, options="-ksp_max_it 2")
    flows = [sbm.internal_flow(part, cells=15, solver=name) for name in (None, "direct")]
    assert np.allclose(flows[0].conductance, flows[1].conductance, rtol=2e-3)


def test_paraview_gets_the_cells_and_the_users_wall(poiseuille, tmp_path):
    poiseuille.write(tmp_path / "flow.pvd")
    grids = []
    for _, file in read_collection(tmp_path / "flow.pvd"):
        reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
        reader.SetFileName(str(tmp_path / file))
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.Update()
        grids.append(sizes.GetOutput())
    fluid, wall = grids
    assert np.isclose(vtk_to_numpy(fluid.GetCellData()["Volume"]).sum(), 6 * np.pi, rtol=0.01)
    z = vtk_to_numpy(fluid.GetPoints().GetData())[:, 2]
    assert np.abs(fluid.GetPointData()["pressure"] - (12 - 2 * z)).mean() < 0.05
    assert np.isclose(fluid.GetPointData()["velocity"][:, 2].max(), 1, rtol=0.01)
    assert np.isclose(wall.GetCellData()["Area"].sum(), 12 * np.pi, rtol=1e-3)
    assert np.allclose(wall.GetCellData()["wall_shear"], (0, 0, 1), atol=0.03)


@pytest.mark.parallel([2, 5])
def test_ranks_give_the_serial_answer(tmp_path):
    conditions = {"rates": {2: 1}, "resistances": {1: 30}}
    serial, shared = (tee(comm=comm, **conditions) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    parallel_assert(np.allclose(shared.conductance, serial.conductance, rtol=1e-3))
    parallel_assert(np.allclose(shared.wall_shear[:2], serial.wall_shear[:2], rtol=3e-3))
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    shared.write(folder / "flow.pvd")
    parallel_assert((folder / "flow" / "wall.vtu").exists())
