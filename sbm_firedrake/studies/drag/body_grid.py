"""Grids that are fitted to one body, with cells that grow from it to distant walls."""

import math
from typing import Any, NamedTuple

import firedrake
import numpy as np

from ...geometry.points import Array
from ...geometry.shape import Shape
from ...runtime.errors import InputError
from .. import grids
from .outline import Outline

#: By default the finest cells are the mean side of the body's box over this,
FINENESS = 12
#: unless the grid would then have more cells than this.
CELLS = 12_000
#: The box is this many times as wide as the diagonal of the body's own box.
BOX = 2.5
#: The ratio of the sizes of neighbouring cells, outside the body's own box.
GROWTH = 2.6
#: Inside it, cells lengthen by this much for each unit of distance along a straight stretch,
SLOPE = 0.8
#: up to this many times their least size.
STRETCH = 8
#: The gap between the body's box and the nearest cells, as a share of a cell or of a thinner body.
#: At a convex edge, a narrower gap gives too little drag, and a wider one too much.
GAP = 0.25


class BodyGrid(NamedTuple):
    """The vertices along each of three `axes`, for cells as small as `size`."""

    axes: Array
    lines: list[Array]
    size: float
    box: float

    @property
    def counts(self) -> list[int]:
        return [len(line) - 1 for line in self.lines]

    @property
    def cells(self) -> int:
        return math.prod(self.counts)

    def mesh(self) -> Any:
        mesh = grids.box(np.array(self.counts), self.counts)
        x = mesh.coordinates.dat.data
        places = np.rint(x.T).astype(int)
        along = [line[place] for line, place in zip(self.lines, places, strict=True)]
        x[:] = np.column_stack(along) @ self.axes
        return mesh


