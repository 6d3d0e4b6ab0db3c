"""The error estimate, where the grid closes a gap and where the flow has inertia."""

import firedrake as fd
import numpy as np
import pytest
import reference
from mpi4py import MPI

import sbm_firedrake as sbm

pytestmark = pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")

SIZE = 0.25


def above_floor(gap, bcs, scale=1, comm=MPI.COMM_WORLD, **choices):
    """A disc of radius one. The other walls are far away."""
    x = np.r_[SIZE * np.arange(11), 3, 4, 6, 10, 18, 35, 70]
    mesh = fd.TensorRectangleMesh(scale * np.r_[-x[:0:-1], x], scale * x, True, comm=comm)
    disc = sbm.Ball((0.03, 1 + gap), 1, name="disc").scaled(scale)
    return sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=disc), bcs=bcs, **choices).solve()


@pytest.mark.parametrize("cells", [0.02, 0.3, 0.9])
@pytest.mark.parametrize("axis", [0, 1], ids=["along", "towards"])
def test_a_closed_gap_is_covered(cells, axis):
    """Jeffrey and Onishi's drag."""
    bcs = {"on_boundary": sbm.NoSlip(), "disc": sbm.Velocity(-np.eye(2)[axis])}
    solution, alpha = above_floor(cells * SIZE, bcs), np.arccosh(1 + cells * SIZE)
    exact = 4 * np.pi / (alpha - axis * np.tanh(alpha))
    error = abs(solution.force("disc", corrected=True)[axis] - exact)
    assert 0.05 * exact < error < solution.force_error("disc")[axis] < 10 * error


@pytest.mark.parallel([1, 3])
def test_the_estimate_does_not_depend_on_ranks_or_units():
    bcs = {"on_boundary": sbm.NoSlip(), "disc": sbm.Velocity((0.3, -1))}
    alone = above_floor(0.02, bcs, comm=MPI.COMM_SELF).force_error("disc")
    scaled = above_floor(0.02, bcs, scale=1e-3, viscosity=7).force_error("disc")
    np.testing.assert_allclose(scaled, 7 * alone, rtol=1e-4)


def test_a_gap_whose_sides_move_together_raises_no_alarm():
    stream = sbm.Velocity((0.3, -1))
    together = above_floor(0.02, {("on_boundary", "disc"): stream})
    alone = above_floor(0.02, {"on_boundary": sbm.NoSlip(), "disc": stream})
    assert together.force_error("disc").max() < 1e-6 * alone.force_error("disc").max()


def test_a_shape_that_crosses_a_wall_at_an_angle_has_no_film():
    mesh, floor = fd.UnitSquareMesh(12, 12, quadrilateral=True), sbm.HalfSpace((0, 0.21), (-2, 3))
    assert sbm.SurrogateDomain(mesh, solid=floor).film(2, (1, 2)) is None


@pytest.mark.parallel([1, 3])
def test_a_coarse_body_in_a_stream_is_watertight_and_covered():
    """DFG 2D-1, with five cells across the cylinder."""
    mesh = reference.graded({0: 0.02, 0.4: 0.02, 2.2: 0.2}, {0: 0.02, 0.41: 0.02})
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0.2, 0.2), 0.05, name="body"))
    inflow = sbm.Velocity(lambda x: (1.2 / 0.41**2 * x[1] * (0.41 - x[1]), 0))
    bcs = {1: inflow, (3, 4): sbm.NoSlip()}
    solution = sbm.NavierStokesProblem(domain, viscosity=1e-3, bcs=bcs).solve()
    assert solution.flux(2) == pytest.approx(0.082, rel=1e-6)
    errors = np.abs(solution.force("body", True) - np.divide(reference.DFG["2D-1"], 500))
    estimates = solution.force_error("body")
    assert (errors < estimates).all() and estimates[0] < 0.1 * solution.force("body")[0]
