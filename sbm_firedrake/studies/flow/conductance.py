"""The Stokes flows of a part on one grid, and its conductance matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.settings import UserOptions
from ...voxels.samples.tubes import Tubed
from ...voxels.solvers.operators import Operators
from ...voxels.solvers.stokes import Load, StokesSolver
from ...voxels.solvers.system import Held

KRYLOV = {"ksp_gmres_restart": 20}


class UnitFlows(NamedTuple):
    """For each tube, the flow with pressure one at its end, in the cells' units."""

    vectors: Array  # (flow, unknown), as `System` orders them
    inflows: Array  # (port, flow)
    pressures: Array  # (port, flow), at the ports themselves

    @property
    def conductance(self) -> Array:
        """Between the ports. Its rows and its columns add up to zero."""
        matrix = np.linalg.solve(self.pressures.T, self.inflows.T).T
        matrix = (matrix + matrix.T) / 2
        return matrix - np.diag(matrix.sum(axis=1))


def stokes_solver(tubed: Tubed, solver: str | None, options: UserOptions) -> StokesSolver:
    held = Held(np.zeros((tubed.cells.owned, 3), dtype=bool), tubed.ends() >= 0)
    return StokesSolver(Operators(tubed.cells), held, solver, options, KRYLOV)


def unit_flows(
    tubed: Tubed, stokes: StokesSolver, tolerance: float, progress: Callable[[str], None]
) -> UnitFlows:
    """The last port of a passage takes no solve, since a uniform pressure drives no flow.

    `tolerance` is what the solver may leave in each flow's power.
    """
    system, ends, passages = stokes.system, tubed.ends(), tubed.part.passages
    count, solved = len(passages), {}
    vectors, inflows = np.zeros((count, 4 * len(ends))), np.zeros((count, count))
    clusters = np.empty(len(tubed.whole.vertices), dtype=int)
    clusters[tubed.whole.nodes] = tubed.whole.clusters[:, None]
    for port, name in enumerate(tubed.part.ports):
        joined = np.flatnonzero(passages == passages[port])
        if port == joined[-1]:
            others = joined[:-1]
            cluster = clusters[np.argmax(tubed.chambers == port + 1)]
            vectors[port] = -vectors[others].sum(axis=0)
            vectors[port, system.split :] += clusters[tubed.owned] == cluster
            inflows[port] = -inflows[others].sum(axis=0)
            inflows[:, port] = -inflows[:, others].sum(axis=1)
            continue

        def on_step(step: int, residual: float, name: str = name) -> None:
            if tubed.cells.total > 3e5 and step % 5 == 0:
                progress(f"Flow from port {name}: step {step}, residual {residual:.1e}")

        lift = (ends == port).astype(float)
        solved[port] = flow = stokes.solve(_lifted(system.operators, lift), on_step, tolerance)
        progress(f"Flow from port {name}: {flow.iterations} iterations")
        vectors[port] = flow.vector.array_r
        vectors[port, system.split :] += lift
        inflows[port, port] = flow.power
        for other in joined[joined < port]:
            inflows[port, other] = inflows[other, port] = stokes.coupling(flow, solved[other])
    pressures = tubed.comm.allreduce(tubed.gauges() @ vectors[:, system.split :].T)
    return UnitFlows(vectors, inflows, pressures)


def _lifted(operators: Operators, pressure: Array) -> Load:
    """What a pressure that is zero but at some held nodes does to the rest."""

    def add(momentum: Array, mass: Array) -> None:
        operators.add_gradient(-pressure, momentum)
        operators.add_stabilisation(-pressure, mass)

    rows = np.zeros_like(pressure)
    operators.add_stabilisation(pressure, rows)
    return Load(add, -operators.cells.comm.allreduce(pressure @ rows))
