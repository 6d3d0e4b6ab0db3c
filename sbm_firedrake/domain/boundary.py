"""The nodes of the surrogate boundary, and the shift from them to the true one."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import firedrake
import numpy as np

from ..geometry.points import Array, unit
from ..runtime.ranks import on_all_ranks
from .active import ActiveCells
from .cells import owned_nodes
from .nodal import node_positions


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
        self.points = node_positions(space)[self.nodes]
        with on_all_ranks(domain.mesh.comm):
            closest, _, self.parts = domain.solid.checked_projection(self.points)
        self.shift.dat.data_wo[self.nodes] = closest - self.points

    @cached_property
    def feet(self) -> Array:
        """x + d, carried back from a periodic copy to the original."""
        offsets = np.nan_to_num(self.domain.solid.part_offsets(self.domain.dimension))
        return self.points + self.shift.dat.data_ro[self.nodes] - offsets[self.parts]

    @cached_property
    def normals(self) -> Array:
        """Those of the true boundary, out of the fluid. Around an edge they turn with the shift."""
        return unit(self.shift.dat.data_ro[self.nodes])

    @cached_property
    def normal(self) -> Any:
        """The same, on the surrogate facets."""
        direction = self.field(self.normals)
        return direction / firedrake.sqrt(firedrake.dot(direction, direction) + 1e-20)

    def on_wall(self, marker: int) -> Array:
        """Which of the nodes are also on this wall."""
        return np.isin(self.nodes, owned_nodes(self.shift.function_space(), marker))

    def on_body(self, name: str | None) -> Array:
        """Which of the nodes are carried to the body with this name."""
        return self.domain.parts_named(name)[self.parts]

    def on_bodies(self, names: Iterable[str]) -> Array:
        names = set(names)
        return np.array([bool(part & names) for part in self.domain.part_names])[self.parts]

    def count(self, chosen: Array) -> int:
        """How many nodes are chosen, on all ranks."""
        return self.domain.mesh.comm.allreduce(int(chosen.sum()))

    def indicator(self, name: str) -> firedrake.Function:
        """One at the nodes that are carried to this body, and zero elsewhere."""
        return self.field(self.on_body(name))

    def field(self, values: Array) -> firedrake.Function:
        """These scalars or vectors at the nodes, and zero elsewhere."""
        result = firedrake.Function(
            self.shift.function_space() if values.ndim > 1 else self.scalars
        )
        result.dat.data_wo[self.nodes] = values
        return result

    @cached_property
    def scalars(self) -> Any:
        return firedrake.FunctionSpace(self.domain.mesh, "Lagrange", self.degree)

    def position(self, name: str | None) -> Any:
        """x on the surrogate facets, as the body with this name sees it.

        On a periodic mesh, a body that crosses the boundary thus spins as one piece.
        """
        domain = self.domain
        x = firedrake.SpatialCoordinate(domain.mesh)
        offsets = domain.solid.part_offsets(domain.dimension)[domain.parts_named(name)]
        compact = np.asarray(np.isfinite(offsets).all(axis=0))
        if not compact.any():
            return x
        unwrapped = self.field(self.feet - self.shift.dat.data_ro[self.nodes])
        return firedrake.as_vector([(unwrapped if c else x)[i] for i, c in enumerate(compact)])
