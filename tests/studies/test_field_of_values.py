import numpy as np
import paper
import pytest
import scipy.linalg
from cases import square
from mpi4py import MPI

import sbm_firedrake as sbm
from sbm_firedrake.solvers.subspace import local_rows


@pytest.mark.filterwarnings("ignore:The shape's boundary misses")
@pytest.mark.parametrize("walls", [(3, 4), "on_boundary"])
def test_a_fitted_mesh_meets_the_theorem(walls):
    domain = sbm.SurrogateDomain(square(6), solid=sbm.Ball((9, 9), 1))
    result = sbm.field_of_values(sbm.StokesProblem(domain, bcs={walls: sbm.NoSlip()}))
    assert max(result.skew_a, result.skew_b, result.shift_ratio) < 1e-10
    # The proof's bounds, with σ₊ ≤ √2 for the divergence in 2D.
    assert 0 < result.gamma < 1 < result.Gamma < 3 + np.sqrt(2)
    assert result.rate < 1 and result.rho < 0.5
    assert np.isclose(result.boundary.real.min(), result.gamma)


def test_the_bounds_are_those_of_the_definition():
    problem = paper.problem(paper.domain(1, 3))
    velocity, *others, _ = problem.blocks(problem.model(freeze=True), compact=False)
    free = ~velocity.fixed
    a, b1, b2, mass = (local_rows(matrix).toarray() for matrix in (velocity.matrix, *others))
    a, b1, b2 = a[np.ix_(free, free)], b1[free], b2[:, free]
    system, upper = np.block([[a, b1], [b2, 0 * mass]]), np.block([[a, b1], [0 * b2, -mass]])
    root = scipy.linalg.sqrtm(scipy.linalg.block_diag((a + a.T) / 2, mass))
    operator = np.linalg.solve(root, system @ np.linalg.solve(upper, root))
    result = sbm.field_of_values(problem)
    assert np.isclose(result.gamma, np.linalg.eigvalsh(operator + operator.T)[0] / 2)
    assert np.isclose(result.Gamma, np.linalg.norm(operator, 2))


@pytest.mark.parallel(2)
def test_two_ranks_give_the_serial_numbers():
    ours, serial = (
        sbm.field_of_values(paper.problem(paper.domain(1, 3, comm)))
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    for name in ("skew_a", "skew_b", "gamma", "Gamma", "shift_ratio"):
        assert np.isclose(getattr(ours, name), getattr(serial, name))


def test_a_large_problem_is_refused():
    with pytest.raises(sbm.InputError, match="at most 10,000"):
        sbm.field_of_values(paper.problem(paper.domain(1, 6)))
