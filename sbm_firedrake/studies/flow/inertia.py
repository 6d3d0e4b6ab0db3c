"""The flow with inertia through a part, on one grid.

An inlet's tube holds the Stokes flow, times whatever meets the ports' conditions. In an outlet's
tube the density falls to zero, so that its end is that of Stokes flow, and backflow is harmless.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.settings import UserOptions
from ...voxels.results.part_fields import PartFields
from ...voxels.samples.tubes import Tubed
from ...voxels.solvers.newton import Newton
from ...voxels.solvers.operators import Operators
from ...voxels.solvers.system import Held
from .conductance import UnitFlows
from .network import Network, solved

#: The length of the tubes, and of their part that has inertia, in radii.
REACH, INERTIAL = 1.8, 1.0


class Inertial(NamedTuple):
    """A flow, in the cells' units, but for the inflows."""

    velocity: Array
    pressure: Array
    pressures: Array
    inflows: Array
    cell_reynolds: float


class PortConditions:
    """Adds to a state the Stokes flows that make it meet the network's conditions.

    States are over `scale`, which makes the greatest velocity of the Stokes flow one.
    """

    def __init__(
        self, tubed: Tubed, operators: Operators, flows: UnitFlows, network: Network, to_rate: float
    ) -> None:
        self._comm, self._network, self._to_rate = tubed.comm, network, to_rate
        self._ends, self._gauges, count = tubed.ends(), tubed.gauges(), len(flows.vectors)
        velocities, pressures = np.split(flows.vectors, [3 * operators.owned], axis=1)
        self._flows = np.dstack([velocities.reshape(count, operators.owned, 3), pressures])
        #: For each port, the nodes near the end of its tube, and their weights in its inflow.
        self._meters = [_meter(operators, self._ends == port) for port in range(count)]
        self.stokes = np.tensordot(self._mixes() @ network.values, self._flows, 1)
        self.scale = max(self._comm.allgather(np.abs(self.stokes[:, :3]).max(initial=0)))
        self.stokes /= self.scale

        inflows = self.at_ports(self.stokes)[1]
        self._inlets = np.flatnonzero(inflows > 1e-2 * inflows.max())
        self.held = Held(np.zeros((operators.owned, 3), dtype=bool), self._ends >= 0)
        # The fluid enters an inlet's tube as the Stokes flow does, and its pressure is free.
        self._sources, self._inflows = np.zeros(operators.owned), inflows
        operators.add_divergence(self.stokes[:, :3].copy(), self._sources)
        operators.add_stabilisation(self.stokes[:, 3].copy(), self._sources)
        self._sources[~np.isin(self._ends, self._inlets)] = 0
        for port in self._inlets.tolist():
            is_far = _beyond_inertia(tubed, tubed.whole.vertices[tubed.owned], port) > 0
            nodes = np.flatnonzero(is_far & (tubed.chambers[tubed.owned] == port + 1))
            self.held.velocity[nodes], self.held.pressure[self._ends == port] = True, False
            profile = self.stokes[nodes] * [1, 1, 1, 0]
            weight = inflows[port] / to_rate / self._comm.allreduce(np.sum(profile**2))
            self._meters[port] = nodes, weight * profile
        self._to_mix = self._mixes()

    def at_ports(self, state: Array) -> Array:
        """The pressures, and the inflows."""
        inflows = [
            self._to_rate * np.vdot(weights, state[nodes]) for nodes, weights in self._meters
        ]
        return self._comm.allreduce(np.array([self._gauges @ state[:, 3], inflows]))

    def completed(self, state: Array) -> tuple[Array, Array]:
        mix = self._to_mix @ (self._network.values / self.scale - self._measured(state))
        state = state + np.tensordot(mix, self._flows, 1)
        return state, self._sources * self._gains(state)[self._ends]

    def fitted(self, guess: Array) -> Array:
        """The guess, with held values of the right form."""
        state, gains = guess.copy(), self._gains(guess)
        for port, (nodes, _) in enumerate(self._meters):
            if port in self._inlets:
                state[nodes, :3] = gains[port] * self.stokes[nodes, :3]
            else:
                end = self._ends == port
                total, count = self._comm.allreduce(np.array([guess[end, 3].sum(), end.sum()]))
                state[end, 3] = total / count
        return state

    def _gains(self, state: Array) -> Array:
        """Each inlet's flow, over that in the Stokes flow."""
        gains = np.zeros(len(self._meters))
        gains[self._inlets] = self.at_ports(state)[1, self._inlets] / self._inflows[self._inlets]
        return gains

    def _measured(self, state: Array) -> Array:
        pressures, inflows = self.at_ports(state)
        return self._network.on_pressure * pressures + self._network.on_inflow * inflows

    def _mixes(self) -> Array:
        """The matrix from the values of the conditions to the amount of each Stokes flow."""
        return solved(
            np.column_stack([self._measured(flow) for flow in self._flows]),
            np.eye(len(self._flows)),
        )


def _meter(operators: Operators, is_end: Array) -> tuple[Array, Array]:
    """The inflow is minus the sum of the mass rows of the held nodes. The matrix is symmetric."""
    momentum, mass = np.zeros((operators.owned, 3)), np.zeros(operators.owned)
    operators.add_gradient(-1.0 * is_end, momentum)
    operators.add_stabilisation(-1.0 * is_end, mass)
    weights = np.column_stack([momentum, mass])
    nodes = np.flatnonzero(weights.any(axis=1))
    return nodes, weights[nodes]


def _beyond_inertia(tubed: Tubed, places: Array, port: int) -> Array:
    return tubed.beyond_port(places, port) - INERTIAL * tubed.radii[port] / tubed.spacing


def inertial_flow(
    tubed: Tubed,
    operators: Operators,
    flows: UnitFlows,
    network: Network,
    viscosity: float,
    density: float,
    guess: PartFields | None,
    options: UserOptions,
    progress: Callable[[str], None],
) -> Inertial:
    spacing, cells = tubed.spacing, tubed.cells
    conditions = PortConditions(tubed, operators, flows, network, spacing**3 / viscosity)
    densities = np.full(len(cells), density * (spacing / viscosity) ** 2 * conditions.scale)
    centres = cells.vertices[cells.nodes[:, 0]] + 0.5
    for port in range(len(tubed.radii)):
        in_tube = tubed.whole.chambers[tubed.slab] == port + 1
        densities[in_tube] *= np.clip(
            0.5 - _beyond_inertia(tubed, centres[in_tube], port) / 2, 0, 1
        )
    start = None
    if guess is not None:
        places = tubed.from_grid(cells.vertices[: cells.owned])
        values = guess.in_chambers(places, tubed.chambers[tubed.owned])
        velocity = values[:, :3] @ tubed.axes.T * (viscosity / spacing)
        start = np.column_stack([velocity, values[:, 3] - network.level]) / conditions.scale
        start = conditions.fitted(start)
    newton = Newton(operators, conditions.held, densities, conditions, options)
    try:
        state = newton.solve(conditions.stokes, start, progress)
    finally:
        newton.destroy()
    newton.settings.report_unread()
    reynolds, state = newton.convection.reynolds(state), conditions.scale * state
    pressures, inflows = conditions.at_ports(state)
    # What the solver leaves of the balance of mass goes to the ports that have no rate.
    shares = np.equal.outer(*[tubed.part.passages] * 2) * np.abs(inflows) * ~network.has_rate
    inflows -= inflows @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
    return Inertial(state[:, :3], state[:, 3], pressures, inflows, reynolds)
