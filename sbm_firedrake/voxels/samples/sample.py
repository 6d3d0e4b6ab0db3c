"""An image or a shape in a box, and which of its fluid is joined to a path across it."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ...files import Frame
from ...geometry.image import Image
from ...geometry.points import Array, format_point
from ...geometry.scans import file_axes
from ...geometry.shape import Shape
from ...runtime.capacity import check_memory
from ...runtime.errors import ResolutionWarning, warn
from ...runtime.ranks import on_all_ranks
from ..grid.box import Grid, corners, even_grid, times
from ..grid.budget import TOO_LARGE, Budget, image_budget
from ..grid.clusters import Paths
from ..grid.surfaces import ShapeSurface, Surface, VoxelSurface
from .defects import check_defects
from .margins import check_margins, lids
from .survey import Survey, glimpsed, surveyed

#: The memory of a cell of a tight porous phase, over that of a cell of fluid.
TIGHT_CELL = 0.7


class Sample(Protocol):
    #: The grid on which the sample was surveyed, with balanced slabs.
    grid: Grid
    budget: Budget
    #: The default grid has this many times as many cells along each axis.
    default_factor: float
    #: The sample's share of the box. The rest is the exterior of an image.
    share: float
    #: The porous phases' share of the sample.
    porous_share: float
    #: The axes along which its section varies, and those across which it has a thin solid lid.
    uneven: Sequence[int]
    lids: Sequence[int]
    # These are ready once `prepare` has run.
    surface: Any
    porosity: float
    #: An image's true resolution along each axis, in voxels. A shape has none.
    resolution: Array | None
    voxels: Grid  # where the results go
    origin: Array  # of those
    frame: Frame | None  # where a viewer shows them, if they came from a file

    def prepare(self, grid: Grid) -> Paths:
        """Get ready for this grid, and for those near it in size."""

    def connected_porosity(self, axes: Sequence[int]) -> float:
        """The share of the volume that is joined to a path along any of these axes."""

    def why_blocked(self, axis: int) -> str | None:
        """The reason, if the sample itself has no path, whatever the grid."""

    def closed(self, axis: int, counts: Sequence[int]) -> str:
        """What to say if only a grid of these cells has no path."""


def permeable(grid: Grid, surface: Surface) -> Array:
    """Which cells of this rank's slab are fluid or porous."""
    with on_all_ranks(grid.comm):
        fluid, porous = surface.fluid(grid, grid.layers), surface.permeabilities(grid, grid.layers)
    return fluid if porous is None else fluid | (porous > 0)


def paths_on(grid: Grid, surface: Surface) -> Paths:
    return Paths(grid, permeable(grid, surface))


