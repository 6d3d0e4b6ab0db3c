"""The conditions at a part's ports, and the pressures that they give."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...geometry.points import Array
from ...runtime.errors import InputError
from ...voxels.samples.part import Part

PortValues = Mapping[Any, float] | None


class Network:
    """At each port, `on_pressure` × pressure + `on_inflow` × inflow = `values`.

    Pressures are counted from `level`, so that a high one costs no digits.
    """

    def __init__(
        self, part: Part, pressures: PortValues, rates: PortValues, resistances: PortValues
    ) -> None:
        names = list(part.ports)
        given = [
            _checked(values, kind, names)
            for values, kind in (
                (pressures, "pressure"),
                (rates, "rate"),
                (resistances, "resistance"),
            )
        ]
        for first, second in itertools.combinations(given, 2):
            if both := first.keys() & second.keys():
                raise InputError(
                    f"Port {min(both)} has two conditions. Give it a pressure, a rate or a "
                    "resistance."
                )
        #: Whether the first port has 1 Pa, for want of any condition.
        self.is_default = not any(given)
        if self.is_default:
            given[0] = {names[0]: 1.0}
        elif not given[0] and not given[1]:
            raise InputError("Nothing drives the flow. Give a port a pressure or a rate.")
        pressure, rate, resistance = np.array([[each.get(n, 0.0) for n in names] for each in given])
        if (resistance < 0).any():
            raise InputError("A resistance is negative. Give zero or more.")
        self.has_rate = np.array([name in given[1] for name in names])
        self.has_pressure = ~self.has_rate & (resistance == 0)
        for passage in np.unique(part.passages):
            if self.has_rate[ports := part.passages == passage].all():
                raise InputError(
                    f"The ports {', '.join(np.array(names)[ports])} all have rates, so nothing "
                    "sets their pressure. Leave out one rate: it follows from the others."
                )
        self.level = float(pressure[self.has_pressure][0]) if self.has_pressure.any() else 0.0
        self.on_pressure = 1.0 * ~self.has_rate
        self.on_inflow = np.where(self.has_rate, 1, resistance)
        self.given = np.where(self.has_rate, rate, pressure)
        self.values = self.given - self.level * self.on_pressure

    def pressures(self, conductance: Array, values: Array | None = None) -> Array:
        """Above `level`. `values` may have several columns."""
        matrix = np.diag(self.on_pressure) + self.on_inflow[:, None] * conductance
        return solved(matrix, self.values if values is None else values)

    def spread(self, conductance: Array) -> tuple[Array, Array]:
        """What the pressures and the inflows could change by, to first order, if the conductance
        between each two ports changed by all of itself."""
        pressures = self.pressures(conductance)
        first, second = np.triu_indices(len(pressures), 1)
        flows = conductance[first, second] * (pressures[first] - pressures[second])
        identity = np.eye(len(pressures))
        sources = (identity[:, first] - identity[:, second]) * flows
        changes = self.pressures(conductance, -self.on_inflow[:, None] * sources)
        return np.abs(changes).sum(axis=1), np.abs(conductance @ changes + sources).sum(axis=1)


def solved(matrix: Array, values: Array) -> Array:
    """For rows whose units differ, as those of pressures and rates do."""
    scaling = np.diag(1 / np.abs(matrix).max(axis=1))
    return np.linalg.solve(scaling @ matrix, scaling @ values)


def _checked(values: PortValues, kind: str, names: list[str]) -> dict[str, float]:
    if not isinstance(values, Mapping | None):
        raise InputError(f"The {kind}s are {values!r}. Give a dict, as in {{{names[0]!r}: 1.0}}.")
    result = {}
    for name, value in (values or {}).items():
        if str(name) not in names:
            raise InputError(f"There is no port {name} to give a {kind}. Use {', '.join(names)}.")
        try:
            result[str(name)] = float(value)
        except (TypeError, ValueError):
            result[str(name)] = math.nan
        if not math.isfinite(result[str(name)]):
            raise InputError(f"The {kind} at port {name} is {value!r}. Give a finite number.")
    return result
