"""The resistance of a body to rigid motions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...conditions import Conditions, NoSlip, Slip, assign, body
from ...domain.surrogate import SurrogateDomain
from ...geometry.points import Array
from ...problems.base import check_domain
from ...problems.stokes import StokesProblem
from ...problems.stokes_solver import StokesSolver
from ...results.correction import corrected_works
from ...results.flow import Flow
from ...results.forces import Body
from ...runtime.errors import InputError
from ...runtime.settings import UserOptions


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

    `bcs` gives NoSlip() or Slip() to walls and bodies. Other walls are do-nothing, as in a
    StokesProblem. `about` is the body's centroid unless given. The centroid comes from the grid,
    so give `about` for a body with thin walls.
    """
    check_domain(domain)
    body(name, domain)
    conditions = assign(bcs, domain, (NoSlip, Slip))
    boundary = domain.boundary(1)
    others = boundary.count(~boundary.on_body(name))
    if not others and not any(isinstance(key, int) for key in conditions):
        raise InputError(
            f"Nothing holds the fluid back, so it would move along with {name!r}. "
            'Give bcs={"on_boundary": NoSlip()}, or add another body.'
        )
    problem = StokesProblem(
        domain, element=element, viscosity=viscosity, bcs=bcs, gradient=gradient
    )
    solve = problem.prepare(solver, options, "scaled", loads=3 * domain.dimension - 3)
    mover = Body(solve.model, name)
    mover.check_resolution()
    pivot = mover.pivot(about)
    matrix, error = matrix_of(mover, pivot, list(rigid_flows(mover, pivot, solve)))
    return Resistance(matrix, error, pivot)


def rigid_flows(mover: Body, pivot: Array, solve: StokesSolver) -> Iterator[Flow]:
    """The flow of each unit motion."""
    motions = [*mover.translations, *mover.rotations]
    if not all(mover.can_move(motion, pivot) for motion in motions):
        raise InputError(
            f"{mover.name!r} touches a wall, or is within a cell of it, so it cannot move freely. "
            "Refine the mesh or move the body."
        )
    return solve.flows([mover.load(motion, pivot) for motion in motions])


def matrix_of(mover: Body, pivot: Array, flows: list[Flow]) -> tuple[Array, Array]:
    """The matrix and its error. Each of these flows is the others' dual, so nothing is solved."""
    works, error = corrected_works(flows)
    motions = range(len(flows))
    works += np.triu([[mover.transposed_part(flow, j, pivot) for j in motions] for flow in flows])
    return -(np.triu(works) + np.triu(works, 1).T), error
