"""The error that the grid and the solver leave in a pore space's permeability."""

from collections.abc import Sequence

import numpy as np

from ...geometry.points import Array
from ...voxels.grid.box import times
from ...voxels.samples.sample import paths_on
from .on_grid import Result, Setting

#: Above this relative error, a finer grid checks the result, if it has at most QUICK fluid cells.
DOUBTFUL, QUICK = 0.05, 200_000
#: The share of the subgrid dissipation that counts as error, fitted to sandstone and packings.
SUBGRID = 0.3


def grid_error(setting: Setting, result: Result) -> Array:
    """The change from a grid with half as many cells a side, or if that is large, twice as many.

    Two grids can agree by chance, so the estimate also has a part of the subgrid dissipation.
    """
    pores, axes, whole = setting.pores, setting.axes, for_all_entries(np.diag(result.tensor))

    def change(factor: float, kept: Sequence[int] = ()) -> Array:
        scaled = enumerate(pores.grid.scaled(factor).counts)
        grid = pores.grid.with_counts([pores.cells[i] if i in kept else n for i, n in scaled])
        paths = paths_on(grid, pores.sample.surface)
        if not all(paths.count([i]) for i in axes) or not setting.resists(paths):
            return whole
        setting.progress(f"Estimating the error, on {times(grid.counts)} cells")
        difference = np.abs(setting.solved(paths).tensor - result.tensor)
        # A grid that loses a porous seal says no more than one that closes a throat.
        return np.minimum(difference, whole) if pores.sample.porous_share else difference

    # At second order the factors would be 1/3 and 4/3.
    error, subgrid = change(0.5) / 3, SUBGRID * np.array([each.subgrid for each in result.along])
    is_quick = pores.paths.count(axes) * 2**pores.dimension <= QUICK
    is_doubtful = (np.diag(error) > DOUBTFUL * np.diag(result.tensor)).any()
    if is_doubtful and is_quick and pores.fits(pores.grid.scaled(2)):
        error, subgrid = 1.5 * change(2), subgrid / 4
    elif is_doubtful and 0 < len(pores.sample.lids) < pores.dimension:
        error = change(0.5, pores.sample.lids) / 3  # or the coarse grid would have no lids
    return error + for_all_entries(result.solver_error + subgrid)


def for_all_entries(diagonal: Array) -> Array:
    return np.sqrt(np.outer(diagonal, diagonal))
