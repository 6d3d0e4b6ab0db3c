"""The rigid motions of all the fluid that no boundary resists."""

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from ..conditions import FreeBody, Pressure, Slip, Traction
from ..domain.nodal import node_positions
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array, rigid_velocities
from ..runtime.errors import InputError
from .natural import nodes_of


def drifts(domain: SurrogateDomain, conditions: dict[Any, Any], gradient: str, free: bool) -> Array:
    """The directions in which all could drift. Only `free` bodies may, and only along a period."""
    unheld, periodic = _unheld_motions(domain, conditions, gradient), domain.region.periodic
    allowed = np.pad(periodic & free, (0, unheld.shape[1] - len(periodic)))
    if (np.abs(unheld[:, ~allowed]) > 1e-6).any():
        raise InputError(
            "No boundary has a velocity condition that holds the fluid in place, so it could "
            "slide or spin at any rate. Put NoSlip(), Velocity(g) or a slip length on a wall "
            "or on a shape."
        )
    return unheld[:, : len(periodic)]


def _unheld_motions(domain: SurrogateDomain, conditions: dict[Any, Any], gradient: str) -> Array:
    """A basis of them, as rows (velocity, angular velocity)."""
    vertices, dimension = domain.boundary(1), domain.dimension
    count = 3 * dimension - 3
    loose = {key: item for key, item in conditions.items() if _is_loose(item)}
    held_walls = set(domain.wetted_walls).intersection(conditions).difference(loose)
    if held_walls or vertices.count(~vertices.on_bodies(loose)):
        return np.empty((0, count))

    lower, upper, periodic = domain.region
    middle, size = (lower + upper) / 2, (upper - lower).max()
    rows = [np.empty((0, count))]
    for key, condition in loose.items():
        if not isinstance(condition, Slip | Pressure):
            continue
        if isinstance(key, str):
            chosen = vertices.on_body(key)
            points, normals = vertices.feet[chosen], vertices.normals[chosen]
        elif key in domain.wetted_walls:
            points = node_positions(vertices.scalars)[nodes_of(key, domain)]
            if (normal := domain.wall_normals[key]) is None:
                return np.empty((0, count))
            normals = normal[None]
        else:
            continue
        directions = normals[:, :, None] * normals[:, None]
        if isinstance(condition, Pressure):
            directions = np.eye(dimension) - directions
        rows.append((directions @ rigid_velocities((points - middle) / size)).reshape(-1, count))
    gram = domain.mesh.comm.allreduce(np.vstack(rows).T @ np.vstack(rows))
    # A turn strains nothing only with the symmetric gradient, and must suit the periodic axes.
    planes = reversed(list(itertools.combinations(range(dimension), 2)))
    stiff = [gradient == "regular" or periodic[list(plane)].any() for plane in planes]
    gram += np.diag([0.0] * dimension + [*map(float, stiff)]) * max(gram.max(), 1)
    return scipy.linalg.null_space(gram, rcond=1e-12).T


def _is_loose(condition: Any) -> bool:
    if isinstance(condition, Slip):
        return condition.length is None
    return isinstance(condition, Traction | Pressure | FreeBody)
