"""The conditions on the sides of a sample's box, and the force that drives the flow."""

import numpy as np

from ...geometry.points import Array
from ..grid.cells import Cells
from ..solvers.links import Links
from ..solvers.operators import Operators
from ..solvers.stokes import Load
from ..solvers.system import Held


def held_on_sides(cells: Cells, axis: int, sides: str) -> Held:
    """The two ends across `axis` have p = 0 and no tangential velocity.

    The other sides have `sides`: "slip" or "wall". Nothing is held on a periodic one.
    """
    on_sides = cells.grid.on_sides(cells.vertices[: cells.owned])
    components = np.eye(cells.grid.dimension, dtype=bool) | (sides == "wall")
    components[axis] = np.arange(cells.grid.dimension) != axis
    return Held(on_sides @ components, on_sides[:, axis].copy())


def unit_force(operators: Operators, axis: int, links: Links | None = None) -> Load:
    cells, weights = operators.cells, operators.stabilisation_weights

    def add(momentum: Array, mass: Array) -> None:
        operators.add_force(np.eye(cells.grid.dimension)[axis], momentum)
        mass[: cells.owned] -= operators.vector(weights, cells.element.slopes[axis])
        if links:
            links.add_force(axis, mass)

    power = cells.comm.allreduce(weights.sum(dtype=float)) * cells.element.volume
    return Load(add, power + (links.power(axis) if links else 0))
