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
from .network import Network

#: Two grids can agree by chance, so an estimate also has these multiples of the share of the
#: dissipation that the term in τ carries: for conductances, and for the wall shear.
SUBGRID, SUBGRID_SHEAR = 0.3, 1.5
#: That share falls as h², unless edges jut into the flow. Both multiples gain this much for each
#: order that it lacks, as fitted to orifices.
EDGES = 3.0
#: The order at which the error is taken to fall. It is two by smooth walls, and one at an edge.
ORDER = 1.3


class Values(NamedTuple):
    """Results, or their errors."""

    pressures: Array  # above the network's level
    inflows: Array
    conductance: Array
    shear: Array  # the mean, and the greatest


class OnGrid(NamedTuple):
    values: Values
    subgrid: float  # the share of the dissipation, in the flow that has most
    fields: PartFields

    @property
    def spacing(self) -> float:
        return self.fields.tubed.spacing


class Job(NamedTuple):
    """All that stays the same from grid to grid."""

    network: Network
    viscosity: float
    solver: str | None
    options: UserOptions
    solver_tolerance: float
    progress: Callable[[str], None]

    def on(self, tubed: Tubed) -> OnGrid:
        stokes = stokes_solver(tubed, self.solver, self.options)
        system, flows = (
            stokes.system,
            unit_flows(tubed, stokes, self.solver_tolerance, self.progress),
        )
        stokes.settings.report_unread()
        subgrid = _subgrid_share(flows, system.operators)
        conductance = flows.conductance * tubed.spacing**3 / self.viscosity
        pressures = self.network.pressures(conductance)
        vector = np.linalg.solve(flows.pressures, pressures) @ flows.vectors
        velocity, pressure = system.parts(vector)
        stokes.destroy()
        fields = PartFields(tubed, velocity, pressure + self.network.level, self.viscosity)
        values = Values(
            pressures, conductance @ pressures, conductance, fields.shear.mean_and_max()
        )
        return OnGrid(values, subgrid, fields)

    def error(self, result: OnGrid, other: OnGrid) -> Values:
        values, network = result.values, self.network
        factor = 1 / abs((other.spacing / result.spacing) ** ORDER - 1)
        order = np.log(other.subgrid / result.subgrid) / np.log(other.spacing / result.spacing)
        edges = EDGES * np.clip(1.9 - order, 0, 1)
        floors = (
            *((SUBGRID + edges) * spread for spread in network.spread(values.conductance)),
            (SUBGRID + edges) * np.abs(values.conductance),
            (SUBGRID_SHEAR + edges) * values.shear,
        )
        errors = Values._make(
            factor * np.abs(value - second) + result.subgrid * floor
            for value, second, floor in zip(values, other.values, floors, strict=True)
        )
        errors.pressures[network.has_pressure] = errors.inflows[network.has_rate] = 0
        return errors


def _subgrid_share(flows: UnitFlows, operators: Operators) -> float:
    """The greatest, among the flows that have pressure one at one port and zero at the others."""
    mixes, shares = np.linalg.inv(flows.pressures).T, []
    for mix in mixes:
        pressure = mix @ flows.vectors[:, 3 * operators.owned :]
        shares.append(
            operators.subgrid_dissipation(pressure, np.zeros(3)) / (mix @ flows.inflows @ mix)
        )
    return float(max(shares))
