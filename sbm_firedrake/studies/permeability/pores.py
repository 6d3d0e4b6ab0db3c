"""The permeability and the formation factor of a pore space."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.checks import one_of
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.settings import UserOptions
from ...voxels.grid.box import times
from ...voxels.grid.cells import Cells, voxel_cells
from ...voxels.grid.clusters import Paths
from ...voxels.results.fields import Fields
from ...voxels.results.flow import PoreFlow, cell_means
from ...voxels.results.sensitivity import Growth, growth
from ...voxels.samples.filling import TIGHTEST, filling
from ...voxels.samples.permeameter import held_on_sides, unit_force
from ...voxels.samples.sample import paths_on
from ...voxels.samples.space import PoreSpace
from ...voxels.solvers.conduction import joule_heat
from ...voxels.solvers.links import Links
from ...voxels.solvers.operators import Operators
from ...voxels.solvers.stokes import StokesSolver
from .doubt import Doubt, surface_doubt
from .result import PorePermeability

Progress = Callable[[str], None]

#: Above this relative error, the result comes with a warning.
UNRESOLVED = 0.2
#: Above this one, a finer grid checks the result, if it has no more than QUICK fluid cells.
DOUBTFUL, QUICK = 0.05, 200_000
#: The share of the subgrid dissipation that counts as error, fitted to sandstone and packings.
SUBGRID = 0.3
#: What the mean over a depth may miss of the flow in 3D, from solves around posts.
LIDS = 0.015

NO_CONDUCTIVITY = (
    "The formation factor would need the conductivity of the porous phase. Leave out --tortuosity, "
    "or count that phase as solid or as pore."
)


class _Result(NamedTuple):
    """On one grid."""

    tensor: Array
    solver_error: Array  # for each axis, as are the rest
    subgrid: Array  # the part of the permeability that the term in τ dissipates
    growth: list[Growth]
    flows: dict[int, PoreFlow]


def pore_permeability(
    pores: PoreSpace,
    axis: int | None,
    sides: str,
    solver: str | None,
    options: UserOptions,
    progress: Progress,
) -> PorePermeability:
    dimension = pores.dimension
    axes = list(range(dimension)) if axis is None else [one_of(axis, range(dimension), "axis")]
    if axis is None and not any(pores.periodic):
        raise InputError(
            "The whole tensor needs a periodic sample: give periodic=True to PoreSpace. For a "
            "sample that is not periodic, give axis=."
        )
    blocked = {i: why for i in axes if (why := _why_blocked(pores, i, axis is None))}
    tensor, sensitivity = np.full((dimension, dimension), np.nan), np.full(dimension, np.nan)
    tensor[np.ix_(axes, axes)] = sensitivity[axes] = 0
    error, flows, doubts = tensor.copy(), {}, [Doubt()] * dimension
    if open_axes := [i for i in axes if i not in blocked]:
        if not _resists(pores, pores.paths, open_axes, sides):
            raise InputError(
                "No cell's centre is in the solid, so the permeability is infinite. Check which "
                "value is solid, or the shape's position and units, or use more cells."
            )

        def on(paths: Paths, is_main: bool = False) -> _Result:
            return _solved(pores, paths, open_axes, sides, solver, options, progress, is_main)

        result, entries = on(pores.paths, is_main=True), np.ix_(open_axes, open_axes)
        tensor[entries], flows = result.tensor, result.flows
        error[entries] = _error(pores, result, open_axes, sides, on, progress)
        sensitivity[open_axes] = [10 * each.rate for each in result.growth] / np.diag(result.tensor)
        if pores.sample.resolution is not None:
            step = pores.sample.resolution * pores.sample.voxels.spacing
            blur = pores.sample.surface.blur()
            for i, found in zip(open_axes, result.growth, strict=True):
                doubts[i] = surface_doubt(found, tensor[i, i], step, blur)
    tensor, error = tensor / pores.sample.share, error / pores.sample.share
    for i in open_axes:
        if i in pores.sample.uneven:
            warn(
                f"The sample's section varies along {'xyz'[i]}, so the result is not its "
                "material's permeability. Take the --axis along the core, or a box with --crop."
            )
        if error[i, i] > UNRESOLVED * tensor[i, i]:
            warn(
                "The throats or the grains are hardly wider than a cell, so the permeability "
                f"along {'xyz'[i]} may be off by {error[i, i] / tensor[i, i]:.0%}. Use more cells "
                "(cells= or --cells), and check that the image is read rightly and has no noise.",
                ResolutionWarning,
            )
    connected = pores.sample.connected_porosity(open_axes)
    unknown = np.hypot([doubt.total for doubt in doubts], LIDS if pores.depth else 0)
    total = np.hypot(error, _for_all_entries(np.diag(tensor) * unknown))
    needed = np.array([doubt.refinement for doubt in doubts])
    return PorePermeability(
        tensor, error, pores.porosity, blocked, flows, connected, sensitivity, total, needed
    )


def formation_factor(pores: PoreSpace, *, axis: int = 0, options: UserOptions = None) -> float:
    """The conductivity of the fluid over that of the sample, whose solid and sides insulate.

    It is infinite if the sample is blocked along the axis.
    """
    if not isinstance(pores, PoreSpace):
        raise InputError(f"The pores are of type {type(pores).__name__}. Give a PoreSpace.")
    if pores.sample.porous_share:
        raise InputError(NO_CONDUCTIVITY)
    if _why_blocked(pores, one_of(axis, range(pores.dimension), "axis"), False):
        return math.inf
    cells = voxel_cells(pores.grid, pores.paths.joined([axis]), pores.sample.surface)
    field, ends = np.eye(pores.dimension)[axis], held_on_sides(cells, axis, "slip").pressure
    volume = _box_volume(cells) * pores.sample.share
    return volume / joule_heat(Operators(cells), field, ends, options)


def _box_volume(cells: Cells) -> float:
    return cells.grid.size * cells.element.volume


def _why_blocked(pores: PoreSpace, axis: int, whole_tensor: bool) -> str | None:
    """Raise if only the grid is."""
    if whole_tensor and not pores.periodic[axis]:
        return f"The sample is not periodic along {'xyz'[axis]}, so its walls stop the flow."
    why = pores.sample.why_blocked(axis)
    if why is None and not pores.paths.count([axis]):
        raise InputError(pores.sample.closed(axis, pores.cells))
    return why


def _resists(pores: PoreSpace, paths: Paths, axes: Sequence[int], sides: str) -> bool:
    grid = paths.grid
    has_sides = any(not grid.periodic[i] for i in range(grid.dimension) if i not in axes)
    has_drag = bool(pores.depth or pores.sample.porous_share)
    return paths.fluid < grid.size or (sides == "wall" and has_sides) or has_drag


def _solved(
    pores: PoreSpace,
    paths: Paths,
    axes: list[int],
    sides: str,
    solver: str | None,
    options: UserOptions,
    progress: Progress,
    is_main: bool,
) -> _Result:
    say = progress if is_main else lambda message: None
    say(f"Placing the surface around {paths.count(axes):,} connected cells")
    cells, kept, tight = filling(paths.grid, paths.joined(axes), pores.sample.surface, pores.lids)
    links = None if tight is None else Links(cells, tight, axes[0], sides)
    operators, volume = Operators(cells), _box_volume(cells)
    unknowns = (pores.dimension + 1) * cells.total + cells.comm.allreduce(
        links.count if links else 0
    )
    say(f"Setting up {unknowns:,} unknowns")
    held = held_on_sides(cells, axes[0], sides)
    stokes = StokesSolver(operators, held, solver, options, links=links)
    solved, every = {}, 1 if cells.total > 2e6 else 5
    for i in axes:

        def on_step(step: int, residual: float, name: str = "xyz"[i]) -> None:
            if step % every == 0:
                say(f"Flow along {name}: step {step}, residual {residual:.1e}")

        solved[i] = stokes.solve(unit_force(operators, i, links), on_step)
        say(f"Flow along {'xyz'[i]}: {solved[i].iterations} iterations")
    tensor = np.diag([flow.power for flow in solved.values()]) / volume
    if links and is_main and np.diag(tensor).min() < 20 * TIGHTEST:
        raise InputError(
            "All flow must pass a porous phase that is too tight for double precision. The result "
            f"is proportional to its permeability, so give {1e-9 * cells.unit**2:.0e} for that, "
            "and scale the result."
        )
    for (row, i), (column, j) in itertools.combinations(enumerate(axes), 2):
        tensor[row, column] = tensor[column, row] = stokes.coupling(solved[i], solved[j]) / volume
    if is_main:
        stokes.settings.report_unread()
    stokes.destroy()

    area = cells.unit**2 / pores.lids.viscosity
    subgrid, rates, flows = np.zeros(len(axes)), [], {}
    for row, (i, flow) in enumerate(solved.items() if is_main else ()):
        fields = flow.velocity, flow.pressure[: cells.owned]
        subgrid[row] = operators.subgrid_dissipation(*fields, np.eye(pores.dimension)[i]) / volume
        voxel = pores.sample.voxels.spacing / cells.unit
        step = voxel if pores.sample.resolution is None else voxel * pores.sample.resolution
        found = growth(operators, *fields, i, voxel, step)
        rates.append(found._replace(rate=area * found.rate))
        flowing, values = cell_means(operators, links, kept, flow, i)
        values[:-1] /= pores.lids.viscosity
        flows[i] = PoreFlow(Fields(pores.sample, cells.grid, flowing, values, i), flow.iterations)
    if links:
        links.destroy()
    errors = np.array([flow.error for flow in solved.values()]) / volume
    return _Result(area * tensor, area * errors, area * subgrid, rates, flows)


def _error(
    pores: PoreSpace,
    result: _Result,
    axes: list[int],
    sides: str,
    on: Callable[[Paths], _Result],
    progress: Progress,
) -> Array:
    """The change from a grid with half as many cells a side, or if that is large, twice as many.

    Two grids can agree by chance, so the estimate also has a part of the subgrid dissipation.
    """

    def change(factor: float, kept: Sequence[int] = ()) -> Array:
        scaled = enumerate(pores.grid.scaled(factor).counts)
        grid = pores.grid.with_counts([pores.cells[i] if i in kept else n for i, n in scaled])
        paths = paths_on(grid, pores.sample.surface)
        if not all(paths.count([i]) for i in axes) or not _resists(pores, paths, axes, sides):
            return _for_all_entries(np.diag(result.tensor))
        progress(f"Estimating the error, on {times(grid.counts)} cells")
        return np.abs(on(paths).tensor - result.tensor)

    # At second order the factors would be 1/3 and 4/3.
    error = change(0.5) / 3
    is_quick = pores.paths.count(axes) * 2**pores.dimension <= QUICK
    is_doubtful = (np.diag(error) > DOUBTFUL * np.diag(result.tensor)).any()
    if is_doubtful and is_quick and pores.fits(pores.grid.scaled(2)):
        error = 1.5 * change(2)
        floor = result.solver_error + SUBGRID / 4 * result.subgrid
    else:
        if is_doubtful and 0 < len(pores.sample.lids) < pores.dimension:
            error = change(0.5, pores.sample.lids) / 3  # or the coarse grid would have no lids
        floor = result.solver_error + SUBGRID * result.subgrid
    return error + _for_all_entries(floor)


def _for_all_entries(diagonal: Array) -> Array:
    return np.sqrt(np.outer(diagonal, diagonal))
