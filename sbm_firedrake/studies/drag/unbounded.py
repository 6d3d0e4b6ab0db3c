"""The resistance of a body in unbounded fluid, from a modest box.

Putting the body's own far field on the walls removes their effect. By the reciprocal theorem, what
that does to the body follows from the wall stresses of the six flows in the closed box, so it
takes no further solve.
"""

import gc
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import firedrake
import numpy as np

from ...conditions import NoSlip
from ...domain.cells import owned_nodes
from ...domain.surrogate import SurrogateDomain
from ...geometry.points import Array, as_point
from ...geometry.shape import Shape, Transformed, checked_shape
from ...geometry.surface import Surface
from ...problems.stokes import StokesProblem
from ...problems.stokes_solver import StokesSolver
from ...results.flow import Flow, Load
from ...results.forces import Body, rigid_motion
from ...results.solution import StokesSolution
from ...runtime.checks import positive_number, whole_number
from ...runtime.compiling import announced
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.settings import UserOptions, overlaid
from .. import grids
from .body_grid import BodyGrid, BodyGrids
from .far_field import FarField
from .resistance import Resistance, matrix_of, rigid_flows

#: Around an edge many nodes shift to one point, and a large penalty locks them, which adds drag.
#: The method is stable down to about a third of this.
PENALTY = 1.5
#: An estimate above this share of the drag gets a warning.
DOUBTFUL = 0.1
#: Of the far field beyond a point force, about this share is wrong, times (radius / reach)².
FAR_ERROR = 0.5
#: The solver's error enters a shape derivative as it is, and not squared.
DERIVATIVE_RTOL = 1e-4


@dataclass(frozen=True)
class UnboundedResistance(Resistance):
    """A `Resistance`, with the `domain` that it was computed on."""

    domain: SurrogateDomain
    _body: Body = field(repr=False)
    _solve: StokesSolver = field(repr=False)
    _far: FarField = field(repr=False)

    @property
    def relative_error(self) -> float:
        """The estimate of the force's error over the drag, along the worst of the three axes."""
        errors = np.linalg.norm(self.error[:3, :3], axis=0)
        return float((errors / np.abs(np.diag(self.matrix)[:3])).max())

    def solution(self, velocity: Any, angular_velocity: Any = (0, 0, 0)) -> StokesSolution:
        """The flow when the body, named "body", moves so. It takes one more solve.

        It ends at the grid's walls.
        """
        motion = np.append(
            as_point(velocity, "velocity", 3), as_point(angular_velocity, "angular velocity", 3)
        )
        velocity = rigid_motion(motion, self.about)(firedrake.SpatialCoordinate(self.domain.mesh))
        return _UnboundedSolution(self._solve(self._load(motion)), self, velocity)

    def _load(self, motion: Array) -> Load:
        """The motion, with its far field on the walls."""
        far, nodes = _wall_positions(self.domain)
        far.dat.data[nodes] = np.tensordot(self.matrix @ motion, self._far(far.dat.data[nodes]), 1)
        walls = dict.fromkeys(self.domain.walls, far)
        return self._body.load(motion, self.about)._replace(walls=walls)


class _UnboundedSolution(StokesSolution):
    """A change of shape changes the far field too, so the duals for that are unbounded flows."""

    def __init__(self, flow: Flow, resistance: UnboundedResistance, velocity: Any) -> None:
        super().__init__(flow, resistance._solve, {"body": velocity})
        self._resistance = resistance
        self._precise_flows: dict[Any, list[Flow]] = {}

    def _shape_flows(
        self, mover: Body, motions: range, pivot: Array
    ) -> tuple[Flow, list[Flow | None]]:
        if not self.domain.parts_named(mover.name).all():
            raise InputError(
                'In unbounded fluid, the derivative is of the whole force. Give "body".'
            )
        if (key := (motions, *pivot)) not in self._precise_flows:
            resistance, units = self._resistance, np.eye(6)[motions]
            units[:, :3] += np.cross(units[:, 3:], resistance.about - pivot)
            loads = [self._flow.load, *map(resistance._load, units)]
            self._precise_flows[key] = list(resistance._solve.flows(loads, DERIVATIVE_RTOL))
        flow, *duals = self._precise_flows[key]
        return flow, [*duals]


