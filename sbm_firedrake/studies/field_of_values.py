"""The paper's analysis as numbers, by dense linear algebra."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from firedrake.petsc import PETSc

from ..geometry.points import Array
from ..problems.flow import FlowProblem
from ..problems.stokes import StokesProblem
from ..runtime.checks import one_of
from ..runtime.errors import InputError, warn
from ..solvers import presets
from ..solvers.shy_patch import check_hierarchy
from ..solvers.subspace import configured_ksp, local_rows


@dataclass(frozen=True)
class FieldOfValues:
    """The quantities of the paper's lemma, theorem and corollary.

    Velocities are measured in the norm of Aₛ, the symmetric part of A, and pressures in that of
    M/μ, with any ghost penalty added. If Aₛ is not positive definite there is no such norm, and all
    but `shift_ratio` is NaN.

    Attributes
    ----------
    skew_a, skew_b
        The norms of A − Aᵀ and of B₁ − B₂: the lemma's ε.
    gamma, Gamma
        The lowest real part of the field of values of 𝒜𝒫⁻¹ in the H inner product, and its norm.
    rate
        The bound √(1 − γ²/Γ²) on GMRES's reduction for each iteration. It is 1 if γ ≤ 0.
    rho
        The contraction of the error by one V-cycle. The corollary asks for less than 1/2.
    shift_ratio
        The largest |d|/h.
    boundary
        Complex points around the edge of the field of values.
    """

    shift_ratio: float
    skew_a: float = np.nan
    skew_b: float = np.nan
    gamma: float = np.nan
    Gamma: float = np.nan
    rate: float = np.nan
    rho: float = np.nan
    boundary: Array = field(default_factory=lambda: np.empty(0, dtype=complex), repr=False)


def field_of_values(
    problem: StokesProblem, *, solver: str = "multigrid", max_unknowns: int = 10_000
) -> FieldOfValues:
    """Measure a small problem. `solver`, "multigrid" or "shy-patch", is the V-cycle for ρ.

    Each rank holds dense matrices, so problems above `max_unknowns` are refused.
    """
    if not isinstance(problem, FlowProblem):
        raise InputError(f"The problem is a {type(problem).__name__}. Give a StokesProblem.")
    cycles = {"multigrid": presets.MULTIGRID, "shy-patch": presets.SHY_PATCH}
    if one_of(solver, cycles, "solver") == "shy-patch":
        check_hierarchy(problem.domain)
    if problem.space.dim() > max_unknowns:
        raise InputError(
            f"The problem has {problem.space.dim():,} unknowns, and field_of_values takes at most "
            f"{max_unknowns:,}: its time grows as their cube. Coarsen the mesh, or raise "
            "max_unknowns."
        )
    comm, shift_ratio = problem.domain.mesh.comm, problem.domain.shift_ratio
    blocks = problem.blocks(problem.model(freeze=True), compact=False)
    free = ~np.concatenate(comm.allgather(blocks.velocity.fixed))
    a = _dense(blocks.velocity.matrix)[np.ix_(free, free)]
    try:
        root = scipy.linalg.cholesky((a + a.T) / 2, lower=True)
    except scipy.linalg.LinAlgError:
        warn(
            "The symmetric part of A is not positive definite, so the paper's assumption fails "
            'and its norms do not exist. Try extension="matched", or a finer mesh.'
        )
        return FieldOfValues(shift_ratio)

    def scaled(matrix: Array) -> Array:
        return scipy.linalg.solve_triangular(root, matrix, lower=True)

    # A basis of the pressures, orthonormal in M/μ + C, without the constants of enclosures.
    mass = _dense(blocks.mass)
    ghost = _dense(blocks.ghost) if blocks.ghost else 0 * mass
    mass += ghost
    labels = np.concatenate(comm.allgather(problem.enclosures.of_node(problem.space[1])))
    basis = np.linalg.inv(np.linalg.cholesky(mass)).T
    if problem.enclosures.count:
        constants = labels == np.arange(problem.enclosures.count)[:, None]
        basis = basis @ scipy.linalg.null_space(constants @ mass @ basis)
    b1 = scaled(_dense(blocks.gradient)[free] @ basis).T
    b2 = scaled(_dense(blocks.divergence).T[free] @ basis).T
    a_scaled = scaled(scaled(a).T).T

    # 𝒜𝒫⁻¹ is [I 0; K KB₁ᵀ + C], with K = B₂A⁻¹. It is the identity on the null space of K.
    coupling = np.linalg.solve(a_scaled.T, b2.T).T
    size = len(coupling)
    reduced = scipy.linalg.qr(coupling.T, mode="economic")[1].T
    operator = np.eye(reduced.shape[1] + size)
    operator[-size:] = np.hstack([reduced, coupling @ b1.T + basis.T @ ghost @ basis])
    gamma, norm = np.linalg.eigvalsh(operator + operator.T)[0] / 2, _norm(operator)

    cycle = configured_ksp(blocks.velocity.matrix, "sbm_field_of_values_", cycles[solver])
    inverse = _applied_to_identity(cycle)[np.ix_(free, free)]
    return FieldOfValues(
        shift_ratio,
        skew_a=_norm(a_scaled - a_scaled.T),
        skew_b=_norm(b1 - b2),
        gamma=float(gamma),
        Gamma=norm,
        rate=float(np.sqrt(1 - (max(gamma, 0) / norm) ** 2)),
        rho=_norm(np.eye(len(a)) - root.T @ inverse @ root @ a_scaled),
        boundary=_edge(operator),
    )


def _dense(matrix: PETSc.Mat) -> Array:
    return scipy.sparse.vstack(matrix.comm.tompi4py().allgather(local_rows(matrix))).toarray()


def _norm(matrix: Array) -> float:
    top = len(matrix) - 1
    square = scipy.linalg.eigvalsh(matrix @ matrix.T, subset_by_index=(top, top))[0]
    return float(np.sqrt(max(square, 0)))


def _applied_to_identity(ksp: Any) -> Array:
    x, load = ksp.getOperators()[0].createVecs()
    rows = np.arange(*load.getOwnershipRange())
    inverse = np.empty((len(rows), load.getSize()))
    for column in range(load.getSize()):
        load.array_w[:] = rows == column
        ksp.solve(load, x)
        inverse[:, column] = x.array_r
    return np.vstack(ksp.comm.tompi4py().allgather(inverse))


def _edge(operator: Array) -> Array:
    """The field of values is convex, and each direction's extreme point is an eigenvector's."""
    top, points = len(operator) - 1, []
    for turn in np.exp(-1j * np.linspace(0, np.pi, 17)):
        hermitian = turn * operator + (turn * operator).conj().T
        vector = scipy.linalg.eigh(hermitian, subset_by_index=(top, top))[1][:, 0]
        points.append(vector.conj() @ operator @ vector)
    return np.concatenate([points, np.conj(points[-2::-1])])
