"""Boxes of cells, and whether a solve on one would fit."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import firedrake

from ..geometry.points import Array
from ..runtime import capacity
from ..runtime.errors import InputError
from ..solvers import memory

MAX_UNKNOWNS = 20_000_000


def check_unknowns(counts: Sequence[int], limit: int, fluid: float = 0) -> None:
    """Refuse a grid whose Q2/Q1 system is above the limit or the memory, before making it.

    `fluid` is the share of the cells that will be active, or a lower bound. Collective.
    """
    longest = max(counts)
    check_limit(counts, limit)
    check_memory(counts, fluid, longest, lambda n: [math.ceil(n * c / longest) for c in counts])


def _unknowns(counts: Sequence[int]) -> int:
    return (len(counts) * 2 ** len(counts) + 1) * math.prod(counts)


def check_limit(counts: Sequence[int], limit: int, advice: str = "Use fewer cells") -> None:
    if _unknowns(counts) > limit:
        raise InputError(
            f"A grid of {named(counts)} has about {_unknowns(counts):,} unknowns, and the limit is "
            f"{limit:,}. {advice}, or raise max_unknowns (--max-unknowns)."
        )


def check_memory(
    counts: Sequence[int],
    fluid: float,
    cells: int = 0,
    counts_for: Callable[[int], Sequence[int]] = lambda cells: (),
    advice: str = "Even a coarse grid may not fit, so free some memory.",
) -> None:
    """The user asked for `cells`, and `counts_for` gives the grid of a smaller number.

    The `advice` is for when none of those fits.
    """
    dimension, available = len(counts), capacity.available_bytes(firedrake.COMM_WORLD)
    entries = memory.row_entries(dimension, 2) * (memory.ON_BOXES if dimension == 3 else 1)

    def needed(grid: Sequence[int]) -> float:
        solve = memory.multigrid_bytes(fluid * _unknowns(grid), dimension, entries)
        return memory.mesh_bytes(math.prod(grid), dimension) + solve

    if needed(counts) > max(available, memory.SMALL):
        # The estimate errs low, so advise a grid that leaves room.
        fitting = (n for n in range(cells - 1, 3, -1) if 2 * needed(counts_for(n)) < available)
        if fewer := next(fitting, None):
            advice = f"Use fewer cells, such as {fewer} along the longest side (--cells {fewer})."
        capacity.check_memory(needed(counts), available, f"A grid of {named(counts)}", advice)


def named(counts: Sequence[int]) -> str:
    return f"{' × '.join(map(str, counts))} cells"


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