def unbounded_resistance(
    shape: Shape,
    *,
    cells: int | None = None,
    tolerance: float | None = None,
    viscosity: float = 1.0,
    about: Any = None,
    solver: str | None = None,
    options: UserOptions = None,
    max_unknowns: int = grids.MAX_UNKNOWNS,
    progress: Callable[[str], None] = lambda message: None,
) -> UnboundedResistance:
    """The 6×6 resistance matrix of a 3D shape, in fluid that is at rest far away.

    Parameters
    ----------
    shape
        It needs known bounds, as ``& Box(...)`` gives.
    cells
        That many equal cells along its longest side. By default the grid is fitted to the shape.
    tolerance
        The grid is refined until `relative_error` is no larger, or a warning says what that would
        take.
    about
        By default the centroid. That of a `Surface` is exact. Any other comes from the grid, so
        give `about` for a body with thin walls.
    progress
        Is called with a line of text at each stage.
    """
    viscosity = positive_number(viscosity, "viscosity")
    cells = None if cells is None else whole_number(cells, "number of cells", least=2)
    if tolerance is not None and (tolerance := positive_number(tolerance, "tolerance")) >= 1:
        raise InputError(f"The tolerance is {tolerance:g}. Give a share of the drag, as in 0.01.")
    family = BodyGrids(checked_shape(shape, 3), cells, tolerance)
    grid = family.first(max_unknowns)
    about = _exact_centroid(shape) if about is None else about
    # The solver's error enters the corrected values squared, so it can stop early.
    options = overlaid({"ksp_rtol": min(3e-3, math.sqrt(tolerance or 1) / 30)}, options)
    solve = partial(on_grid, shape, viscosity, about, solver, options, progress)

    history: list[tuple[float, float]] = []
    with announced(progress):
        while True:
            result, complaints = solve(grid)
            history.append((grid.size, error := result.relative_error))
            progress(f"The error estimate is {_per_cent(error)} of the drag")
            if tolerance is None or error <= tolerance:
                break
            if isinstance(finer := family.towards(tolerance, history, max_unknowns), str):
                complaints.append(
                    f"The error estimate is {_per_cent(error)} of the drag, above the tolerance of "
                    f"{_per_cent(tolerance)}. {finer}"
                )
                break
            grid = finer
            del result
            gc.collect()  # its factors would double the memory
    if tolerance is None and error > DOUBTFUL:
        complaints.append(
            f"The error estimate is {_per_cent(error)} of the drag, so the grid does not resolve "
            "the body. Give a tolerance, as in --tolerance 5%."
        )
    for complaint in complaints:
        warn(complaint, ResolutionWarning)
    return result


def on_grid(
    shape: Shape,
    viscosity: float,
    about: Any,
    solver: str | None,
    options: UserOptions,
    progress: Callable[[str], None],
    grid: BodyGrid,
) -> tuple[UnboundedResistance, list[str]]:
    """The result on one grid, and what that grid does not resolve."""
    progress(f"Building a grid of {grids.named(grid.counts)}, the finest {grid.size:.3g} wide")
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        domain = SurrogateDomain(grid.mesh(), solid=shape.named("body"))
    # A thin plate needs no cell inside it, and the estimate sees its edges.
    complaints = [
        f"{fault.where} It is treated as closed. The error estimate allows for that, and a "
        "tolerance (--tolerance) refines the grid."
        for fault in domain.unresolved
        if fault.is_closed
    ]
    if not domain.has_surrogate_boundary:
        complaints.append("The grid misses the body. Check that the shape is not empty.")

    problem = StokesProblem(
        domain, viscosity=viscosity, bcs={"on_boundary": NoSlip()}, penalty=PENALTY
    )
    progress(f"{domain}\nAssembling {problem.space.dim():,} unknowns")
    solve = problem.prepare(solver, options, "scaled", loads=6)
    body = Body(solve.model, "body")
    pivot, flows = body.pivot(about), []
    progress("Solving for the six motions")
    for flow in rigid_flows(body, pivot, solve):
        flows.append(flow)
        if len(flows) % solve.system.width == 0:
            progress(f"Solved {len(flows)} of 6, in {flow.iterations} iterations")
    boxed, boxed_error = matrix_of(body, pivot, flows)

    comm, boundary = domain.mesh.comm, domain.boundary(2)
    reactions = np.array([flow.reactions() for flow in flows])
    far = FarField.of(
        comm, boundary.feet, reactions[:, boundary.nodes], grid.axes, pivot, viscosity
    )
    x, nodes = _wall_positions(domain)
    opened = partial(_opened, comm, boxed, reactions[:, nodes], x.dat.data_ro[nodes], pivot)
    matrix = opened(far)
    sensitivity = np.abs(np.linalg.solve(boxed, matrix).T)
    error = sensitivity @ boxed_error @ sensitivity.T
    error += FAR_ERROR / grid.box**2 * np.abs(matrix - opened(far.shrunk()))
    return UnboundedResistance(matrix, error, pivot, domain, body, solve, far), complaints


def _exact_centroid(shape: Shape) -> Array | None:
    """Where it is known. The grid's own is rough for a body with thin walls."""
    if isinstance(shape, Transformed):
        centroid = _exact_centroid(shape.shape)
        return None if centroid is None else shape.map.push(centroid)
    return shape.volume_centroid() if isinstance(shape, Surface) else None


def _opened(
    comm: Any, boxed: Array, reactions: Array, points: Array, pivot: Array, far: FarField
) -> Array:
    """The resistance without the walls, from the six flows' `reactions` at their `points`."""
    rigid = [motion[:3] + np.cross(motion[3:], points - pivot) for motion in np.eye(6)]
    works = comm.allreduce(np.einsum("fni,wni->fw", reactions, [*rigid, *far(points)]))
    # Work in units in which forces and torques are alike.
    scales = np.sqrt(np.abs(np.diag(boxed)))
    forces, responses = np.split(works / scales[:, None], 2, axis=1)
    # The uncorrected forces share the error of the responses, so it cancels in their ratio.
    walls, units = np.linalg.solve(forces / scales, responses * scales), np.outer(scales, scales)
    return np.linalg.inv(np.linalg.inv(boxed / units) + (walls + walls.T) / 2) * units


def _wall_positions(domain: SurrogateDomain) -> tuple[firedrake.Function, Array]:
    """x in the velocity's space, and this rank's nodes on the walls."""
    space = firedrake.VectorFunctionSpace(domain.mesh, "Lagrange", 2)
    nodes = np.unique(np.concatenate([owned_nodes(space, wall) for wall in domain.walls]))
    return firedrake.Function(space).interpolate(firedrake.SpatialCoordinate(domain.mesh)), nodes


def _per_cent(share: float) -> str:
    return f"{100 * share:.3g}%"
