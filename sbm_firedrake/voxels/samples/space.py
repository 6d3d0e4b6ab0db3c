"""The pore space of a scan or a packing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.image import Image
from ...geometry.points import Array, as_point
from ...geometry.shape import Shape
from ...runtime.capacity import available_bytes, check_memory
from ...runtime.checks import positive_number, whole_number
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.petsc import PETSc
from ..grid.box import Grid, even_grid, times
from ..grid.budget import SHARE, TOO_LARGE
from .sample import ImageSample, Sample, ShapeSample


class PoreSpace:
    """The cells of a regular grid whose centres lie outside `solid`.

    Parameters
    ----------
    solid
        An `Image`, or any shape within ``box=(lower, upper)``.
    cells
        The number along the longest side, or one for each axis. By default an image has one cell a
        voxel, and a shape about 25 across a grain. If that would not fit in memory, the grid is the
        finest that does.
    periodic
        One value, or one for each axis.
    depth
        In 2D: the sample is a channel of this depth, between two flat lids. The permeability is
        over that depth.
    comm
        The ranks that share the cells, by default all.

    Attributes
    ----------
    cells
        The number of cells along each axis.
    porosity
        The fluid's share of the volume, sealed pockets included.
    """

    @PETSc.Log.EventDecorator("SBMPoreSpace")
    def __init__(
        self,
        solid: Shape,
        cells: int | Sequence[int] | None = None,
        box: tuple[ArrayLike, ArrayLike] | None = None,
        periodic: bool | Sequence[bool] = False,
        *,
        depth: float | None = None,
        comm: Any = None,
    ) -> None:
        comm = comm or PETSc.COMM_WORLD.tompi4py()
        lower, lengths = _box(solid, box)
        self.dimension = len(lengths)
        if (
            np.shape(periodic) not in ((), lengths.shape)
            or np.array(periodic).dtype.kind not in "biu"
        ):
            raise InputError(f"periodic is {periodic!r}. Give True, False, or one for each axis.")
        self.periodic = tuple(np.broadcast_to(periodic, lengths.shape).astype(bool).tolist())
        self.depth = checked_depth(depth, self.dimension)
        wanted = None if cells is None else _counts(cells, lengths)
        self._available = available_bytes(comm)
        self.sample: Sample
        if isinstance(solid, Image) and np.allclose((lower, lengths), solid.extent(), 1e-9, 0):
            self.sample = ImageSample(solid, self.periodic, comm, self._available)
        else:
            trial = _counts(256 if self.dimension == 2 else 64, lengths)
            trial = min(trial, wanted or trial, key=np.prod)
            self.sample = ShapeSample(solid, even_grid(lower, lengths, trial, self.periodic, comm))
        self.cells = wanted or self._default_counts()
        if wanted:
            advice = "Use fewer cells (cells= or --cells), --crop, or more nodes under mpiexec."
            self._check_memory(wanted, f"{advice} No --max-unknowns lifts this limit.")
        self.grid = self.sample.grid.with_counts(self.cells)
        self.paths = self.sample.prepare(self.grid)
        self.porosity: float = self.sample.porosity

    def __str__(self) -> str:
        return (
            f"cells kept: {self.paths.fluid:,} of {times(self.cells)}; "
            f"porosity: {self.porosity:.4f}"
        )

    def fits(self, grid: Grid) -> bool:
        return self.sample.budget.fits(grid.counts, self._available)

    def _default_counts(self) -> tuple[int, ...]:
        budget, wanted = self.sample.budget, self.sample.default_factor
        factor = budget.finest(wanted, self._available)
        counts, ideal = budget.scaled(factor), budget.scaled(wanted)
        self._check_memory(counts, TOO_LARGE)
        if counts != ideal:
            warn(
                f"{times(ideal)} cells would need {budget.bytes(ideal) / SHARE / 2**30:.3g} GiB of "
                f"memory, and {self._available / 2**30:.3g} GiB is available. So the grid is "
                f"coarser: {times(counts)} cells. The error estimate includes that.",
                ResolutionWarning,
            )
        return counts

    def _check_memory(self, counts: tuple[int, ...], advice: str) -> None:
        task = f"A grid of {times(counts)} cells"
        check_memory(self.sample.budget.bytes(counts), self._available, task, advice)


def checked_depth(depth: float | None, dimension: int) -> float | None:
    if depth is not None and dimension != 2:
        raise InputError("Only a 2D sample takes a depth. Leave out depth= or --depth.")
    return None if depth is None else positive_number(depth, "depth")


def _box(solid: Shape, box: Any) -> tuple[Array, Array]:
    """Its lower corner, and its sides."""
    if not isinstance(solid, Shape):
        raise InputError(
            f"The solid is of type {type(solid).__name__}. Give a shape, such as sbm.Image(array)."
        )
    if box is None and isinstance(solid, Image):
        return solid.extent()
    if not hasattr(box, "__len__") or len(box) != 2:
        raise InputError(f"The box is {box!r}. Give the sample's corners, as box=(lower, upper).")
    lower = as_point(box[0], "box's lower corner", solid.dimension)
    upper = as_point(box[1], "box's upper corner", len(lower))
    if not (lower < upper).all():
        raise InputError(f"The box is {box!r}. Give an upper corner that is above the lower one.")
    return lower, upper - lower


def _counts(cells: Any, lengths: Array) -> tuple[int, ...]:
    if np.shape(cells) == lengths.shape:
        return tuple(whole_number(count, "number of cells") for count in cells)
    most = whole_number(cells, "number of cells")
    return tuple(max(round(most * length / lengths.max()), 1) for length in lengths)
