"""The flux of a Poisson solution through a wall or a named part of the true boundary.

A gradient on the boundary converges slowly, and not at all where it is singular. So the flux comes
from the balance of the cells around the part, with a weight ψ that is one on them:

    ∫part ∂ₙu = ∫Ω ∇u·∇ψ − fψ − ∫rest ψ ∂ₙu
"""

from typing import Any, NamedTuple

import firedrake
import numpy as np
from ufl import dot, grad, replace

from ..bridge import assembly
from ..domain import cells
from ..domain.gap import Gap
from ..domain.nodal import summed
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation
from ..forms.extensions import taylor
from ..forms.gap import Sweep
from ..forms.terms import work_of
from .flux import in_gap_on_wall, on_shape


class Diffusion(NamedTuple):
    """A solution u with its data. The `slopes` are ∂ₙu, by marker and by name, where a condition
    gives it. A name's is at x + d, and zero on the rest of the shape. `fixed` have values."""

    domain: SurrogateDomain
    u: firedrake.Function
    source: Any
    slopes: dict[int | str, Any]
    fixed: list[int | str]
    method: Discretisation
    gap: Gap

    def flux(self, key: int | str) -> float:
        """What leaves: the integral of −∂ₙu."""
        domain, gap = self.domain, self.gap
        if isinstance(key, int) and key not in domain.wetted_walls:
            return 0.0
        if key in self.slopes or isinstance(key, int) and key not in self.fixed:
            return -self._given(key, firedrake.Constant(1))
        weight, degree = self._weight(key), self.u.ufl_element().degree()
        inputs = self.u, self.source, weight
        total = assembly.assemble(_in_cells, *inputs, domain.dx(degree=2 * degree + 2))
        total += gap.assemble(_in_gap, *inputs)
        for marker in set(domain.wetted_walls) - {key}:
            total -= self._given(marker, weight)
        names = [key] if isinstance(key, str) else []
        rest = weight * (1 - gap.boundary.share(names))
        given = [name for name in self.slopes if isinstance(name, str)]
        slope = (1 - gap.boundary.share(given)) * taylor(grad(self.u), gap.sweep.d, degree - 1)
        total -= on_shape(gap, rest * slope) + sum(self._given(name, rest) for name in given)
        return -float(total)

    def _given(self, key: int | str, weight: Any) -> float:
        """∫ weight ∂ₙu, from the data, or on a wall with a value from the gradient."""
        domain, gap = self.domain, self.gap
        if isinstance(key, str):
            return on_shape(gap, weight * self.slopes[key] * gap.boundary.normal)
        if key not in self.slopes and key not in self.fixed:
            return 0.0
        wall = domain.ds(key, degree=2 * self.u.ufl_element().degree() + 2)
        slope = self.slopes.get(key, dot(grad(self.u), self.method.normal))
        total = float(assembly.assemble(work_of, slope, weight, wall))
        if domain.wall_normals[key] is None:
            return total
        normal = firedrake.Constant(domain.wall_normals[key])
        slope = replace(slope, {self.method.normal: normal})
        return total + in_gap_on_wall(gap, key, slope * normal, weight)

    def _weight(self, key: int | str) -> firedrake.Function:
        """One on the cells that touch the part, and zero at all other vertices."""
        vertices = self.domain.boundary(1)
        weight = firedrake.Function(vertices.scalars)
        if isinstance(key, str):
            weight.dat.data_wo[vertices.nodes[vertices.on_body(key)]] = 1
        else:
            weight.dat.data_wo[cells.owned_nodes(vertices.scalars, key)] = 1
        nodes = vertices.scalars.cell_node_map().values
        touching = weight.dat.data_ro_with_halos[nodes].any(axis=1)
        reached = summed(vertices.scalars, nodes[touching], np.ones(nodes[touching].shape))
        weight.dat.data_wo[:] = reached > 0
        return weight


def _in_cells(u: Any, source: Any, weight: Any, dx: Any) -> Any:
    return (dot(grad(u), grad(weight)) - source * weight) * dx


def _in_gap(sweep: Sweep, u: Any, source: Any, weight: Any) -> Any:
    slope = sweep.extend(grad(u), u.ufl_element().degree() - 1)
    return dot(slope, sweep.sideways(weight)) - weight * sweep.amount(source)
