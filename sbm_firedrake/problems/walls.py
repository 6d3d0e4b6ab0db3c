"""What the conditions of a Stokes problem do on the fitted walls."""

from typing import Any

import firedrake
import numpy as np

from ..conditions import NoSlip, Pressure, Slip, Velocity
from ..domain.cells import owned_nodes
from ..domain.data import at_nodes
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from .base import check_wall_value, dirichlet_bc


class Walls:
    """Which velocity components each wall fixes.

    On a wall that is normal to an axis, Slip fixes one component, and Pressure the others. On any
    other wall they are imposed by Nitsche's method.
    """

    def __init__(self, domain: SurrogateDomain, conditions: dict[int | str, Any]) -> None:
        everything = np.ones(domain.dimension, dtype=bool)
        self.components: dict[int, Array] = {}
        self.weak_slip: list[int] = []
        self.weak_ports: list[int] = []
        #: The walls that no fluid crosses, other than at a given velocity.
        self.sealed: list[int] = []
        for marker in domain.wetted_walls:
            condition = conditions.get(marker)
            if isinstance(condition, NoSlip | Velocity):
                self.components[marker] = everything
            elif isinstance(condition, Slip | Pressure):
                normal = domain.wall_normals[marker]
                axis = everything if normal is None else np.abs(normal) > 1e-9
                if axis.sum() == 1:
                    self.components[marker] = ~axis if isinstance(condition, Pressure) else axis
                elif isinstance(condition, Pressure):
                    self.weak_ports.append(marker)
                else:
                    self.weak_slip.append(marker)
            if isinstance(condition, NoSlip | Velocity | Slip):
                self.sealed.append(marker)

    def fixed(self, velocities: Any) -> Array:
        """A mask (node, component) of the unknowns that the walls fix."""
        fixed = np.zeros((velocities.node_set.size, velocities.block_size), dtype=bool)
        for marker, components in self.components.items():
            fixed[owned_nodes(velocities, marker)] |= components
        return fixed

    def values(self, velocities: Any, moving: dict[int, Any]) -> Array:
        """What `dirichlet_bcs` would set, and zero elsewhere."""
        values = np.zeros((velocities.node_set.size, velocities.block_size))
        for marker, g in moving.items():
            check_wall_value(g, marker)
            nodes = owned_nodes(velocities, marker)
            values[nodes] = at_nodes(g, velocities, nodes)
        for marker, fixed in self.components.items():
            if marker not in moving:
                values[np.ix_(owned_nodes(velocities, marker), fixed)] = 0
        return values

    def dirichlet_bcs(self, velocities: Any, moving: dict[int, Any]) -> list[firedrake.DirichletBC]:
        """Walls at rest come last, so that they win at a corner and no fluid leaks there."""
        bcs = [dirichlet_bc(velocities, g, marker) for marker, g in moving.items()]
        for marker, fixed in self.components.items():
            if marker not in moving:
                parts = (
                    [velocities]
                    if fixed.all()
                    else map(velocities.sub, np.flatnonzero(fixed).tolist())
                )
                bcs += [firedrake.DirichletBC(part, 0, marker) for part in parts]
        return bcs
