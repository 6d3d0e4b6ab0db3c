"""Solve on grids that get finer until they resolve the flow."""

from typing import Any

from ...runtime.errors import InputError, ResolutionWarning, warn
from ...voxels.samples.part import Part
from ...voxels.samples.tubes import Closed, Tubed
from ...voxels.solvers.newton import NoSteadyFlow
from . import inertia
from .grids import LEAST_STEP, Grids
from .on_grid import Job, OnGrid, TooCoarse, Values

#: The length of the tube at each port, in its radii.
REACH = 1.0
#: An estimate above this share gets a finer grid by default, if that has under AFFORDABLE nodes.
ROUGH, AFFORDABLE = 0.05, 300_000
#: One above this share gets a warning.
DOUBTFUL = 0.1
#: If Newton's method fails between these cell Reynolds numbers, the cells may be the cause, and a
#: finer grid with under RETRY nodes is tried.
RESOLVED, HOPELESS, RETRY = 60, 1000, 100_000


class Refinement:
    def __init__(self, part: Part, job: Job, max_unknowns: int, comm: Any) -> None:
        self._part, self._job, self._comm = part, job, comm
        self._reach = inertia.REACH if job.density else REACH
        self._grids = Grids(part, self._reach, bool(job.density), max_unknowns, comm)
        self._latest: OnGrid | None = None

    def run(self, spacing: float | None, tolerance: float | None) -> tuple[OnGrid, Values]:
        """The result and its errors. A `spacing` is kept, unless the tolerance needs less."""
        other, result = self._first_two() if spacing is None else self._given(spacing)
        while True:
            errors = self._job.error(result, other)
            error = errors.relative_to(result.values)
            self._job.progress(f"The error estimate is {100 * error:.2g}%")
            if tolerance is not None:
                wanted = (
                    result.spacing * (0.8 * tolerance / error) ** 0.5 if error > tolerance else None
                )
            else:
                wanted = self._by_default(result, error) if spacing is None else None
            size = wanted and self._grids.towards(result.spacing, wanted)
            if not size or (finer := self._on(size)) is None:
                break
            other, result = result, finer
        if error > (tolerance or DOUBTFUL):
            _warn(error, tolerance, is_finest=result.spacing < 1.2 * self._grids.finest)
        return result, errors

    def _by_default(self, result: OnGrid, error: float) -> float | None:
        """The size of cell that the result calls for, unless its own will do."""
        finer, wanted = result.spacing / LEAST_STEP, self._wanted(result)
        if error > ROUGH and self._grids.nodes(finer) < AFFORDABLE:
            return min(wanted, finer)
        return wanted if wanted < 0.9 * result.spacing else None

    def _wanted(self, result: OnGrid) -> float:
        return self._grids.wanted(result.spacing, result.subgrid, result.cell_reynolds)

    def _first_two(self) -> tuple[OnGrid, OnGrid]:
        """The coarsest grid that gives a flow, and one that is on the way to the default."""
        grids, results = self._grids, []
        spacing: float | None = max(grids.first, LEAST_STEP * grids.finest)
        while spacing is not None:
            finer = grids.towards(spacing, spacing / 1.8)
            if (
                result := self._on(spacing, may_fail=bool(finer and grids.nodes(finer) < RETRY))
            ) is None:
                spacing = finer
                continue
            results.append(result)
            if len(results) == 2:
                return results[0], result
            spacing = grids.towards(spacing, self._wanted(result))
        raise InputError(
            f"The least cells that fit, of size {grids.finest:.3g}, are too large for the "
            "narrowest passage. Check that it is open. If it is, use more memory, or raise "
            "--max-unknowns."
        )

    def _given(self, spacing: float) -> tuple[OnGrid, OnGrid]:
        """A grid for the estimate, and the user's."""
        self._grids.check(spacing)
        other, result = self._on(1.6 * spacing, may_fail=True), self._on(spacing)
        if result is None or (other := other or self._on(spacing / LEAST_STEP)) is None:
            raise InputError(
                f"Cells of size {spacing:.3g} are too large for the narrowest passage. Give more "
                "along the part's longest side, or leave out --cells (or cells=)."
            )
        return other, result

    def _on(self, spacing: float, may_fail: bool = False) -> OnGrid | None:
        """None if the cells close a passage, or are too large for the inertia."""
        self._grids.check(spacing)
        progress = self._job.progress
        try:
            tubed = Tubed(self._part, spacing, self._reach, self._comm)
            progress(f"Solving on {len(tubed.whole.nodes):,} cells of size {spacing:.3g}")
            self._latest = self._job.on(tubed, self._latest)
        except Closed:
            progress(f"Cells of size {spacing:.3g} close a passage")
            return None
        except (TooCoarse, NoSteadyFlow) as failure:
            if isinstance(failure, NoSteadyFlow):
                if not may_fail or not RESOLVED < failure.cell_reynolds < HOPELESS:
                    raise _unsteady(failure) from None
            progress(f"Cells of size {spacing:.3g} are too large for the inertia")
            return None
        return self._latest


def _unsteady(failure: NoSteadyFlow) -> Exception:
    from ...runtime.convergence import ConvergenceError

    reached = f" beyond {100 * failure.share:.2g}% of the density" if failure.share else ""
    return ConvergenceError(
        f"No steady flow was found{reached}, at a cell Reynolds number of "
        f"{failure.cell_reynolds:.0f}. The real flow may be unsteady or turbulent. Check the "
        "units and the conditions. If the flow is laminar, give more cells (cells= or --cells)."
    )


def _warn(error: float, tolerance: float | None, is_finest: bool) -> None:
    above = (
        f"above the tolerance of {100 * tolerance:.2g}%" if tolerance else "so the grid is coarse"
    )
    if is_finest:
        advice = "No finer grid fits in memory, or within --max-unknowns."
    else:
        advice = "Give a tolerance, as in --tolerance 2%, or more --cells."
    warn(f"The error estimate is {100 * error:.2g}%, {above}. {advice}", ResolutionWarning)
