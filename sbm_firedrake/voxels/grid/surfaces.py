"""The true surface as a grid sees it: which centres are in the fluid, and the shift d."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from ...geometry.image import Image
from ...geometry.periodic import repeated
from ...geometry.points import Array, Region, unit
from ...geometry.recovery import BYTES, REACH
from ...geometry.shape import Shape
from . import zero_set
from .box import Grid, beside, resampled

#: The longest shift, in cells: half of a cube's diagonal.
LONGEST = 0.87


class Surface(Protocol):
    def fluid(self, grid: Grid, layers: range) -> Array:
        """Whether the centre of each cell of these layers is in the fluid."""

    def shifts(self, grid: Grid, vertices: Array) -> tuple[Array, Array]:
        """From these vertices, d and the unit normal into the fluid, in units of the cells."""

    def permeabilities(self, grid: Grid, layers: range) -> Array | None:
        """If there is a porous phase: its K in each cell of these layers, and zero elsewhere."""


class ShapeSurface:
    """The boundary of any shape."""

    def __init__(self, shape: Shape, grid: Grid) -> None:
        region = Region(grid.lower, grid.lower + grid.lengths, np.array(grid.periodic))
        self.shape = repeated(shape.for_mesh(region), region)

    def fluid(self, grid: Grid, layers: range) -> Array:
        return self.levels(grid, layers) > 0

    def permeabilities(self, grid: Grid, layers: range) -> None:
        return None

    def levels(self, grid: Grid, layers: range) -> Array:
        levels = [np.zeros(grid.shape(range(0)), dtype=np.float32)]
        for piece in grid.pieces(layers, 2**18):
            centres = grid.lower + (grid.cells(piece) + 0.5) * grid.spacing
            levels.append(self.shape.level(centres).astype(np.float32).reshape(grid.shape(piece)))
        return np.concatenate(levels, grid.axis)

    def shifts(self, grid: Grid, vertices: Array) -> tuple[Array, Array]:
        points = grid.lower + vertices * grid.spacing
        projection = self.shape.checked_projection(points)
        shifts = (projection.points - points) / grid.spacing
        lengths = np.linalg.norm(shifts, axis=1, keepdims=True)
        shifts *= LONGEST / np.maximum(lengths, LONGEST)
        return shifts, unit(projection.normals * grid.spacing)


class VoxelSurface:
    """The zero set of an image's field, on one rank's slab.

    It serves grids with the same slabs as `voxels`, down to `fewest` layers.
    """

    def __init__(self, image: Image, voxels: Grid, fewest: int) -> None:
        self.image, self.voxels = image, voxels
        count, layers = voxels.counts[voxels.axis], voxels.layers
        halo = 2 + math.ceil(2 * max(count / fewest, 1))
        self._layers = range(layers.start - halo, layers.stop + halo)

    def fluid(self, grid: Grid, layers: range) -> Array:
        if grid.counts == self.voxels.counts:
            return ~self.image.layers(grid.axis, layers)
        fluid = [np.zeros(grid.shape(range(0)), dtype=bool)]
        for piece in grid.pieces(layers, 2**22 * grid.size // max(self.voxels.size, grid.size)):
            centres = zip(grid.indices(piece), self._cell(grid), self._first, strict=True)
            positions = [(index + 0.5) * size - first for index, size, first in centres]
            ordered = [positions[axis] for axis in grid.order]
            values = resampled(self._field.transpose(grid.order), ordered)
            fluid.append(values.transpose(np.argsort(grid.order)) > 0)
        return np.concatenate(fluid, grid.axis)

    def permeabilities(self, grid: Grid, layers: range) -> Array | None:
        image, axis = self.image, grid.axis
        if not image.porous:
            return None
        if grid.counts == self.voxels.counts or not layers:
            return image.permeabilities(axis, layers).reshape(grid.shape(layers))
        centres = zip(grid.indices(layers), self._cell(grid), strict=True)
        index = [((each + 0.5) * size).astype(int) for each, size in centres]
        span = range(max(index[axis][0] - 1, 0), min(index[axis][-1] + 2, image.shape[axis]))
        index[axis] -= span.start
        given, inside = image.permeabilities(axis, span), image.layers(axis, span)
        fluid, at = self.fluid(grid, layers), np.ix_(*index)
        # Where the surface parts a centre from its voxel, the voxels on its own side count.
        near = (ndimage.maximum_filter(given * side, 3)[at] for side in (~inside, inside))
        return np.where(fluid != inside[at], given[at], np.where(fluid, *near))

    def shifts(self, grid: Grid, vertices: Array) -> tuple[Array, Array]:
        """Follow the field's gradient to its zero set."""
        cell = self._cell(grid)
        points = vertices * cell
        on_side = grid.on_sides(vertices)
        normals = self._normals(points, np.maximum(cell, 1), cell) * ~on_side
        lengths = self._distances(points, normals * cell)
        if cell.max() > 1.4:
            # The field is flat far from the surface, so the first direction was rough.
            feet = points + lengths[:, None] * normals * cell
            normals = self._normals(feet, np.maximum(cell / 2, 1), cell) * ~on_side
            lengths = self._distances(points, normals * cell)
        return lengths[:, None] * normals, normals

    def blur(self) -> float | None:
        """For a grey image, the width in voxels of the Gaussian that has blurred its edges."""
        if not self.image.is_grey:
            return None
        voxels, sums = self.voxels, np.zeros(6)
        for piece in voxels.pieces(voxels.layers, 2**22):
            start = piece.start - self._layers.start
            padded = self._field.take(range(start - 1, start + len(piece) + 1), voxels.axis)
            own = beside(padded)
            for side, greys in enumerate((own[own > 0], -own[own < 0])):
                sums[2 * side : 2 * side + 2] += greys.sum(dtype=float), len(greys)
            for axis in range(voxels.dimension):
                other = beside(padded, axis, 1)
                jumps = np.abs(own - other)[(own > 0) != (other > 0)]
                sums[4:] += jumps.sum(dtype=float), len(jumps)
        totals, counts = voxels.comm.allreduce(sums).reshape(3, 2).T
        *heights, jump = totals / np.maximum(counts, 1)
        # Over all directions, the jump across a face is about 2/3 of the slope.
        return min(2 * max(heights) / (2 * np.pi) ** 0.5 / (1.5 * jump), 3.0) if jump else 0.0

    def _cell(self, grid: Grid) -> Array:
        """The size of a cell, in voxels."""
        return np.divide(self.voxels.counts, grid.counts)

    @property
    def _first(self) -> Array:
        """Where the first value of the field lies, in voxels."""
        first = np.full(self.voxels.dimension, -0.5)
        first[self.voxels.axis] = self._layers.start + 0.5
        return first

    @cached_property
    def _field(self) -> Array:
        """Positive in the fluid, with one more voxel around the sides of the slab."""
        voxels, axis = self.voxels, self.voxels.axis
        shape = np.add(voxels.counts, 2)
        shape[axis] = len(self._layers)
        field = np.empty(shape[voxels.order], dtype=np.float32).transpose(np.argsort(voxels.order))
        slab = np.moveaxis(field, axis, 0)[(slice(None), *[slice(1, -1)] * (field.ndim - 1))]
        for piece in voxels.pieces(self._layers, _at_once(voxels)):
            start = piece.start - self._layers.start
            values = self.image.field(axis, piece, voxels.periodic)
            slab[start : start + len(piece)] = np.moveaxis(values, axis, 0)
        for other in voxels.order[1:]:
            across = np.moveaxis(field, other, 0)
            across[[0, -1]] = across[[-2, 1] if voxels.periodic[other] else [1, -2]]
        return field

    def _in_3d(self, points: Array) -> tuple[Array, tuple[float, ...], Array]:
        """The field, its periods and the points, as `zero_set` takes them."""
        voxels = self.voxels
        periods = np.multiply(voxels.counts, voxels.periodic)
        periods[voxels.axis] = 0
        field = np.atleast_3d(self._field.transpose(voxels.order))
        return field, tuple(self._ordered(periods)), self._ordered(points - self._first)

    def _ordered(self, vectors: Array) -> Array:
        """With three components, in the order of the field's axes in memory."""
        result = np.zeros((*vectors.shape[:-1], 3))
        for place, axis in enumerate(self.voxels.order):
            result[..., place] = vectors[..., axis]
        return result

    def _normals(self, points: Array, widths: Array, cell: Array) -> Array:
        """Unit gradients in units of the cells, or zero where the field is flat."""
        rises = zero_set.rises(*self._in_3d(points), tuple(self._ordered(widths)))
        return unit(rises[:, np.argsort(self.voxels.order)] * (cell / widths), np.zeros(len(cell)))

    def _distances(self, points: Array, directions: Array) -> Array:
        return zero_set.distances(*self._in_3d(points), self._ordered(directions), LONGEST)


def scratch_bytes(voxels: Grid, ranks: int) -> float:
    """What so many ranks need while they recover the surface."""
    count = voxels.counts[voxels.axis]
    piece = min(_at_once(voxels), voxels.size / ranks) + 2 * REACH * voxels.size / count
    return BYTES * ranks * min(piece, voxels.size)


def _at_once(voxels: Grid) -> int:
    return max(2**24, 3 * REACH * voxels.size // voxels.counts[voxels.axis])