class ImageSample:
    default_factor = 1.0

    def __init__(
        self, image: Image, periodic: tuple[bool, ...], comm: Any, available: float
    ) -> None:
        self.image, voxels = image, int(np.prod(image.shape))
        grid = even_grid(*image.extent(), image.shape, periodic, comm, image.slowest_axis)
        budget = image_budget(grid, bool(image.porous))
        if budget.bytes((1,) * grid.dimension) > available:
            # Refuse without reading it all.
            fluid, faces = glimpsed(grid, self._fluid(grid))
            budget = budget._replace(fluid=fluid, faces=faces)
            counts = budget.scaled(budget.finest(1, available))
            check_memory(
                budget.bytes(counts), available, f"A grid of {times(counts)} cells", TOO_LARGE
            )
        survey = surveyed(grid, self._fluid(grid))
        size = int(image.sections[0].sum()) if image.sections else voxels
        tight, loose = self._porous_voxels(grid) if image.porous else (0, 0)
        self.porosity, self.share = (survey.fluid - loose) / size, size / voxels
        self.porous_share = (tight + loose) / size
        self.uneven: Sequence[int] = [
            i for i, n in enumerate(image.sections) if n.min() < 0.7 * n.mean()
        ]
        self.lids: Sequence[int] = lids(survey)
        self.voxels = self.grid = grid.balanced(survey.profile(grid.axis))
        self.budget = budget._replace(fluid=survey.fluid + TIGHT_CELL * tight, faces=survey.faces)
        self._survey: Survey = survey
        #: Of the pores: their voxels for each face of a wall.
        self.width = survey.width if survey.fluid else 0.0
        self.resolution: Array | None = np.ones(grid.dimension)
        self.origin, self.frame = image.corner * image.voxel_size, image.frame

    def prepare(self, grid: Grid) -> Paths:
        self.find_paths()
        self.surface = VoxelSurface(self.image, self.grid, max(grid.counts[grid.axis] // 2, 1))
        if grid.counts == self.grid.counts:
            return self._paths
        seen = surveyed(grid, lambda layers: self.surface.fluid(grid, layers)).area
        paths = paths_on(grid, self.surface)
        is_open = any(paths.count([i]) and self._paths.count([i]) for i in range(grid.dimension))
        if is_open and seen < 0.7 * self._survey.area:
            warn(
                f"A grid of {times(grid.counts)} cells misses {1 - seen / self._survey.area:.0%} "
                "of the image's surface. Thin walls may leak, and the error estimate knows nothing "
                "of them. Use more cells (cells= or --cells).",
                ResolutionWarning,
            )
        return paths

    def find_paths(self) -> None:
        with on_all_ranks(self.grid.comm):
            fluid = self._fluid(self.grid)(self.grid.layers)
        self.check_reading()
        self._paths = Paths(
            self.grid, fluid | self._porous(self.grid) if self.image.porous else fluid
        )

    def _porous(self, grid: Grid) -> Array:
        with on_all_ranks(grid.comm):
            return self.image.permeabilities(grid.axis, grid.layers) > 0

    def _porous_voxels(self, grid: Grid) -> tuple[int, int]:
        """How many are tight, and how many have a velocity of their own."""
        counts = np.zeros(2, dtype=int)
        with on_all_ranks(grid.comm):
            for piece in grid.pieces(grid.layers, 2**23):
                porous = self.image.permeabilities(grid.axis, piece) > 0
                counts += np.bincount(self._fluid(grid)(piece)[porous], minlength=2)
        return tuple(grid.comm.allreduce(counts).tolist())

    def check_reading(self) -> None:
        """Warn of signs that the image is faulty, or is not read as it was meant."""
        if not 0 < self.porosity < 1:
            return
        if (label := self.image.surrounding) is not None:
            warn(
                f"The label {label:g} surrounds the rest, but counts as part of the sample. If it "
                f"is not, give --outside {label:g} (or exterior={label:g})."
            )
        elif not (all(self.grid.periodic) or self.image.sections or self.image.porous):
            check_margins(self._survey, self.image.corner)
        self.resolution = check_defects(self.image, self.grid)
        if self.image.is_unstated:
            warn(
                "The image is a boolean array, and True is taken as solid, which gives a porosity "
                f"of {self.porosity:.3g}. In porespy's arrays True is pore. Say which: --solid 1 "
                "or --pore 1 (inside=True or outside=True)."
            )

    def connected_porosity(self, axes: Sequence[int]) -> float:
        count = self._paths.count(axes)
        if self.image.porous:
            porous = np.count_nonzero(self._paths.joined(axes) & self._porous(self.grid))
            count -= self.grid.comm.allreduce(porous)
        return count / self.grid.size / self.share

    def why_blocked(self, axis: int) -> str | None:
        return None if self._paths.count([axis]) else self.no_path(axis)

    def no_path(self, axis: int) -> str:
        why = (
            f"No path of pore{' or porous' * bool(self.image.porous)} voxels crosses the sample "
            f"along {'xyz'[axis]}. Voxels that touch only at an edge or a corner are not joined."
        )
        numbers = file_axes(self.image.dropped_axes, self.grid.dimension)
        if numbers[axis] != axis:
            why += f" An axis of length 1 was dropped, so that is axis {numbers[axis]} of the file."
            if axis in numbers:
                other = numbers.index(axis)
                why += f" For its axis {axis}, give --axis {'xyz'[other]} (or axis={other})."
        return why

    def closed(self, axis: int, counts: Sequence[int]) -> str:
        return (
            f"The voxels have a path along {'xyz'[axis]}, but a grid of {times(counts)} cells "
            "closes it. One cell a voxel keeps it open, as the default does if memory allows: "
            "leave out cells= or --cells, and if need be use --crop or more nodes."
        )

    def _fluid(self, grid: Grid) -> Any:
        return lambda layers: ~self.image.layers(grid.axis, layers)


class ShapeSample:
    #: The default grid has this many fluid cells for each face of a wall: for touching balls, 25
    #: cells a diameter.
    WIDTH = 2.5
    frame: Frame | None = None
    resolution: Array | None = None
    share, porous_share = 1.0, 0.0
    uneven: Sequence[int] = ()
    lids: Sequence[int] = ()

    def __init__(self, shape: Shape, trial: Grid) -> None:
        self.surface, self.origin = ShapeSurface(shape, trial), trial.lower
        survey = surveyed(trial, lambda layers: self.surface.fluid(trial, layers))
        self.grid = trial.balanced(survey.profile(trial.axis))
        self.budget = Budget(trial, survey.fluid, survey.faces, 0)
        self.default_factor = max(self.WIDTH / survey.width, 1) if survey.fluid else 1.0

    def prepare(self, grid: Grid) -> Paths:
        self.voxels, is_distance = grid, self.surface.shape.level_bounds_distance
        with on_all_ranks(grid.comm):
            levels = self.surface.levels(grid, range(grid.layers.start, grid.layers.stop + 1))
            missed = self._thin_solid(grid, levels) if is_distance else []
        levels = np.delete(levels, -1, grid.axis)
        if missed := sum(grid.comm.allgather(missed), []):
            warn(
                f"The solid near {min(missed)} is thinner than a cell, so the flow passes through "
                "it. Use more cells.",
                ResolutionWarning,
            )
        shares = (0.5 + levels / grid.spacing.mean()).clip(0, 1) if is_distance else levels > 0
        self.porosity = grid.comm.allreduce(float(shares.sum(dtype=float))) / grid.size
        self._paths = Paths(grid, levels > 0)
        return self._paths

    def connected_porosity(self, axes: Sequence[int]) -> float:
        return self.porosity * self._paths.count(axes) / max(self._paths.fluid, 1)

    def why_blocked(self, axis: int) -> str | None:
        """It is, if even the cells that hold any fluid at all have no path."""
        grid = self.voxels
        if self._paths.count([axis]):
            return None
        wet = [np.zeros(grid.shape(range(0)), dtype=bool)]
        with on_all_ranks(grid.comm):
            for piece in grid.pieces(grid.layers, 2**15):
                index = grid.cells(piece)[:, None] + corners(grid.dimension)
                dry = self.surface.shape.clears(grid.lower + index * grid.spacing, -1)
                wet.append(~dry.reshape(grid.shape(piece)))
        if Paths(grid, np.concatenate(wet, grid.axis)).count([axis]):
            return None
        return f"No path of fluid crosses the sample along {'xyz'[axis]}."

    def closed(self, axis: int, counts: Sequence[int]) -> str:
        return (
            f"A grid of {times(counts)} cells has no path along {'xyz'[axis]}, but the shape may "
            f"have one that is narrower than a cell. Use more cells, such as {2 * max(counts)}."
        )

    def _thin_solid(self, grid: Grid, levels: Array) -> list[str]:
        """Places where a wall passes between two centres that are both in the fluid."""
        places = []
        for axis, step in enumerate(np.diag(grid.spacing)):
            along = np.moveaxis(levels, axis, 0)
            near = (along[1:] > 0) & (along[:-1] > 0) & (along[1:] + along[:-1] < step[axis])
            index = np.argwhere(np.moveaxis(near, 0, axis))
            index[:, grid.axis] += grid.layers.start
            points = grid.lower + (index + 0.5) * grid.spacing
            if len(points):
                before, after = (self.surface.shape.project(points + s) for s in (0, step))
                facing = np.minimum(-before.normals[:, axis], after.normals[:, axis]) > 0.5
                facing &= np.einsum("pi,pi->p", before.normals, after.normals) < -0.8
                places += [format_point(point) for point in before.points[facing][:1]]
        return places
