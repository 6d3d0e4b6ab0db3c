"""The flow through a part on one grid, and its error from that on another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.settings import UserOptions
from ...voxels.results.part_fields import PartFields
from ...voxels.samples.tubes import Tubed
from ...voxels.solvers.operators import Operators
from .conductance import UnitFlows, stokes_solver, unit_flows
from .inertia import inertial_flow
from .network import Network

#: Two grids can agree by chance, so an estimate also has these multiples of the share of the
#: dissipation that the term in τ carries: for conductances, and for the wall shear.
SUBGRID, SUBGRID_SHEAR = 0.3, 2.0
#: That share falls as h², unless edges jut into the flow. Both multiples gain this much for each
#: order that it lacks, as fitted to orifices.
EDGES = 3.0
#: The order at which the error is taken to fall. It is two by smooth walls, and one at an edge.
ORDER = 1.3
#: A grid with a greater share has under four cells across a passage, and is not tried with inertia.
INERTIAL_SUBGRID = 0.13


class TooCoarse(Exception):
    """The cells are too large for inertia."""


class Values(NamedTuple):
    """Results, or their errors."""

    pressures: Array  # above the network's level
    inflows: Array
    conductance: Array
    shear: Array  # the mean, and the greatest

    def relative_to(self, values: "Values") -> float:
        """See `InternalFlow.relative_error`."""
        scales = np.ptp(values.pressures), np.abs(values.inflows).max()
        if not all(scales):
            return 0.0
        return float(max(self.pressures.max() / scales[0], self.inflows.max() / scales[1]))


class OnGrid(NamedTuple):
    values: Values
    subgrid: float  # the share of the dissipation, in the flow that has most
    cell_reynolds: float
    fields: PartFields

    @property
    def spacing(self) -> float:
        return self.fields.tubed.spacing


class Job(NamedTuple):
    """All that stays the same from grid to grid."""

    network: Network
    viscosity: float
    density: float | None
    solver: str | None
    options: UserOptions
    solver_tolerance: float
    progress: Callable[[str], None]

    def on(self, tubed: Tubed, guess: OnGrid | None) -> OnGrid:
        """With a density, the user's options are those of Newton's method."""
        stokes = stokes_solver(tubed, self.solver, None if self.density else self.options)
        system, operators = stokes.system, stokes.system.operators
        flows = unit_flows(tubed, stokes, self.solver_tolerance, self.progress)
        if not self.density:
            stokes.settings.report_unread()
        stokes.destroy()
        conductance = flows.conductance * tubed.spacing**3 / self.viscosity
        pressures = self.network.pressures(conductance)
        inflows, reynolds = conductance @ pressures, 0.0
        velocity, pressure = system.parts(
            np.linalg.solve(flows.pressures, pressures) @ flows.vectors
        )
        del system  # Newton's method needs the memory
        subgrid = _subgrid_share(flows, operators)
        if self.density and subgrid > INERTIAL_SUBGRID:
            raise TooCoarse
        if self.density and np.ptp(pressures):
            velocity, pressure, pressures, inflows, reynolds = inertial_flow(
                tubed,
                operators,
                flows,
                self.network,
                self.viscosity,
                self.density,
                guess.fields if guess else None,
                self.options,
                self.progress,
            )
        fields = PartFields(tubed, velocity, pressure + self.network.level, self.viscosity)
        values = Values(pressures, inflows, conductance, fields.shear.mean_and_max())
        return OnGrid(values, subgrid, reynolds, fields)

    def error(self, result: OnGrid, other: OnGrid) -> Values:
        values, network = result.values, self.network
        factor = 1 / abs((other.spacing / result.spacing) ** ORDER - 1)
        order = np.log(other.subgrid / result.subgrid) / np.log(other.spacing / result.spacing)
        edges = EDGES * np.clip(1.9 - order, 0, 1)
        # Inertia makes τ smaller, and the flow then lacks up to all of that share.
        lost = min(result.cell_reynolds / 10, 1)
        floors = (
            *((SUBGRID + edges + lost) * spread for spread in self._spreads(values)),
            (SUBGRID + edges) * np.abs(values.conductance),
            (SUBGRID_SHEAR + edges) * values.shear,
        )
        errors = Values._make(
            factor * np.abs(value - second) + result.subgrid * floor
            for value, second, floor in zip(values, other.values, floors, strict=True)
        )
        errors.pressures[network.has_pressure] = errors.inflows[network.has_rate] = 0
        return errors

    def _spreads(self, values: Values) -> tuple[Array, Array]:
        """Those of the Stokes flow, scaled to the pressures and the inflows of this one."""
        stokes = self.network.pressures(values.conductance)
        pressures, inflows = self.network.spread(values.conductance)
        if not np.ptp(stokes):
            return pressures, inflows
        flow_ratio = np.abs(values.inflows).max() / np.abs(values.conductance @ stokes).max()
        return pressures * np.ptp(values.pressures) / np.ptp(stokes), inflows * flow_ratio


def _subgrid_share(flows: UnitFlows, operators: Operators) -> float:
    """The greatest, among the flows that have pressure one at one port and zero at the others."""
    mixes, shares = np.linalg.inv(flows.pressures).T, []
    for mix in mixes:
        velocity, pressure = np.split(mix @ flows.vectors, [3 * operators.owned])
        power = operators.subgrid_dissipation(velocity.reshape(-1, 3), pressure, np.zeros(3))
        shares.append(power / (mix @ flows.inflows @ mix))
    return float(max(shares))
