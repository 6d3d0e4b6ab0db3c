"""The path of a problem's moving bodies."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from firedrake import ConvergenceError

from ...problems.lubrication import CONTACTS
from ...problems.stokes import StokesProblem
from ...results.run import Run
from ...results.solution import StokesSolution
from ...runtime.checks import one_of
from ...runtime.clock import Progress
from ...runtime.errors import ContactError, InputError
from ...runtime.settings import UserOptions
from .placement import Placement
from .poses import Pose, poses_of, state_of
from .stepper import Stepper


def trajectory(
    problem: StokesProblem,
    dt: float,
    end: float,
    time: Any = None,
    initial: Mapping[str, Pose] | None = None,
    *,
    contact: str = "stop",
    solver: str | None = None,
    options: UserOptions = None,
    output: str | os.PathLike[str] | None = None,
    every: int = 1,
    progress: Progress = None,
) -> Iterator[tuple[float, dict[str, Pose], StokesSolution]]:
    """Move the problem's bodies. Yield (t, poses, solution) at the start and after each step.

    `poses` maps the name of each `FreeBody` and `MovingBody` to its `Pose`. A slip velocity moves
    and turns with its body, and a force does not turn. The arguments that are not listed are those
    of `NavierStokesProblem.evolve`.

    Parameters
    ----------
    initial
        The last poses of a run, to go on from it. Give its `time` too.
    contact
        With "stop", a gap that is too narrow for the mesh raises ContactError, unless the problem
        itself has lubrication. With "lubrication", discs and spheres run on through such gaps.
    """
    if not isinstance(problem, StokesProblem) or not problem.moving:
        raise InputError(
            'Nothing is free to move. Give a StokesProblem with bcs={"name": FreeBody()}, or with '
            "a MovingBody."
        )
    if one_of(contact, CONTACTS, "contact") == "lubrication":
        problem = problem.lubricated()
    comm, resumes = problem.domain.mesh.comm, bool(initial)
    run = Run(dt, end, time, comm, output=output, every=every, progress=progress, resumes=resumes)
    placement = Placement(problem, run.time, solver, options)
    stepper = Stepper(placement)
    state = placement.parted(state_of({} if initial is None else initial, placement.starts))
    path: list[tuple[float, dict[str, Pose]]] = []

    def advance(t: float) -> StokesSolution:
        nonlocal state
        try:
            state = stepper.advance(run.reached, state, t)
            solution = placement.solution(t, state)
        except (ContactError, ConvergenceError) as error:
            kept = f"The path is kept up to t = {run.reached:g}."
            message = f"At t = {float(run.time):g}: {error} {kept}"
            if isinstance(error, ContactError):
                raise ContactError(message, path) from None
            raise ConvergenceError(message) from error
        path.append((t, poses_of(state, placement.names)))
        return solution

    return ((*path[-1], solution) for _, solution in run.steps(advance, with_start=True))
