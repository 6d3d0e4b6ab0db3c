"""The resistance of a body in unbounded fluid, from a modest box.

Far from the body, the flow is the Stokeslet and the rotlet of its force and torque. Putting those
on the walls removes the leading wall effects. By the reciprocal theorem, what they do to the body
follows from the wall stresses of the six flows in the closed box, so it takes no further solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import firedrake
import numpy as np
import ufl

from ..conditions import NoSlip
from ..domain.cells import owned_nodes
from ..domain.surrogate import SurrogateDomain, checked_shape
from ..errors import InputError, positive_number, whole_number
from ..geometry.shape import Array, Shape, as_point
from ..problems.stokes import StokesProblem
from ..problems.stokes_solver import StokesSolver
from ..results.flow import Flow, Model
from ..results.forces import Body, rigid_motion
from ..results.solution import StokesSolution
from ..solvers.settings import UserOptions, overlaid
from . import grids
from .resistance import Resistance, matrix_of, rigid_flows

#: The box is this many times as wide as the body is long.
BOX = 3
#: The error of the linear solves enters the corrected values squared, so they can stop early.
TOLERANCE = {"ksp_rtol": 1e-5}


@dataclass(frozen=True)
class UnboundedResistance(Resistance):
    """A `Resistance`, with the `domain` that it was computed on."""

    domain: SurrogateDomain
    _body: Body = field(repr=False)
    _solve: StokesSolver = field(repr=False)

    def solution(self, velocity: Any, angular_velocity: Any = (0, 0, 0)) -> StokesSolution:
        """The flow in the box when the body, named "body", moves so. It takes one more solve."""
        motion = np.append(
            as_point(velocity, "velocity", 3), as_point(angular_velocity, "angular velocity", 3)
        )
        far = _far_field(self._solve.model, self.about, self.matrix @ motion)
        load = self._body.load(motion, self.about)._replace(
            walls=dict.fromkeys(self.domain.walls, far)
        )
        return StokesSolution(self._solve(load), self._solve)


def unbounded_resistance(
    shape: Shape,
    *,
    cells: int | None = None,
    viscosity: float = 1.0,
    about: Any = None,
    solver: str | None = None,
    options: UserOptions = None,
    max_unknowns: int = grids.MAX_UNKNOWNS,
    progress: Callable[[str], None] = lambda message: None,
) -> UnboundedResistance:
    """The 6×6 resistance matrix of a bounded 3D shape, in fluid that is at rest far away.

    `cells` is the number along the shape's longest side. The default puts about 10³ in its
    bounding box. `progress` is called with a line of text at each stage.
    """
    viscosity = positive_number(viscosity, "viscosity")
    lower, upper = checked_shape(shape, 3).extent()
    if not np.isfinite(upper - lower).all():
        raise InputError("The shape has no known bounds. Bound it with & Box(lower, upper).")
    longest = (upper - lower).max()
    size = max(np.prod(upper - lower) ** (1 / 3) / 10, longest / 40)
    size = size if cells is None else longest / whole_number(cells, "number of cells", least=2)
    progress(f"Building the domain, with {longest / size:.0f} cells along the body")
    mesh = grids.around(lower, upper, size, BOX * longest / 2, max_unknowns)
    domain = SurrogateDomain(mesh, solid=shape.named("body"))
    problem = StokesProblem(domain, viscosity=viscosity, bcs={"on_boundary": NoSlip()})
    progress(f"{domain}\nAssembling {problem.space.dim():,} unknowns")
    solve = problem.prepare(solver, overlaid(TOLERANCE, options), "scaled")
    body = Body(solve.model, "body")
    pivot, flows = body.pivot(about), []
    for flow in rigid_flows(body, pivot, solve):
        flows.append(flow)
        progress(f"Motion {len(flows)} of 6: {flow.iterations} iterations")
    progress("Integrating the forces")
    boxed, boxed_error = matrix_of(body, pivot, flows)

    # Work in units in which forces and torques are alike.
    arms = np.repeat([1, longest], 3)
    units = viscosity * longest * np.outer(arms, arms)
    x = ufl.SpatialCoordinate(domain.mesh)
    rigid = [rigid_motion(motion, pivot)[0](x) for motion in np.eye(6)]
    far = [_far_field(solve.model, pivot, load) for load in np.eye(6)]
    reactions, responses = np.split(_wall_work(flows, [*rigid, *far]), 2, axis=1)
    # The uncorrected reactions share the error of the responses, so it cancels in their ratio.
    walls = np.linalg.solve(reactions / units, responses * arms / arms[:, None])
    matrix = np.linalg.inv(np.linalg.inv(boxed / units) + (walls + walls.T) / 2)
    sensitivity = np.abs(matrix @ np.linalg.inv(boxed / units))
    error = sensitivity @ (boxed_error / units) @ sensitivity.T
    # What the far field misses of another shape falls as the cube of the distance.
    error += 0.25 / BOX**3 * np.sqrt(np.abs(np.outer(np.diag(matrix), np.diag(matrix))))
    return UnboundedResistance(matrix * units, error * units, pivot, domain, body, solve)


def _far_field(model: Model, pivot: Array, load: Array) -> Any:
    """The flow far from the body, when it puts this force and torque on the fluid.

    They are spread over six points with the same second moments as the body's boundary. For a
    sphere, and nearly for an ellipsoid, that gets the next terms of the far field right too.
    """
    comm, feet = model.domain.mesh.comm, model.domain.feet(1)
    count = comm.allreduce(len(feet))
    centre = comm.allreduce(feet.sum(axis=0)) / count
    moments, axes = np.linalg.eigh(comm.allreduce((feet - centre).T @ (feet - centre)) / count)
    arms = np.sqrt(3 * np.maximum(moments, 0))[:, None] * axes.T
    force = firedrake.Constant(load[:3])
    torque = firedrake.Constant(load[3:] + np.cross(pivot - centre, load[:3]))
    flow = 0
    for point in centre + np.vstack([arms, -arms]):
        r = ufl.SpatialCoordinate(model.domain.mesh) - firedrake.Constant(point)
        distance = ufl.sqrt(ufl.dot(r, r))
        flow += force / distance + (ufl.dot(force, r) * r + ufl.cross(torque, r)) / distance**3
    return flow / (6 * 8 * np.pi * model.viscosity)


def _wall_work(flows: list[Flow], velocities: list[Any]) -> Array:
    """∫ σn·w over the walls, for each flow (row) and each w (column), from the weak form."""
    model, space = flows[0].model, flows[0].velocity.function_space().collapse()
    nodes = np.unique(np.concatenate([owned_nodes(space, wall) for wall in model.domain.walls]))
    values = [firedrake.Function(space).interpolate(w).dat.data_ro[nodes] for w in velocities]
    v, reactions = firedrake.TestFunction(space), []
    for flow in flows:
        form = ufl.inner(
            model.viscous(ufl.grad(flow.velocity)), ufl.grad(v)
        ) - flow.pressure * ufl.div(v)
        reactions.append(firedrake.assemble(form * model.method.dx).dat.data_ro[nodes])
    return space.comm.allreduce(np.einsum("fni,wni->fw", reactions, values))
