"""Background meshes for a body in unbounded fluid, and for a voxel image."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import firedrake
import numpy as np

from ..errors import InputError
from ..geometry.shape import Array
from ..solvers import memory

MAX_UNKNOWNS = 20_000_000
#: The ratio of the sizes of neighbouring cells, away from a body.
GROWTH = 1.3


def check_unknowns(counts: Sequence[int], limit: int, fluid: float = 0) -> None:
    """Refuse a grid whose Q2/Q1 system is above the limit or the memory, before making it.

    `fluid` is the share of the cells that will be active, or a lower bound. Collective.
    """
    longest = max(counts)
    _check_limit(counts, limit)
    _check_memory(counts, fluid, longest, lambda n: [math.ceil(n * c / longest) for c in counts])


def _unknowns(counts: Sequence[int]) -> int:
    return (len(counts) * 2 ** len(counts) + 1) * math.prod(counts)


def _check_limit(counts: Sequence[int], limit: int) -> None:
    if _unknowns(counts) > limit:
        raise InputError(
            f"{_named(counts)} has about {_unknowns(counts):,} unknowns, and the limit is "
            f"{limit:,}. Use fewer cells, or raise max_unknowns (--max-unknowns)."
        )


def _check_memory(
    counts: Sequence[int], fluid: float, cells: int, counts_for: Callable[[int], Sequence[int]]
) -> None:
    """The user asked for `cells`, and `counts_for` gives the grid of a smaller number."""
    dimension, available = len(counts), memory.available_bytes(firedrake.COMM_WORLD)
    entries = memory.row_entries(dimension, 2)

    def needed(grid: Sequence[int]) -> float:
        solve = memory.multigrid_bytes(fluid * _unknowns(grid), dimension, entries)
        return memory.mesh_bytes(math.prod(grid), dimension) + solve

    if needed(counts) > max(available, memory.SMALL):
        # The estimate errs low, so advise a grid that leaves room.
        fitting = (n for n in range(cells - 1, 3, -1) if 2 * needed(counts_for(n)) < available)
        advice = "Even a coarse grid may not fit, so free some memory."
        if fewer := next(fitting, None):
            advice = f"Use fewer cells, such as {fewer} along the longest side (--cells {fewer})."
        memory.check_memory(needed(counts), available, _named(counts), advice)


def _named(counts: Sequence[int]) -> str:
    return f"A grid of {' × '.join(map(str, counts))} cells"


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
    longest = (upper - lower).max()

    def counts_for(cells: float) -> list[int]:
        return [len(_line(length, longest / cells, reach)) - 1 for length in upper - lower]

    _check_limit([_inner_count(length, size) for length in upper - lower], limit)
    lines = [_line(length, size, reach) for length in upper - lower]
    counts = [len(line) - 1 for line in lines]
    _check_limit(counts, limit)
    # The body may fill its box.
    fluid = 1 - np.prod((upper - lower) / size) / math.prod(counts)
    _check_memory(counts, fluid, round(longest / size), counts_for)
    mesh = box(np.array(counts), counts)
    for x, line, centre in zip(
        mesh.coordinates.dat.data.T, lines, (lower + upper) / 2, strict=True
    ):
        x[:] = centre + line[np.rint(x).astype(int)]
    return mesh


def _inner_count(length: float, size: float) -> int:
    return math.ceil(length / size - 1e-6) + 3


def _line(length: float, size: float, reach: float) -> Array:
    """The vertices along one axis, about the middle of a body of this length."""
    count = _inner_count(length, size)
    rest = max(reach - count * size / 2, size)
    widths = GROWTH ** np.arange(
        1, max(round(math.log(1 + (1 - 1 / GROWTH) * rest / size, GROWTH)), 1) + 1
    )
    outer = count * size / 2 + rest * np.cumsum(widths) / widths.sum()
    return np.concatenate([-outer[::-1], size * (np.arange(count + 1) - count / 2), outer])
