"""Background meshes for a body in unbounded fluid, and for a voxel image."""

import math
from collections.abc import Sequence
from typing import Any

import firedrake
import numpy as np

from ..errors import InputError
from ..geometry.shape import Array

MAX_UNKNOWNS = 20_000_000
#: The ratio of the sizes of neighbouring cells, away from a body.
GROWTH = 1.3


def check_unknowns(counts: Sequence[int], limit: int) -> None:
    """Refuse a grid whose Q2/Q1 system is above the limit, before making it."""
    unknowns = (len(counts) * 2 ** len(counts) + 1) * math.prod(counts)
    if unknowns > limit:
        raise InputError(
            f"A grid of {' × '.join(map(str, counts))} cells has about {unknowns:,} unknowns, and "
            f"the limit is {limit:,}. Use fewer cells, or raise max_unknowns (--max-unknowns)."
        )


def box(lengths: Array, counts: Sequence[int], periodic: bool = False) -> Any:
    """Equal quadrilaterals or hexahedra, with a corner at the origin."""
    if len(counts) == 2:
        make = firedrake.PeriodicRectangleMesh if periodic else firedrake.RectangleMesh
        mesh = make(*counts, 1, 1, quadrilateral=True)
    else:
        make = firedrake.PeriodicBoxMesh if periodic else firedrake.BoxMesh
        mesh = make(*counts, 1, 1, 1, hexahedral=True)
    mesh.coordinates.dat.data[:] *= lengths
    return mesh


def around(lower: Array, upper: Array, size: float, reach: float, limit: int) -> Any:
    """Cubes of this size around a box, and then cells that grow to a cube of half-width `reach`."""
    inner = [math.ceil(length / size - 1e-6) + 3 for length in upper - lower]
    check_unknowns(inner, limit)
    lines = []
    for count in inner:
        rest = max(reach - count * size / 2, size)
        widths = GROWTH ** np.arange(
            1, max(round(math.log(1 + (1 - 1 / GROWTH) * rest / size, GROWTH)), 1) + 1
        )
        outer = count * size / 2 + rest * np.cumsum(widths) / widths.sum()
        lines.append(
            np.concatenate([-outer[::-1], size * (np.arange(count + 1) - count / 2), outer])
        )
    counts = [len(line) - 1 for line in lines]
    check_unknowns(counts, limit)
    mesh = box(np.array(counts), counts)
    for x, line, centre in zip(
        mesh.coordinates.dat.data.T, lines, (lower + upper) / 2, strict=True
    ):
        x[:] = centre + line[np.rint(x).astype(int)]
    return mesh
