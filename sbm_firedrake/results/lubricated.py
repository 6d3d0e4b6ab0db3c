"""A flow whose forces have parts that the grid misses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..domain.opened import OpenedDomain
from ..geometry.points import Array, rigid_velocities
from ..runtime.errors import InputError
from .forces import Body
from .solution import StokesSolution

#: The share of a film's force that may be wrong.
FILM = 0.1


class LubricatedSolution(StokesSolution):
    """`missed` has the force and the torque about the origin that the films add, by name."""

    domain: OpenedDomain

    def __init__(self, *inputs: Any, missed: Mapping[str, Array]) -> None:
        super().__init__(*inputs)
        self._missed = missed

    def force(self, name: str, corrected: bool = False) -> Array:
        return super().force(name, corrected) + self._film(name)[0]

    def torque(self, name: str, about: Any = None, corrected: bool = False) -> Any:
        about = self._pivot(name, about)
        return super().torque(name, about, corrected) + self._film(name, about)[1]

    def force_error(self, name: str) -> Array:
        return super().force_error(name) + FILM * np.abs(self._film(name)[0])

    def torque_error(self, name: str, about: Any = None) -> Any:
        about = self._pivot(name, about)
        return super().torque_error(name, about) + FILM * np.abs(self._film(name, about)[1])

    def _derivatives(self, name: str, displacement: Any, turning: bool, about: Any) -> Any:
        raise InputError(
            "Shape derivatives know nothing of lubrication. Use finite differences of corrected "
            'forces and torques, or contact="stop".'
        )

    def _pivot(self, name: str, about: Any) -> Array:
        """A ball's centre is not the centroid of what the grid has of it."""
        members = [item for item in self.domain.suspension.members if name in item.names]
        if about is None and len(members) == 1:
            about = getattr(members[0].shape, "centre", None)
        return Body(self._flow.model, name).pivot(about)

    def _film(self, name: str, about: Array | None = None) -> tuple[Array, Array]:
        dimension = self.domain.dimension
        force, torque = np.split(self._missed.get(name, np.zeros(3 * dimension - 3)), [dimension])
        if about is not None:
            torque = torque - force @ rigid_velocities(about)[:, dimension:]
        return force, torque.squeeze()
