"""A shape given by a UFL expression, a Function or a callable."""

from typing import Any

import finat.ufl
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.domain import extract_domains

from ..bridge.sampling import CellPolynomials, as_nodal_function
from ..runtime.errors import InputError
from .formula import Formula
from .implicit import Field, Implicit
from .points import Array, Projection, Region
from .shape import Shape


class LevelSet(Shape):
    """The region where `phi` is negative.

    `phi` is a scalar UFL expression, a Function, or a callable that builds UFL from ``x``. It need
    not be a distance, but must be continuous, with a gradient at its zero set.

    A domain uses the values that its Constants and Functions have when the domain is made. With a
    Function, every rank must take part in each query.
    """

    level_bounds_distance = False

    def __init__(self, phi: Any, *, name: str | None = None) -> None:
        super().__init__(name)
        self.phi = phi
        if isinstance(phi, ufl.core.expr.Expr) or not callable(phi):
            self.dimension = _mesh_of(phi).geometric_dimension

    def level(self, points: Array) -> Array:
        return self._frozen(points.shape[1]).level(points)

    def project(self, points: Array) -> Projection:
        return self._frozen(points.shape[1]).project(points)

    def for_mesh(self, region: Region) -> Shape:
        return self._frozen(len(region.lower))

    def _frozen(self, dimension: int) -> Implicit:
        phi = self.phi if self.dimension else _built(self.phi, dimension)
        if extract_coefficients(phi):
            field = _near_zero_set(phi)
        else:
            field = Formula(phi, ufl.SpatialCoordinate(_mesh_of(phi)))
        return Implicit(field, dimension, self.name)


def _mesh_of(phi: Any) -> Any:
    scalar = isinstance(phi, ufl.core.expr.Expr) and not isinstance(phi, ufl.classes.Condition)
    scalar = scalar and phi.ufl_shape == ()
    meshes = list(extract_domains(phi)) if scalar else []
    if len(meshes) != 1:
        raise InputError(
            f"The level set is {phi!s:.60}. Give a scalar that varies over one mesh: a UFL "
            "expression, a Function, or a callable that builds UFL from x. It must be "
            "negative inside, and not a condition such as phi < 0."
        )
    return meshes[0]


def _built(phi: Any, dimension: int) -> Any:
    cell = ufl.triangle if dimension == 2 else ufl.tetrahedron
    x = ufl.SpatialCoordinate(ufl.Mesh(finat.ufl.VectorElement("Lagrange", cell, 1)))
    try:
        expression = phi(x)
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"The level set failed on the UFL coordinate x of a {dimension}D mesh ({error}). "
            "Check its dimension, and use Firedrake's functions, such as sqrt, not NumPy's."
        ) from error
    if isinstance(expression, ufl.core.expr.Expr) and extract_coefficients(expression):
        mesh = extract_domains(extract_coefficients(expression)[0])[0]
        expression = ufl.replace(expression, {x: ufl.SpatialCoordinate(mesh)})
    _mesh_of(expression)
    return expression


def _near_zero_set(phi: Any) -> Field:
    """Give every rank the cells near the zero set, so that queries need no communication.

    Farther out only the sign matters, and the nearest of these cells has it.
    """
    function = as_nodal_function(phi)
    if function.ufl_element().degree() == 0:
        raise InputError(
            "The level set is constant on each cell, so it has no zero set to project onto. "
            "Interpolate or project it into a continuous space."
        )
    comm = function.comm
    cells = CellPolynomials.of(function)
    lowest, highest = cells.values.min(axis=1), cells.values.max(axis=1)
    if comm.allreduce(int(np.isnan(cells.values).sum())):
        raise InputError(
            "The level set has NaN values. Give one that is defined on the whole mesh."
        )
    near = np.maximum(lowest, -highest) <= 4 * (highest - lowest)
    # A steep profile is flat a cell away from its zero set, so add the neighbours too.
    nodes = function.function_space().mesh().cell_closure[: len(near)]
    for _ in range(2):
        near = np.isin(nodes, nodes[near]).any(axis=1)
    if not comm.allreduce(int(near.sum())):
        near[:1] = True
    return cells.shared(near, comm).field
