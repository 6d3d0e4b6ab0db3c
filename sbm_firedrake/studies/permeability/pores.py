"""The permeability and the formation factor of a pore space."""

import math
from dataclasses import replace

import numpy as np

from ...runtime.checks import one_of
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.settings import UserOptions
from ...voxels.grid.cells import voxel_cells
from ...voxels.samples.depth import Profile
from ...voxels.samples.permeameter import held_on_sides
from ...voxels.samples.sample import Sample
from ...voxels.samples.space import PoreSpace
from ...voxels.solvers.conduction import joule_heat
from ...voxels.solvers.operators import Operators
from .doubt import Doubt, surface_doubt
from .grid_error import for_all_entries, grid_error
from .on_grid import Progress, Result, Setting
from .result import PorePermeability

#: Above this relative error, the result comes with a warning.
UNRESOLVED = 0.2
#: What one profile across a depth may miss of the flow in 3D: this share of the permeability, and
#: as much again as the fitted profile has gained over a parabola.
DEPTH = 0.015

INFINITE = (
    "No cell's centre is in the solid, so the permeability is infinite. Check which value is "
    "solid, or the shape's position and units, or use more cells."
)
NO_CONDUCTIVITY = (
    "The formation factor would need the conductivity of the porous phase. Leave out --tortuosity, "
    "or count that phase as solid or as pore."
)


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
    of_depth = 0.0
    if open_axes := [i for i in axes if i not in blocked]:
        profile = Profile.across(pores.depth) if pores.depth else Profile()
        setting = Setting(pores, open_axes, sides, solver, options, progress, profile)
        if not setting.resists(pores.paths):
            raise InputError(INFINITE)
        result, entries = setting.solved(pores.paths), np.ix_(open_axes, open_axes)
        if pores.depth:
            parabolic = np.trace(result.tensor)
            setting, result = _with_best_profile(setting, result, pores.depth)
            of_depth = DEPTH + abs(1 - parabolic / np.trace(result.tensor))
        tensor[entries], error[entries] = result.tensor, grid_error(setting, result)
        along = dict(zip(open_axes, result.along, strict=True))
        for i, found in along.items():
            flows[i], sensitivity[i] = found.flow, 10 * found.growth.rate / tensor[i, i]
        if pores.sample.resolution is not None:
            step = pores.sample.resolution * pores.sample.voxels.spacing
            blur = pores.sample.surface.blur()
            for i, found in along.items():
                doubts[i] = surface_doubt(found.growth, tensor[i, i], step, blur)
    tensor, error = tensor / pores.sample.share, error / pores.sample.share
    for i in open_axes:
        check_result(pores.sample, i, error[i, i] / tensor[i, i])
    connected = pores.sample.connected_porosity(open_axes)
    doubts = [doubt._replace(of_depth=of_depth) for doubt in doubts]
    unknown = np.array([doubt.total for doubt in doubts])
    total = np.hypot(error, for_all_entries(np.diag(tensor) * unknown))
    needed = np.array([doubt.refinement for doubt in doubts])
    return PorePermeability(
        tensor,
        error,
        pores.porosity,
        blocked,
        flows,
        connected,
        sensitivity,
        total,
        needed,
        _doubts=doubts,
    )


def check_result(sample: Sample, axis: int, error: float) -> None:
    """`error` is that of the grid, relative to the permeability."""
    if axis in sample.uneven:
        warn(
            f"The sample's section varies along {'xyz'[axis]}, so the result is not its "
            "material's permeability. Take the --axis along the core, or a box with --crop."
        )
    if error > UNRESOLVED:
        warn(
            "The throats or the grains are hardly wider than a cell, so the permeability "
            f"along {'xyz'[axis]} may be off by {error:.0%}. Use more cells "
            "(cells= or --cells), and check that the image is read rightly and has no noise.",
            ResolutionWarning,
        )


def _with_best_profile(setting: Setting, result: Result, depth: float) -> tuple[Setting, Result]:
    """The permeability is greatest, and stationary, for the profile that suits its own flow."""
    for _ in range(3):
        square = sum(each.mean_square for each in result.along)
        steepness = setting.profile.steepness(np.trace(result.tensor), square)
        better = Profile.across(depth, steepness)
        if better.resistance(steepness) > 0.999 * setting.profile.resistance(steepness):
            break
        setting = replace(setting, profile=better)
        result = setting.solved(setting.pores.paths)
    return setting, result


def pore_formation_factor(pores: PoreSpace, axis: int, options: UserOptions) -> float:
    if pores.sample.porous_share:
        raise InputError(NO_CONDUCTIVITY)
    if _why_blocked(pores, one_of(axis, range(pores.dimension), "axis"), False):
        return math.inf
    cells = voxel_cells(pores.grid, pores.paths.joined([axis]), pores.sample.surface)
    field, ends = np.eye(pores.dimension)[axis], held_on_sides(cells, axis, "slip").pressure
    volume = cells.box_volume * pores.sample.share
    return volume / joule_heat(Operators(cells), field, ends, options)


def _why_blocked(pores: PoreSpace, axis: int, whole_tensor: bool) -> str | None:
    """Raise if only the grid is."""
    if whole_tensor and not pores.periodic[axis]:
        return f"The sample is not periodic along {'xyz'[axis]}, so its walls stop the flow."
    why = pores.sample.why_blocked(axis)
    if why is None and not pores.paths.count([axis]):
        raise InputError(pores.sample.closed(axis, pores.cells))
    return why
