"""Turn a user's data into UFL on the active mesh."""

from collections.abc import Mapping
from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.mg.utils import get_level
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_unique_domain

from ..bridge.sampling import as_nodal_function, sample
from ..geometry.formula import Formula
from ..geometry.points import Array
from ..runtime.errors import InputError
from .active import ActiveCells
from .boundary import Boundary
from .cells import owned_nodes
from .nodal import interpolated, node_positions


def as_ufl(value: Any, domain: ActiveCells, shape: tuple[int, ...] | None, what: str) -> Any:
    """A number, tuple, Constant, expression, Function or callable of x, as UFL of this shape."""
    try:
        if callable(value) and not isinstance(value, ufl.core.expr.Expr):
            value = value(ufl.SpatialCoordinate(domain.mesh))
        if isinstance(value, ufl.core.expr.Expr):
            expression = value
        elif np.iterable(value) and any(isinstance(item, ufl.core.expr.Expr) for item in value):
            expression = ufl.as_vector(list(value))
        else:
            numbers = np.array(value, dtype=float)
            plain_zero = numbers.shape == () and numbers == 0
            expression = firedrake.Constant(np.zeros(shape or ()) if plain_zero else numbers)
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"The {what} cannot be used in {domain.dimension}D ({error}). Give a number, a tuple, "
            "a Constant, a UFL expression, a Function, or a callable that builds UFL from x."
        ) from error
    if shape is not None and expression.ufl_shape != shape:
        wanted = f"a vector of {shape[0]} components" if shape else "a scalar"
        raise InputError(f"The {what} has shape {expression.ufl_shape}. Give {wanted}.")
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, firedrake.Constant) and not np.isfinite(terminal.values()).all():
            raise InputError(f"The {what} holds {terminal}. Give finite numbers.")
    return expression


def on_active_mesh(expression: Any, domain: ActiveCells, freeze: bool, keep: Any = None) -> Any:
    """The expression with its coordinates and Functions moved to the active mesh.

    Floats become Constants, so that a new value compiles nothing. With `freeze`, Constants and
    Functions are copied, so that a result does not change when the user later assigns to them.
    The Constant `keep` is not copied.
    """
    expression = expand_derivatives(expression)
    mapping = {}
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, ufl.classes.FloatValue):
            mapping[terminal] = firedrake.Constant(float(terminal))
        elif isinstance(terminal, ufl.classes.GeometricQuantity):
            mapping[terminal] = type(terminal)(domain.mesh)
        elif isinstance(terminal, firedrake.Constant) and freeze and terminal is not keep:
            mapping[terminal] = firedrake.Constant(terminal.dat.data_ro.reshape(terminal.ufl_shape))
        elif isinstance(terminal, firedrake.Function):
            mapping[terminal] = _moved(terminal, domain, freeze)
    return ufl.replace(expression, mapping)


def on_bodies(values: Mapping[Any, Any], boundary: Boundary, freeze: bool) -> Any:
    """On the surrogate facets, each named body's value at x + d. None if no key is a name."""
    terms = []
    for name, value in values.items():
        if isinstance(name, str):
            term = _on_true_boundary(value, boundary, name, freeze)
            if not boundary.domain.parts_named(name).all():
                share = boundary.share([name])
                # One body's data need not be finite on another.
                term = ufl.conditional(abs(share) > 1e-12, share * term, ufl.zero(*term.ufl_shape))
            terms.append(term)
    return sum(terms[1:], terms[0]) if terms else None


def on_walls(values: Mapping[Any, Any], domain: ActiveCells, freeze: bool) -> dict[int, Any]:
    """Those of the values whose keys are markers, on the active mesh."""
    return {
        key: on_active_mesh(value, domain, freeze)
        for key, value in values.items()
        if isinstance(key, int)
    }


