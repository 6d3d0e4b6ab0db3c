"""The velocity-pressure pairs."""

from typing import Any, NamedTuple

import firedrake

from ..runtime.checks import one_of


class Pair(NamedTuple):
    velocity_degree: int
    pressure_degree: int
    continuous_pressure: bool


_TAYLOR_HOOD = {"Q2/Q1": Pair(2, 1, True), "Q3/Q2": Pair(3, 2, True)}
_ON_BOXES = {**_TAYLOR_HOOD, "Q2/DG0": Pair(2, 0, False), "Q3/DG1": Pair(3, 1, False)}
# The Q names stand for Taylor-Hood on simplices too, so that the default suits every mesh.
_ON_SIMPLICES = {"P2/P1": Pair(2, 1, True), "P3/P2": Pair(3, 2, True), **_TAYLOR_HOOD}


def pair_named(element: str, mesh: Any) -> Pair:
    cell = mesh.ufl_cell()
    pairs = _ON_SIMPLICES if cell.is_simplex else _ON_BOXES
    return pairs[one_of(element, pairs, f"element for a {cell.cellname} mesh:")]


def mixed_space(pair: Pair, mesh: Any) -> Any:
    """The velocity space times the pressure space."""
    family = "Lagrange" if pair.continuous_pressure else "DQ"
    # The paper's DG1 is P1. Hexahedra lack it, and DQ1 is the nearest.
    if family == "DQ" and pair.pressure_degree and mesh.geometric_dimension == 2:
        family = "DPC"
    velocity = firedrake.VectorFunctionSpace(mesh, "Lagrange", pair.velocity_degree)
    return velocity * firedrake.FunctionSpace(mesh, family, pair.pressure_degree)
