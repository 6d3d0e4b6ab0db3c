"""The sizes of cell that a part is solved with, and the least that fits."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...runtime.capacity import available_bytes, check_memory
from ...runtime.errors import InputError
from ...voxels.grid.budget import NODE, RANK, SHARE
from ...voxels.samples.part import Part

#: The first grid has this many cells across the narrowest port, or across the mean passage.
FIRST = 5
#: The default grid leaves at most each share of the dissipation to the term in τ, as far as that
#: takes no more than this work: cells times solves. A round pipe has 6, 10, 12 and 18 cells across.
AIMS = {0.06: np.inf, 0.023: 1e6, 0.015: 120_000, 0.007: 20_000}
#: With inertia, it aims at this cell Reynolds number too, within this work.
CELL_REYNOLDS, INERTIAL_WORK = 20, 1e6
#: From one grid to the next, cells shrink by a factor within these. The estimate needs the least.
LEAST_STEP, GREATEST_STEP = 1.4, 2.8
#: Bytes for each node, beyond a scan's: the Krylov vectors, each port's flow, each rank's lists.
KRYLOV, PORT, LISTS = 570, 64, 450
#: And with inertia, for Newton's matrix, its factors and its Krylov vectors.
NEWTON = 11_000


class Grids:
    """`reach` is the length of the tubes, in radii."""

    def __init__(
        self, part: Part, reach: float, has_inertia: bool, max_unknowns: int, comm: Any
    ) -> None:
        areas, perimeters = np.array([(cap.area, cap.perimeter) for cap in part.caps]).T
        lengths = reach * np.sqrt(areas / np.pi)
        self._volume = part.volume + lengths @ areas
        self._area = part.wall_area + lengths @ perimeters
        self.first = 4 * min(*areas / perimeters, part.volume / part.wall_area) / FIRST
        self._per_node = (
            NODE[3] + KRYLOV + NEWTON * has_inertia + PORT * len(areas) + LISTS * comm.size
        )
        self._fixed, self._available = RANK * comm.size, available_bytes(comm)
        self._max_unknowns = max_unknowns
        # Many ports must not make the grid coarse, so three solves count at most. Inertia is four.
        self._solves = 4 if has_inertia else min(len(areas) - 1, 3)
        most = max(
            min((SHARE * self._available - self._fixed) / self._per_node, max_unknowns / 4), 1
        )
        #: The least size that fits.
        self.finest = self.first * np.exp(
            brentq(lambda x: np.log(self.nodes(self.first * np.exp(x)) / most), -60, 60)
        )

    def nodes(self, spacing: float) -> float:
        return self._volume / spacing**3 + 0.8 * self._area / spacing**2

    def check(self, spacing: float) -> None:
        nodes, task = self.nodes(spacing), f"A grid with cells of size {spacing:.3g}"
        if 4 * nodes > 1.001 * self._max_unknowns:
            raise InputError(
                f"{task} has about {4 * nodes:,.0f} unknowns, and the limit is "
                f"{self._max_unknowns:,}. Use fewer cells (--cells), or raise --max-unknowns."
            )
        advice = "Use fewer cells (--cells), or more nodes under mpiexec."
        check_memory(self._fixed + self._per_node * nodes, self._available, task, advice)

    def wanted(self, spacing: float, subgrid: float, cell_reynolds: float) -> float:
        """The default size, from a grid that left this share to the term in τ."""
        aims = [(spacing * (share / subgrid) ** 0.5, work) for share, work in AIMS.items()]
        if cell_reynolds:
            aims.append((spacing * CELL_REYNOLDS / cell_reynolds, INERTIAL_WORK))
        return min(
            max(size, (self._solves * self._volume / work) ** (1 / 3)) for size, work in aims
        )

    def towards(self, spacing: float, wanted: float) -> float | None:
        """The next size after this one. None if no grid fits that is worth its while."""
        finer = min(wanted, spacing / LEAST_STEP)
        if finer < spacing / GREATEST_STEP:
            finer = max(spacing / GREATEST_STEP, 1.8 * finer)
        finer = max(finer, self.finest)
        return finer if finer < spacing / 1.2 else None
