"""The resistance of a body to rigid motions."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..conditions import Conditions, NoSlip, Slip, assign, body
from ..domain.surrogate import SurrogateDomain
from ..errors import InputError
from ..geometry.shape import Array
from ..problems.base import check_domain
from ..problems.stokes import StokesProblem
from ..results.flow import Flow
from ..results.forces import Body
from ..solvers.settings import UserOptions


@dataclass(frozen=True)
class Resistance:
    """(force, torque) = −matrix · (velocity, angular velocity), for the fluid on the body.

    Attributes
    ----------
    matrix, error
        The symmetric, positive matrix (3×3 in 2D, 6×6 in 3D), and an estimate of each entry's
        absolute error.
    about
        The point that the body turns about, and that the torque refers to.
    """

    matrix: Array
    error: Array
    about: Array


def resistance(
    domain: SurrogateDomain,
    name: str,
    bcs: Conditions | None = None,
    *,
    about: Any = None,
    viscosity: Any = 1.0,
    element: str = "Q2/Q1",
    gradient: str = "regular",
    solver: str | None = None,
    options: UserOptions = None,
) -> Resistance:
    """The resistance matrix of the body `name`, while all else is at rest.

    `bcs` gives NoSlip() or Slip() to walls. The others are do-nothing, as in a StokesProblem.
    `about` is the body's centroid unless given.
    """
    check_domain(domain)
    body(name, domain)
    conditions = assign(bcs, domain, (NoSlip, Slip))
    others = ~domain.parts_named([name])[domain.boundary_nodes(1).parts]
    if not any(isinstance(key, int) for key in conditions) and not domain.mesh.comm.allreduce(
        int(others.sum())
    ):
        raise InputError(
            f"Nothing holds the fluid back, so it would move along with {name!r}. "
            'Give bcs={"on_boundary": NoSlip()}, or add another body.'
        )
    problem = StokesProblem(
        domain, element=element, viscosity=viscosity, bcs=bcs, gradient=gradient
    )
    solve = problem.prepare(solver, options, "scaled")
    mover = Body(solve.model, name)
    mover.check_resolution()
    pivot = mover.pivot(about)
    matrix, error = matrix_of(mover, pivot, list(rigid_flows(mover, pivot, solve)))
    return Resistance(matrix, error, pivot)


def rigid_flows(mover: Body, pivot: Array, solve: Callable[[Any], Flow]) -> Iterator[Flow]:
    """The flow of each unit motion."""
    motions = [*mover.translations, *mover.rotations]
    if not all(mover.can_move(motion, pivot) for motion in motions):
        raise InputError(
            f"{mover.name!r} touches a wall, or is within a cell of it, so it cannot move freely. "
            "Refine the mesh or move the body."
        )
    return (solve(mover.load(motion, pivot)) for motion in motions)


def matrix_of(mover: Body, pivot: Array, flows: list[Flow]) -> tuple[Array, Array]:
    """The matrix and its error. Each of these flows is the others' dual, so nothing is solved."""
    matrix, error = np.zeros((2, len(flows), len(flows)))
    for i, j in itertools.combinations_with_replacement(range(len(flows)), 2):
        value, error[i, j] = mover.corrected(flows[i], flows[j], j, pivot)
        matrix[i, j] = matrix[j, i] = -value
        error[j, i] = error[i, j]
    return matrix, error
