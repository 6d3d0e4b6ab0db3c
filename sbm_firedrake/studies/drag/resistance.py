"""The resistance of a body to rigid motions."""

from collections.abc import Iterator, Sequence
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
        The symmetric, positive matrix (3×3 in 2D, 6×6 in 3D, for all motions), and an estimate of
        each entry's absolute error.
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
    motions: Sequence[int] | None = None,
    viscosity: Any = 1.0,
    element: str = "Q2/Q1",
    gradient: str = "regular",
    solver: str | None = None,
    options: UserOptions = None,
) -> Resistance:
    """The resistance matrix of the body `name`, while all else is at rest.

    `bcs` gives NoSlip() or Slip() to walls and bodies. Other walls are do-nothing, as in a
    StokesProblem. `about` is the body's centroid unless given. The centroid comes from the grid,
    so give `about` for a body with thin walls. With `motions`, only those rows and columns are
    found. The translations are numbered from 0, and then the rotations.
    """
    check_domain(domain)
    body(name, domain)
    motions = _checked_motions(motions, 3 * domain.dimension - 3)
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
    solve = problem.prepare(solver, options, "scaled", loads=len(motions))
    mover = Body(solve.model, name)
    mover.check_resolution()
    pivot = mover.pivot(about)
    flows = list(rigid_flows(mover, pivot, solve, motions))
    return Resistance(*matrix_of(mover, pivot, flows, motions), pivot)


def _checked_motions(motions: Any, count: int) -> list[int]:
    if motions is None:
        return list(range(count))
    given = list(motions) if np.iterable(motions) else []
    is_valid = all(isinstance(m, int | np.integer) and 0 <= m < count for m in given)
    if not (given and is_valid and len(set(given)) == len(given)):
        raise InputError(
            f"The motions are {motions!r}. Give a list of distinct numbers from 0 to {count - 1}, "
            "such as [0] for the translation along x."
        )
    return list(map(int, given))


def rigid_flows(
    mover: Body, pivot: Array, solve: StokesSolver, motions: Sequence[int] = ()
) -> Iterator[Flow]:
    """The flow of each of these unit motions, or of all."""
    motions = motions or [*mover.translations, *mover.rotations]
    if not all(mover.can_move(motion, pivot) for motion in motions):
        raise InputError(
            f"{mover.name!r} touches a wall, or is within a cell of it, so it cannot move freely. "
            "Refine the mesh or move the body."
        )
    return solve.flows([mover.load(motion, pivot) for motion in motions])


def matrix_of(
    mover: Body, pivot: Array, flows: list[Flow], motions: Sequence[int] = ()
) -> tuple[Array, Array]:
    """The matrix and its error. Each of these flows is the others' dual, so nothing is solved."""
    works, error = corrected_works(flows)
    motions = motions or range(len(flows))
    works += np.triu([[mover.transposed_part(flow, j, pivot) for j in motions] for flow in flows])
    return -(np.triu(works) + np.triu(works, 1).T), error