def at_points(expression: Any, points: Array, normals: Array | None = None) -> Array | None:
    """The values of an expression of x alone, which compiles nothing. None for any other."""
    if isinstance(expression, firedrake.Constant):
        return np.full((len(points), *expression.ufl_shape), expression.dat.data_ro)
    if extract_coefficients(expression):
        return None
    entries = list(expression) if expression.ufl_shape else [expression]
    try:
        columns = [Formula(entry, points.T)(points, 0, normals) for entry in entries]
    except InputError:
        return None
    return np.stack(columns, axis=1) if expression.ufl_shape else columns[0]


def at_feet(expression: Any, boundary: Boundary, name: str | None) -> Array:
    """The values at x + d, for the nodes of the body with this name."""
    chosen = boundary.on_body(name)
    values = at_points(expression, boundary.feet[chosen], boundary.normals[chosen])
    if values is None:
        shifted = _on_true_boundary(expression, boundary, name, freeze=False)
        values = boundary.at_nodes(shifted)[chosen]
    return values


def at_nodes(expression: Any, space: Any, nodes: Array) -> Array:
    """The values of an expression on the active mesh, at these nodes of a Lagrange space."""
    values = at_points(expression, node_positions(space)[nodes])
    return interpolated(expression, space)[nodes] if values is None else values


def _on_true_boundary(expression: Any, boundary: Boundary, name: str | None, freeze: bool) -> Any:
    """The expression at x + d, where FacetNormal is the true normal."""
    domain, shift = boundary.domain, boundary.shift
    x, has_normal = ufl.SpatialCoordinate(domain.mesh), extract_type(expression, ufl.FacetNormal)
    functions = [f for f in extract_coefficients(expression) if not _is_real(f)]
    if not functions:
        mapping = {x: boundary.position(name) + shift}
        mapping |= {ufl.FacetNormal(domain.mesh): boundary.normal} if has_normal else {}
        return ufl.replace(on_active_mesh(expression, domain, freeze), mapping)
    if has_normal:
        raise InputError(
            f"The data on {name!r} holds both a Function and FacetNormal. Write one of them in "
            "terms of x."
        )

    # A Function cannot be shifted symbolically, so sample it at the nodes of a richer space.
    home = extract_unique_domain(functions[0])
    field = as_nodal_function(ufl.replace(expression, {x: ufl.SpatialCoordinate(home)}))
    degree, comm = shift.ufl_element().degree() + 2, domain.mesh.comm
    vectors = firedrake.VectorFunctionSpace(domain.mesh, "Lagrange", degree)
    nodes = owned_nodes(vectors, domain.marker)
    points = comm.allgather(firedrake.Function(vectors).interpolate(x + shift).dat.data_ro[nodes])
    values, _ = sample(field, np.concatenate(points))
    first = sum(map(len, points[: comm.rank]))
    scalars = firedrake.FunctionSpace(domain.mesh, "Lagrange", degree)
    result = firedrake.Function(vectors if expression.ufl_shape else scalars)
    result.dat.data_wo[nodes] = values[first : first + len(nodes)]
    return result


def _is_real(function: firedrake.Function) -> bool:
    return function.ufl_element().family() == "Real"


def _moved(function: firedrake.Function, domain: ActiveCells, freeze: bool) -> Any:
    if _is_real(function):
        constant = firedrake.Constant(function.dat.data_ro.reshape(function.ufl_shape))
        if not freeze:
            constant.dat = function.dat  # a Constant is on no mesh, and can share its value
        return constant
    home = function.function_space().mesh().unique()
    if home is domain.mesh:
        return function.copy(deepcopy=True) if freeze else function
    if home is domain.background:
        return domain.restriction.transfer(as_nodal_function(function))
    # A coarse level of multigrid takes the Function from the finest background.
    hierarchy, _ = get_level(home)
    if hierarchy is not None and hierarchy is get_level(domain.background)[0]:
        source = as_nodal_function(function)
        level = firedrake.Function(source.function_space().reconstruct(mesh=domain.background))
        finer = get_level(home)[1] > get_level(domain.background)[1]
        (firedrake.inject if finer else firedrake.prolong)(source, level)
        return domain.restriction.transfer(level)
    raise InputError(
        f"The Function {function.name()} is on another mesh. Interpolate it onto the background "
        "mesh or onto domain.mesh first."
    )
