"""Evaluate a UFL expression of the coordinates at many points, with NumPy.

UFL's own evaluation takes one point at a time, and a compiled kernel needs a mesh that holds the
points. Here UFL still does the algebra and the derivatives, so nothing is compiled.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices

from ..errors import InputError
from .points import Array

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": operator.add, "Product": operator.mul, "Division": np.divide, "Power": np.float_power,
    "Abs": np.abs, "Sqrt": np.sqrt, "Exp": np.exp, "Ln": np.log, "Erf": scipy.special.erf,
    "Sin": np.sin, "Cos": np.cos, "Tan": np.tan, "Sinh": np.sinh, "Cosh": np.cosh, "Tanh": np.tanh,
    "Asin": np.arcsin, "Acos": np.arccos, "Atan": np.arctan, "Atan2": np.arctan2,
    "BesselJ": scipy.special.jv, "BesselY": scipy.special.yv,
    "BesselI": scipy.special.iv, "BesselK": scipy.special.kv,
    "MinValue": np.minimum, "MaxValue": np.maximum, "Conditional": np.where,
    "LT": operator.lt, "LE": operator.le, "GT": operator.gt, "GE": operator.ge,
    "EQ": operator.eq, "NE": operator.ne,
    "AndCondition": np.logical_and, "OrCondition": np.logical_or, "NotCondition": np.logical_not,
    "Conj": np.conj, "Real": np.real, "Imag": np.imag,
}  # fmt: skip


class Formula:
    """A scalar expression of `x` as a `Field`. Its Constants keep the values they have now."""

    def __init__(self, expression: Any, x: Any) -> None:
        terminals = ufl.corealg.traversal.traverse_unique_terminals(expression)
        self._constants = {t: t.dat.data_ro.copy() for t in terminals if hasattr(t, "dat")}
        self._expression, self._dimension = expression, len(x)
        self._components: dict[int, list[Any]] = {}

    def __call__(self, points: Array, order: int, normals: Array | None = None) -> Array:
        """`normals` are what FacetNormal stands for."""
        layout = (self._dimension,) * order
        if order not in self._components:
            tensor = self._expression
            for _ in range(order):
                tensor = ufl.grad(tensor)
            scalars = [tensor[index] for index in np.ndindex(layout)] if order else [tensor]
            self._components[order] = [expand_indices(expand_derivatives(s)) for s in scalars]
        known: dict[Any, Any] = {} if normals is None else {classes.FacetNormal: normals.T}
        result = np.empty((len(points), self._dimension**order))
        with np.errstate(all="ignore"):
            for column, scalar in zip(result.T, self._components[order], strict=True):
                column[:] = self._value(scalar, points, known)
        return result.reshape(len(points), *layout)

    def _value(self, node: Any, points: Array, known: dict[Any, Any]) -> Any:
        if node in self._constants:
            return self._constants[node]
        if isinstance(node, classes.SpatialCoordinate):
            return points.T
        if type(node) in known:
            return known[type(node)]
        if isinstance(node, classes.Identity):
            return np.eye(node.ufl_shape[0])
        if isinstance(node, classes.ScalarValue | classes.Zero):
            return float(node)
        if isinstance(node, classes.Variable):
            return self._value(node.ufl_operands[0], points, known)
        if isinstance(node, classes.Indexed):
            tensor, index = node.ufl_operands
            return self._value(tensor, points, known)[tuple(map(int, index))]
        if node not in known:
            kind = type(node).__name__
            if kind not in _OPERATIONS:
                raise InputError(
                    f"A level set cannot use {kind}. Write it in terms of the coordinates, or "
                    "interpolate it into a Function."
                )
            operands = (self._value(operand, points, known) for operand in node.ufl_operands)
            known[node] = _OPERATIONS[kind](*operands)
        return known[node]
