"""Turn a user's data into UFL on the active mesh."""

from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.mg.utils import get_level
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_unique_domain

from ..errors import InputError
from ..sampling import as_nodal_function, sample
from .active import ActiveCells
from .cells import owned_nodes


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


def on_active_mesh(expression: Any, domain: ActiveCells, freeze: bool) -> Any:
    """The expression with its coordinates and Functions moved to the active mesh.

    Floats become Constants, so that a new value compiles nothing. With `freeze`, Constants and
    Functions are copied, so that a result does not change when the user later assigns to them.
    """
    expression = expand_derivatives(expression)
    mapping = {}
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, ufl.classes.FloatValue):
            mapping[terminal] = firedrake.Constant(float(terminal))
        elif isinstance(terminal, ufl.classes.GeometricQuantity):
            mapping[terminal] = type(terminal)(domain.mesh)
        elif isinstance(terminal, firedrake.Constant) and freeze:
            mapping[terminal] = firedrake.Constant(terminal.dat.data_ro.reshape(terminal.ufl_shape))
        elif isinstance(terminal, firedrake.Function):
            mapping[terminal] = _moved(terminal, domain, freeze)
    return ufl.replace(expression, mapping)


def on_true_boundary(
    expression: Any, domain: ActiveCells, position: Any, shift: Any, freeze: bool
) -> Any:
    """The expression at x + d on the surrogate facets, where `position` stands for x."""
    if extract_type(expression, ufl.FacetNormal):
        raise InputError(
            "Data on an embedded boundary cannot use FacetNormal, which is the normal of the "
            "staircase. Write the true normal in terms of x."
        )
    x = ufl.SpatialCoordinate(domain.mesh)
    functions = [f for f in extract_coefficients(expression) if not _is_real(f)]
    if not functions:
        return ufl.replace(on_active_mesh(expression, domain, freeze), {x: position + shift})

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
        return firedrake.Constant(function.dat.data_ro.reshape(function.ufl_shape))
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
