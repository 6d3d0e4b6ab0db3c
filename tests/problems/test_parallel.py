"""Several ranks give the serial answer, which each rank also computes on its own."""

import firedrake as fd
import numpy as np
import pytest
from cases import CIRCLE, body_in, mesh_of, square
from mpi4py import MPI
from pytest_mpi import parallel_assert

import sbm_firedrake as sbm


def assert_as_in_serial(compute, rtol=1e-6):
    ours, serial = compute(MPI.COMM_WORLD), compute(MPI.COMM_SELF)
    parallel_assert(np.allclose(ours, serial, rtol=rtol, atol=0), f"{ours} against {serial}")


def summary(problem, solver=None):
    solution = problem.solve(solver)
    return problem.space.dim(), fd.norm(solution.velocity), fd.norm(solution.pressure)


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("solver", ["block", "direct", "multigrid"])
@pytest.mark.parametrize("kind", ["quadrilaterals", "graded", "triangles", "hexahedra"])
def test_a_moving_body_in_a_closed_box(kind, solver):
    def compute(comm):
        mesh = mesh_of(kind, 6 if kind == "hexahedra" else 14, comm=comm)
        velocity = sbm.Velocity((1, 0.5, 0)[: mesh.geometric_dimension])
        domain = sbm.SurrogateDomain(mesh, solid=body_in(mesh))
        bcs = {"on_boundary": sbm.NoSlip(), "body": velocity}
        return summary(sbm.StokesProblem(domain, bcs=bcs), solver)

    assert_as_in_serial(compute)


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("solver", ["block", "direct", "multigrid"])
@pytest.mark.parametrize("element", ["Q2/Q1", "Q3/DG1"])
@pytest.mark.parametrize("corner", [(0.3, 0.4), (0.08, 0.15)], ids=["a few cells", "two cells"])
def test_a_rank_may_own_no_fluid(corner, element, solver):
    def compute(comm):
        domain = sbm.SurrogateDomain(square(14, comm=comm), fluid=sbm.Box((-1, -1), corner))
        if comm.size > 1:
            assert not all(comm.allgather(domain.active.any()))
        return summary(sbm.StokesProblem(domain, element=element, body_force=(1, 2)), solver)

    assert_as_in_serial(compute)


@pytest.mark.parallel([2, 3])
def test_two_enclosures_and_an_inlet():
    def compute(comm):
        pockets = sbm.Ball((0.25, 0.7), 0.2) | sbm.Ball((0.75, 0.7), 0.2)
        fluid = pockets | sbm.Box((-1, -1), (2, 0.33))
        domain = sbm.SurrogateDomain(square(20, comm=comm), fluid=fluid)
        bcs = {1: sbm.Velocity(lambda x: (x[1] * (0.33 - x[1]), 0)), 3: sbm.NoSlip()}
        return summary(sbm.StokesProblem(domain, body_force=lambda x: (x[1], 0), bcs=bcs))

    assert_as_in_serial(compute)


@pytest.mark.parallel([2, 3])
def test_poisson():
    def compute(comm):
        domain = sbm.SurrogateDomain(square(14, comm=comm), solid=CIRCLE)
        bcs = {1: sbm.Dirichlet(2), "body": sbm.Dirichlet(lambda x: x[0])}
        return fd.norm(sbm.PoissonProblem(domain, degree=3, source=1, bcs=bcs).solve().u)

    assert_as_in_serial(compute)


@pytest.mark.parallel([2, 3])
def test_an_error_on_one_rank_is_raised_on_all():
    in_one_corner = sbm.LevelSet(lambda x: fd.sqrt(x[0] + x[1] - 0.1) - 0.5)
    with pytest.raises(sbm.InputError, match="NaN"):
        sbm.SurrogateDomain(square(14), solid=in_one_corner)
    domain = sbm.SurrogateDomain(square(14), solid=CIRCLE)
    with pytest.raises(sbm.InputError, match="viscosity"):
        sbm.StokesProblem(domain, viscosity=lambda x: x[0] + x[1] - 0.1)
    with pytest.raises(fd.ConvergenceError):
        sbm.StokesProblem(domain, body_force=(1, 0)).solve(options="-ksp_max_it 2")
