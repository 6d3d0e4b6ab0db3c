"""Put the conditions that involve the stress into a discretisation."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..domain.cells import owned_nodes
from ..domain.data import at_feet, at_nodes, on_active_mesh, on_bodies, on_walls
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation, Natural, on_facets
from ..forms.extensions import weighted
from ..geometry.points import Array
from ..runtime.errors import InputError


def with_natural(
    method: Discretisation, domain: SurrogateDomain, names: list[str], degree: int
) -> Discretisation:
    """With the bodies of these `names` free of stress, and no velocity given on them."""
    boundary, vertices = domain.boundary(method.shift.ufl_element().degree()), domain.boundary(1)
    if not names or not boundary.count(chosen := boundary.on_bodies(names)):
        return method
    balanced = vertices.on_bodies(names)
    for marker in domain.wetted_walls:
        balanced &= ~vertices.on_wall(marker)
    part = Natural(
        boundary.share(names), vertices.field(balanced), boundary.normal, degree, domain.cell_size
    )
    rest = 1 - part.share if boundary.count(~chosen) else 0
    return replace(
        method,
        natural=part,
        ds=domain.ds(metadata=on_facets(degree, natural=True)),
        extend=partial(weighted, extend=method.extend, weight=rest),
        extend_test=partial(weighted, extend=method.extend_test, weight=rest),
    )


def with_slip(
    method: Discretisation,
    domain: SurrogateDomain,
    slipping: list[str],
    loaded: list[str],
    ports: list[str],
    lengths: dict[Any, Any],
    degree: int,
    freeze: bool,
) -> Discretisation:
    """With Slip on the bodies that are `slipping`, Traction on the `loaded` ones, and Pressure on
    the `ports`.

    The slip `lengths` are by name and by marker.
    """
    friction = tuple(
        (1 / (length + 1e-6 * domain.cell_size), domain.ds(marker, degree=2 * degree + 2))
        for marker, length in on_walls(lengths, domain, freeze).items()
    )
    names = slipping + loaded + ports
    method = with_natural(replace(method, friction=friction), domain, names, degree)
    if method.natural is None:
        return method
    boundary = domain.boundary(method.shift.ufl_element().degree())
    sealed, held = boundary.share(slipping), boundary.share([*ports, *lengths])
    if (length := on_bodies(lengths, boundary, freeze)) is not None:
        held = held / (1 + method.alpha * abs(length))
    return replace(method, natural=replace(method.natural, sealed=sealed, held=held))


def nodes_of(key: int | str, domain: SurrogateDomain) -> Array:
    """The vertices that this rank owns on a wall or a body."""
    vertices = domain.boundary(1)
    if isinstance(key, str):
        return vertices.nodes[vertices.on_body(key)]
    return owned_nodes(vertices.scalars, key)


def coefficient_values(
    data: dict[Any, Any], domain: SurrogateDomain, what: str
) -> dict[Any, Array]:
    """Each at its `nodes_of`. Refuse any that is negative."""
    found, vertices = {}, domain.boundary(1)
    for key, value in data.items():
        if isinstance(key, str):
            found[key] = at_feet(value, vertices, key)
        else:
            value = on_active_mesh(value, domain, freeze=False)
            found[key] = at_nodes(value, vertices.scalars, nodes_of(key, domain))
        lowest = np.min(domain.mesh.comm.allgather(found[key].min(initial=0)))
        if not lowest >= 0:
            raise InputError(
                f"The {what} on {key!r} is as low as {lowest:g}. Give one that is zero or more."
            )
    return found
