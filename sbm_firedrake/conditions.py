"""Boundary conditions, and how the ``bcs`` dict assigns them to walls and bodies.

Data is a number, a tuple, a Constant, a UFL expression, a Function, or a callable that builds UFL
from ``x``. On an embedded boundary it is evaluated on the true boundary, at x + d.
"""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .domain.rims import Groups
from .domain.surrogate import SurrogateDomain
from .runtime.checks import one_of
from .runtime.errors import InputError


@dataclass(frozen=True)
class NoSlip:
    """The velocity is zero. At a corner it wins over `Velocity`."""


@dataclass(frozen=True)
class Velocity:
    """The velocity is `g`. At a corner between two, the later entry of ``bcs`` wins."""

    g: Any


@dataclass(frozen=True)
class Slip:
    """No fluid crosses the boundary, and it slides along it at `length` times its shear rate.

    With no length it bears no shear, as on a symmetry plane. On a shape it needs
    ``gradient="symmetric"``.
    """

    length: Any = None


@dataclass(frozen=True)
class Traction:
    """σn = `t`, with n out of the fluid. A pressure p₀ is t = −p₀n.

    On a shape it needs ``gradient="symmetric"``.
    """

    t: Any


@dataclass(frozen=True)
class Pressure:
    """A port: the fluid crosses the boundary at right angles, at the pressure `p`.

    It sets the normal stress to −p, which on a flat port sets the pressure, with either gradient.
    """

    p: Any


@dataclass(frozen=True)
class FreeBody:
    """A rigid body without inertia, which moves so that the fluid balances what acts on it.

    Parameters
    ----------
    force
        What acts on the body besides the fluid, by default zero. A callable gets the centroid as
        its ``x``.
    torque
        Likewise. It is about the centroid, and in 2D is a number.
    slip
        The velocity of the fluid at the surface, relative to the body, as for a swimmer.
    """

    force: Any = None
    torque: Any = None
    slip: Any = None


@dataclass(frozen=True)
class MovingBody:
    """A rigid body whose motion is given. Unlike one with `Velocity`, it moves in a `trajectory`.

    Parameters
    ----------
    velocity
        That of its centroid. It may hold the Constant for the time, and a callable gets the
        centroid as its ``x``.
    angular_velocity
        Likewise. In 2D it is a number.
    """

    velocity: Any = 0
    angular_velocity: Any = 0


@dataclass(frozen=True)
class Dirichlet:
    """The solution of a Poisson problem is `g`."""

    g: Any


@dataclass(frozen=True)
class Neumann:
    """∂u/∂n = `g` in a Poisson problem, with n out of the fluid."""

    g: Any


@dataclass(frozen=True)
class Robin:
    """∂u/∂n + `a` u = `g` in a Poisson problem, with n out of the fluid and a ≥ 0."""

    a: Any
    g: Any


Condition = (
    NoSlip
    | Velocity
    | Slip
    | Traction
    | Pressure
    | FreeBody
    | MovingBody
    | Dirichlet
    | Neumann
    | Robin
)
Conditions = Mapping[Any, Condition]


def assign(
    bcs: Conditions | None, domain: SurrogateDomain, kinds: tuple[type, ...]
) -> dict[int | str, Any]:
    """Check `bcs`, and give each marker and each name an entry of its own."""
    if not isinstance(bcs, Mapping | None):
        raise InputError(
            f"bcs is a {type(bcs).__name__}. Give a dict from a marker, a tuple of markers or a "
            "shape's name to a condition."
        )
    assigned: dict[int | str, Any] = {}
    for key, condition in (bcs or {}).items():
        if not isinstance(condition, kinds):
            examples = ", ".join(f"{kind.__name__}(...)" for kind in kinds)
            raise InputError(
                f"The condition on {key!r} is {condition!r:.60}. Use one of: "
                + examples.replace("Slip(...)", "Slip()")
                + "."
            )
        for boundary in boundaries(key, domain):
            if boundary in assigned:
                raise InputError(
                    f"Boundary {boundary!r} has two conditions. List it in one key only; a tuple "
                    'of markers such as (1, 2, 3) can stand in for "on_boundary".'
                )
            if isinstance(condition, FreeBody | MovingBody) and not isinstance(boundary, str):
                raise InputError(
                    f"Wall {boundary} of the mesh cannot be a free body, or move. Give "
                    f"{type(condition).__name__} to the name of a shape."
                )
            sticks = isinstance(condition, Slip) and is_zero(condition.length)
            assigned[boundary] = NoSlip() if sticks else condition
    for part in domain.part_names:
        if len(both := sorted(part.intersection(assigned))) > 1:
            raise InputError(
                f"{both[0]!r} and {both[1]!r} name the same boundary, which then has two "
                "conditions. Remove one of them."
            )
    return assigned


def of_parts(conditions: dict[int | str, Any], domain: SurrogateDomain) -> list[Any]:
    """The condition on each part of the shape."""
    return [
        next((conditions[name] for name in names if name in conditions), NoSlip())
        for names in domain.part_names
    ]


def groups(conditions: dict[int | str, Any], domain: SurrogateDomain) -> Groups:
    """Number the parts of the shape by their conditions. Those that hold the most come first."""
    kinds = NoSlip, Velocity, Dirichlet, Slip, Robin, Pressure, Traction, Neumann
    of_part = of_parts(conditions, domain)
    distinct: list[Any] = []
    for kind in kinds:
        for condition in of_part:
            if isinstance(condition, kind) and not any(same(condition, c) for c in distinct):
                distinct.append(condition)
    found = (next((i for i, c in enumerate(distinct) if same(c, own)), -1) for own in of_part)
    return Groups(tuple(found), sum(isinstance(c, kinds[:3]) for c in distinct))


def same(first: Any, second: Any) -> bool:
    """Whether two conditions are known to be the same."""

    def equal(a: Any, b: Any) -> bool:
        if isinstance(a, tuple | list | np.ndarray) and isinstance(b, tuple | list | np.ndarray):
            return len(a) == len(b) and all(map(equal, a, b))
        return a is b or isinstance(a, numbers.Real) and isinstance(b, numbers.Real) and a == b

    first, second = (
        NoSlip() if isinstance(c, Velocity | Dirichlet) and is_zero(c.g) else c
        for c in (first, second)
    )
    data = (list(vars(condition).values()) for condition in (first, second))
    return type(first) is type(second) and equal(*data)


def is_zero(value: Any) -> bool:
    """Whether it is the plain number zero, or a vector of those."""
    if isinstance(value, tuple | list | np.ndarray):
        return all(map(is_zero, np.ravel(value) if isinstance(value, np.ndarray) else value))
    return isinstance(value, numbers.Real) and value == 0


def boundaries(key: Any, domain: SurrogateDomain) -> list[int | str]:
    """The markers and names in a key of ``bcs``."""
    if isinstance(key, tuple | list):
        return [boundary for item in key for boundary in boundaries(item, domain)]
    if key == "on_boundary" and key not in domain.names:
        return list(domain.walls)
    if isinstance(key, str):
        return [body(key, domain)]
    if not domain.walls:
        raise InputError(f"Unknown marker {key!r}: the mesh has no marked walls. Remove it.")
    marker = int(key) if isinstance(key, numbers.Integral) else key
    return [one_of(marker, domain.walls, "marker")]


def body(name: Any, domain: SurrogateDomain) -> str:
    """Return `name`, if a part of the domain's shape has it."""
    if not domain.names:
        raise InputError(f"Unknown name {name!r}: no shape has a name. Pass name= to the shape.")
    return one_of(name, domain.names, "name")
