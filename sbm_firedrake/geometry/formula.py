"""Evaluate a UFL expression of the coordinates at many points, with NumPy.

UFL's own evaluation takes one point at a time, and a compiled kernel needs a mesh that holds the
points. Here UFL still does the algebra and the derivatives, so nothing is compiled.
"""

import operator
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import scipy.special
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices

from ..runtime.errors import InputError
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

#: An operation, and the places of its operands among the values so far.
Step = tuple[Callable[..., Any], tuple[int, ...]]


class Formula:
    """A scalar expression of `x` as a `Field`. Its Constants keep the values they have now."""

    def __init__(self, expression: Any, x: Any) -> None:
        terminals = ufl.corealg.traversal.traverse_unique_terminals(expression)
        self._constants = {
            t: partial(np.asarray, t.dat.data_ro.copy()) for t in terminals if hasattr(t, "dat")
        }
        self._expression, self._dimension = expression, len(x)
        self._programs: dict[int, tuple[list[Step], list[int]]] = {}

    def __call__(self, points: Array, order: int, normals: Array | None = None) -> Array:
        """`normals` are what FacetNormal stands for."""
        if order not in self._programs:
            self._programs[order] = self._program(order, normals is not None)
        steps, outputs = self._programs[order]
        values = [points.T, None if normals is None else normals.T]
        result = np.empty((len(points), len(outputs)))
        with np.errstate(all="ignore"):
            for operation, operands in steps:
                values.append(operation(*[values[i] for i in operands]))
        for column, output in zip(result.T, outputs, strict=True):
            column[:] = values[output]
        return result.reshape(len(points), *(self._dimension,) * order)

    def _program(self, order: int, has_normals: bool) -> tuple[list[Step], list[int]]:
        """The steps for this derivative, and the places of its components among their values.

        The first two values are x and the normals. A repeated step is taken only once.
        """
        places: dict[Step, int] = {}
        seen: dict[int, int] = {}

        def place(node: Any) -> int:
            if isinstance(node, classes.SpatialCoordinate):
                return 0
            if isinstance(node, classes.FacetNormal) and has_normals:
                return 1
            if id(node) not in seen:
                operation, operands = self._step(node)
                step = operation, tuple(map(place, operands))
                seen[id(node)] = places.setdefault(step, 2 + len(places))
            return seen[id(node)]

        tensor = self._expression
        for _ in range(order):
            tensor = ufl.grad(tensor)
        indices = np.ndindex((self._dimension,) * order)
        scalars = [tensor[index] for index in indices] if order else [tensor]
        scalars = [expand_indices(expand_derivatives(scalar)) for scalar in scalars]
        outputs = [*map(place, scalars)]
        return [*places], outputs

    def _step(self, node: Any) -> tuple[Callable[..., Any], Any]:
        """The operation that gives the node's value, and its operands."""
        if isinstance(node, classes.Variable):
            return _entry(()), node.ufl_operands[:1]
        if isinstance(node, classes.Indexed):
            return _entry(tuple(map(int, node.ufl_operands[1]))), node.ufl_operands[:1]
        if isinstance(node, classes.ScalarValue | classes.Zero):
            return _number(float(node)), ()
        if isinstance(node, classes.Identity):
            return partial(np.eye, node.ufl_shape[0]), ()
        if node._ufl_is_terminal_ and node in self._constants:
            return self._constants[node], ()
        if (kind := type(node).__name__) not in _OPERATIONS:
            raise InputError(
                f"A level set cannot use {kind}. Write it in terms of the coordinates, or "
                "interpolate it into a Function."
            )
        return _OPERATIONS[kind], node.ufl_operands


@cache
def _entry(index: tuple[int, ...]) -> Callable[[Any], Any]:
    return lambda tensor: tensor[index] if index else tensor


@lru_cache(maxsize=1000)
def _number(value: float) -> Callable[[], float]:
    return lambda: value
