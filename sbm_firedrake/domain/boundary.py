"""The nodes of the surrogate boundary, and the shift from them to the true one."""

from functools import cached_property
from typing import Any

import firedrake
import numpy as np

from ..errors import on_all_ranks
from ..geometry.points import Array
from .active import ActiveCells
from .cells import owned_nodes


class Boundary:
    """The nodes of this degree that this rank owns on the surrogate facets.

    Attributes
    ----------
    nodes, points
        Their numbers in the space of `shift`, and their positions.
    shift
        d, which is zero at all other nodes.
    parts
        The part of the shape that each is carried to.
    """

    def __init__(self, domain: ActiveCells, degree: int) -> None:
        self.domain, self.degree = domain, degree
        space = firedrake.VectorFunctionSpace(domain.mesh, "Lagrange", degree)
        self.nodes = owned_nodes(space, domain.marker)
        self.shift = firedrake.Function(space, name="shift")
        self.shift.interpolate(firedrake.SpatialCoordinate(domain.mesh))
        self.points = self.shift.dat.data_ro[self.nodes]
        with on_all_ranks(domain.mesh.comm):
            closest, _, self.parts = domain.solid.checked_projection(self.points)
        self.shift.zero().dat.data_wo[self.nodes] = closest - self.points

    @cached_property
    def feet(self) -> Array:
        """x + d, carried back from a periodic copy to the original."""
        offsets = np.nan_to_num(self.domain.solid.part_offsets(self.domain.dimension))
        return self.points + self.shift.dat.data_ro[self.nodes] - offsets[self.parts]

    def on_wall(self, marker: int) -> Array:
        """Which of the nodes are also on this wall."""
        return np.isin(self.nodes, owned_nodes(self.shift.function_space(), marker))

    def on_body(self, name: str) -> Array:
        """Which of the nodes are carried to the body with this name."""
        return self.domain.parts_named(name)[self.parts]

    def count(self, chosen: Array) -> int:
        """How many nodes are chosen, on all ranks."""
        return self.domain.mesh.comm.allreduce(int(chosen.sum()))

    def indicator(self, name: str) -> firedrake.Function:
        """One at the nodes that are carried to this body, and zero elsewhere."""
        space = firedrake.FunctionSpace(self.domain.mesh, "Lagrange", self.degree)
        result = firedrake.Function(space)
        result.dat.data_wo[self.nodes] = self.on_body(name)
        return result

    def position(self, name: str) -> Any:
        """x on the surrogate facets, as the body with this name sees it.

        On a periodic mesh, a body that crosses the boundary thus spins as one piece.
        """
        domain = self.domain
        x = firedrake.SpatialCoordinate(domain.mesh)
        offsets = domain.solid.part_offsets(domain.dimension)[domain.parts_named(name)]
        compact = np.asarray(np.isfinite(offsets).all(axis=0))
        if not compact.any():
            return x
        unwrapped = firedrake.Function(self.shift.function_space())
        unwrapped.dat.data_wo[self.nodes] = self.feet - self.shift.dat.data_ro[self.nodes]
        return firedrake.as_vector([(unwrapped if c else x)[i] for i, c in enumerate(compact)])