class BodyGrids:
    """The grids of every fineness for one shape, along the axes that need the fewest cells.

    Cells are longer where the boundary runs along an axis, unless a number of `cells` is given.
    """

    def __init__(self, shape: Shape, cells: int | None, tolerance: float | None) -> None:
        self._outline: Outline = firedrake.COMM_WORLD.bcast(Outline.of(shape))
        frames = self._outline.frames()
        boxes = np.array([np.ptp(self._outline.in_frame(axes).points, axis=0) for axes in frames])
        self._size = np.maximum(boxes, boxes.max() / 300).prod(axis=1).min() ** (1 / 3) / FINENESS
        # The error of the far field falls as the fifth power of the distance.
        self._box = BOX * max(1, 5e-3 / (tolerance or 1)) ** 0.2
        self._even = False
        costs = [self._fitted(axes, self._size).cells for axes in frames]
        # The shape's own axes come first, and stay unless others gain a tenth.
        best = np.argmin([0.9 * costs[0], *costs[1:]])
        self._axes, self._sides = frames[best], boxes[best]
        if cells is not None:
            self._even, self._size = True, self._sides.max() / cells
        while cells is None and self.grid(self._size).cells > CELLS:
            self._size *= 1.03

    def grid(self, size: float) -> BodyGrid:
        return self._fitted(self._axes, size)

    def first(self, limit: int) -> BodyGrid:
        """The grid to start with. One above the `limit` of unknowns, or the memory, is refused."""
        size = self._size
        if self._even:
            grids.check_limit([math.ceil(side / size) for side in self._sides], limit)
        grid, longest = self.grid(size), self._sides.max()
        grids.check_limit(grid.counts, limit)
        fluid, cells = self._fluid(grid), round(longest / size)
        grids.check_memory(grid.counts, fluid, cells, lambda n: self.grid(longest / n).counts)
        return grid

    def towards(
        self, tolerance: float, past: list[tuple[float, float]], limit: int
    ) -> BodyGrid | str:
        """The next grid, after `past` sizes and errors. If it is out of reach, what it would take.

        The error falls as the size around sharp edges, and as its fourth power on smooth bodies.
        """
        size, error = past[-1]
        is_first, share = len(past) == 1, min(tolerance / error, 0.9)
        order = 4.0
        if not is_first:
            order = np.clip(math.log(past[-2][1] / error) / math.log(past[-2][0] / size), 1, 4)
        hoped = size * share ** (1 / order)
        needed = self.grid(max(hoped, 1e-5 * self._sides.max()))
        guess = size * (0.8 * share) ** (1 / (2 if is_first else order))
        step = self.grid(np.clip(guess, size / (1.5 if is_first else 2), size / 1.15))
        can_step, shortage = not self._shortage(step, limit), self._shortage(needed, limit)
        # A second grid is worth its cost even then, since it shows the order.
        if can_step and (is_first or not shortage):
            return step
        if not shortage:
            return needed
        edges = f" if the body is smooth, and {size * share:.2g} if it has sharp edges" * is_first
        return f"That would take cells of about {hoped:.2g}{edges}. {shortage}"

    def _shortage(self, grid: BodyGrid, limit: int) -> str:
        try:
            grids.check_limit(grid.counts, limit, "Loosen the tolerance")
            grids.check_memory(grid.counts, self._fluid(grid), advice="Loosen the tolerance.")
        except InputError as error:
            return str(error)
        return ""

    def _fluid(self, grid: BodyGrid) -> float:
        """The share of the cells that are active, if the body fills its box."""
        inner = [
            (np.abs(line - line.mean()) < side / 2).sum() + 1
            for line, side in zip(grid.lines, self._sides, strict=True)
        ]
        return 1 - math.prod(inner) / grid.cells

    def _fitted(self, axes: Array, size: float) -> BodyGrid:
        points, normals = self._outline.in_frame(axes)
        # Finer grids must be finer everywhere, and reach farther, if their errors are to vanish.
        gentle = min(size / self._size, 1) ** 0.5
        box = min(self._box, BOX / gentle**2)
        reach = box * np.linalg.norm(np.ptp(points, axis=0)) / 2
        stretch = 1 if self._even else STRETCH
        wanted = size / np.maximum(np.abs(normals), 1 / stretch)
        inner = [
            _inner(x, sizes, size, stretch, gentle * SLOPE)
            for x, sizes in zip(points.T, wanted.T, strict=True)
        ]
        growth = 1 + gentle * (GROWTH - 1)
        return BodyGrid(axes, [_widened(line, size, reach, growth) for line in inner], size, box)


def _inner(x: Array, wanted: Array, size: float, stretch: float, slope: float) -> Array:
    """Vertices around the positions x, spaced at each as closely as is `wanted` there."""
    gap = GAP * min(size, max(np.ptp(x), size / 10))
    fine = np.linspace(x.min() - gap, x.max() + gap, 2001 + int(4 * np.ptp(x) / size))
    sizes = np.full(len(fine), stretch * size)
    np.minimum.at(sizes, np.rint(np.interp(x, fine, np.arange(len(fine)))).astype(int), wanted)
    ramp = slope * (fine - fine[0])
    forward = np.minimum.accumulate(sizes - ramp) + ramp
    backward = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    sizes = np.maximum(np.minimum(forward, backward) - slope * size / 2, size)
    cells = np.append(0, np.cumsum(2 * np.diff(fine) / (sizes[1:] + sizes[:-1])))
    return np.interp(np.linspace(0, cells[-1], max(round(cells[-1]), 1) + 1), cells, fine)


def _widened(line: Array, size: float, reach: float, growth: float) -> Array:
    """With cells that grow at both ends, out to `reach` from the middle."""
    rest = max((reach - np.ptp(line) / 2) / size, 3)
    count = max(int(math.log(1 + (growth - 1) * rest, growth) + 0.25), 2)
    ratio = np.roots([*np.ones(count - 1), 1 - rest]).real.max()
    outer = size * np.cumsum(ratio ** np.arange(count))
    return np.concatenate([line[0] - outer[::-1], line, line[-1] + outer])
