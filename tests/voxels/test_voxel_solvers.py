"""The voxel engine's own matrices and cycles, and the memory that it allows itself."""

import numpy as np
import pytest
import reference
from mpi4py import MPI
from pytest_mpi import parallel_assert

import sbm_firedrake as sbm
from sbm_firedrake.voxels.grid.cells import voxel_cells
from sbm_firedrake.voxels.samples.permeameter import held_on_sides, unit_force
from sbm_firedrake.voxels.solvers.operators import Operators
from sbm_firedrake.voxels.solvers.stokes import StokesSolver

WORLD = MPI.COMM_WORLD
ROCK = reference.rock((24, 20, 22), 0.45, 2)

pytestmark = pytest.mark.filterwarnings("ignore:The throats or the grains", "ignore:.*faces")


def solver_for(solid, options=None, **choices):
    pores = sbm.PoreSpace(sbm.Image(solid, inside=1), **choices)
    cells = voxel_cells(pores.grid, pores.paths.joined([0]), pores.sample.surface)
    operators = Operators(cells)
    solver = StokesSolver(operators, held_on_sides(cells, 0, "slip"), None, options)
    return solver, unit_force(operators, 0)


def silent(*_):
    pass


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_stored_half_has_petscs_row_sums_and_products(periodic):
    system = solver_for(ROCK, periodic=periodic)[0].system
    matrix, rng = system.operators.matrix(system.operators.viscous_blocks), np.random.default_rng(0)
    x, expected = matrix.createVecs()
    # Only the values off the diagonal are rounded, so a constant loses nothing.
    for values, error in ((np.ones(x.local_size), 1e-12), (rng.random(x.local_size), 2e-6)):
        x.array_w[:] = values
        matrix.mult(x, expected)
        found = np.empty((len(values), 3))
        system.viscous.multiply(np.repeat(values, 3), found)
        is_free = found[:, 0] != 0
        parallel_assert(is_free.sum() > len(values) / 2)
        parallel_assert(np.allclose(found[is_free, 0], expected.array_r[is_free], 0, error))


@pytest.mark.parallel([1, 3])
def test_a_tight_tolerance_holds_for_the_true_residual():
    solver, load = solver_for(ROCK, "-ksp_rtol 1e-11")
    x, system = solver.solve(load, silent).vector.array_r, solver.system
    b, product = np.zeros((2, len(x)))
    load.add(*system.parts(b))
    b[system.held] = 0
    system.multiply(x, product)
    residual, scale = WORLD.allreduce(np.sum([(b - product) ** 2, b**2], axis=1)) ** 0.5
    parallel_assert(residual < 2e-11 * scale)


def test_a_solve_does_not_depend_on_the_one_before():
    solver, load = solver_for(ROCK)
    first, tight, again = (solver.solve(load, silent, error) for error in (1e-5, 1e-12, 1e-5))
    assert tight.iterations > first.iterations == again.iterations
    assert np.array_equal(first.velocity, again.velocity)


@pytest.mark.parallel([1, 3])
def test_behind_tight_throats_the_solver_knows_its_error():
    solver, load = solver_for(reference.rock((64,) * 3, 0.13, 2))
    found, exact = (solver.solve(load, silent, error) for error in (1e-5, 1e-9))
    assert abs(found.power - exact.power) < min(4 * found.error, 1e-4 * exact.power)


@pytest.mark.parallel([1, 3])
def test_a_winding_passage_between_thin_walls_takes_few_steps():
    """Coarse pressures that reached across a wall would miss its length, of 30 boxes."""
    solid = np.zeros((120, 120), dtype=bool)
    solid[3::8, 3:] = solid[7::8, :-3] = True
    solver, load = solver_for(solid)
    parallel_assert(solver.solve(load, silent).iterations < 15)


def test_conduction_along_periodic_prisms_needs_no_potential():
    """The load is only rounding, and the matrix has the constants in its kernel."""
    solid = np.zeros((3, 12, 12), dtype=bool)
    solid[:, 3:9, 2:8] = True
    pores = sbm.PoreSpace(sbm.Image(solid, inside=True), periodic=True)
    assert np.isclose(sbm.formation_factor(pores), 1 / pores.porosity, rtol=0.03)


@pytest.mark.parallel(2)
def test_the_grid_that_fits_does_not_depend_on_the_ranks(monkeypatch):
    monkeypatch.setenv("SBM_MEMORY_GIB", "2")
    with pytest.warns(sbm.ResolutionWarning, match="coarser"):
        image = sbm.Image(reference.rock((2000, 2000), 0.7, 8), inside=1)
        shared, alone = (sbm.PoreSpace(image, comm=comm).cells for comm in (WORLD, MPI.COMM_SELF))
    parallel_assert(shared == alone)


@pytest.mark.parallel([1, 2])
def test_whole_fields_that_do_not_fit_are_refused(monkeypatch):
    flow = sbm.permeability(sbm.PoreSpace(sbm.Image(ROCK, inside=1)), axis=0).solutions[0]
    monkeypatch.setenv("SBM_MEMORY_GIB", "1e-4")
    for name in ("velocity", "pressure"):
        with pytest.raises(sbm.InputError, match="needs about .* ParaView"):
            getattr(flow, name)
