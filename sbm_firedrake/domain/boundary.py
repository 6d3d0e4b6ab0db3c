"""The nodes of the surrogate boundary, and the shift from them to the true one."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import firedrake
import numpy as np

from ..geometry.points import Array, Projection, unit
from ..runtime.ranks import on_all_ranks
from .active import ActiveCells
from .cells import owned_nodes
from .nodal import interpolated, node_positions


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
    normals
        Those of the true boundary, out of the fluid. Around an edge they turn with the shift.
    on_rim, is_redirected
        Which are carried to a rim, where two conditions meet, and which to any point but the
        closest.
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
        self.normals = unit(closest - self.points)
        self.on_rim = self.is_redirected = np.zeros(len(self.nodes), dtype=bool)
        self.has_rims = False

    def redirected(
        self, chosen: Array, feet: Projection, on_rim: Array | None = None
    ) -> "Boundary":
        """The same boundary, with the `chosen` nodes carried to these `feet`."""
        twin = copy.copy(self)
        for name in ("feet", "normal", "_regular"):
            vars(twin).pop(name, None)
        twin.shift = self.shift.copy(deepcopy=True)
        twin.shift.dat.data[self.nodes[chosen]] = feet.points - self.points[chosen]
        twin.parts, twin.normals = self.parts.copy(), self.normals.copy()
        twin.parts[chosen], twin.normals[chosen] = feet.parts, -feet.normals
        twin.is_redirected = self.is_redirected | chosen
        if on_rim is not None:
            twin.on_rim, twin.has_rims = on_rim, True
        return twin

    @cached_property
    def feet(self) -> Array:
        """x + d, carried back from a periodic copy to the original."""
        offsets = np.nan_to_num(self.domain.solid.part_offsets(self.domain.dimension))
        return self.points + self.shift.dat.data_ro[self.nodes] - offsets[self.parts]

    @cached_property
    def normal(self) -> Any:
        """The `normals`, on the surrogate facets."""
        direction = self.one_sided(self.normals)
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

    def one_sided(self, values: Array) -> Any:
        """The same on the surrogate facets, for values that jump at a rim.

        A facet takes them from its nodes that are not on the rim, if it has any.
        """
        if not self.has_rims:
            return self.field(values)
        inner, total = self.field((values.T * ~self.on_rim).T), self._regular
        return firedrake.conditional(abs(total) > 1e-9, inner / total, self.field(values))

    @cached_property
    def _regular(self) -> firedrake.Function:
        return self.field(~self.on_rim)

    def share(self, names: Iterable[str]) -> Any:
        """One on the facets of the bodies with these names, and zero on the others."""
        return self.one_sided(self.on_bodies(names))

    def at_nodes(self, expression: Any) -> Array:
        """The values of a scalar or a vector expression at the nodes."""
        return interpolated(expression, self.scalars)[self.nodes]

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
