"""Many balls as one shape, with a spatial index."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..runtime.errors import InputError
from .creases import NEAREST_FACES, TIE, closest_exposed_point, is_exposed
from .points import Array, Projection, Region, as_points, unit
from .primitives import Ball
from .search import lattice
from .shape import Shape


class Balls(Shape):
    """The union of discs or balls, which may overlap.

    `radii` is one number, or one for each. A spatial index keeps many of them quick.
    """

    def __init__(self, centres: ArrayLike, radii: ArrayLike, *, name: str | None = None) -> None:
        super().__init__(name)
        self.centres = as_points(centres, "balls' centres", (2, 3))
        self.dimension = self.centres.shape[1]
        try:
            self.radii = np.broadcast_to(np.array(radii, dtype=float), len(self.centres))
        except (TypeError, ValueError):
            self.radii = np.array([np.nan])
        if not (np.isfinite(self.radii) & (self.radii > 0)).all():
            raise InputError(
                f"The radii are {radii!r:.60}. Give one finite number above zero, or one for each "
                f"of the {len(self.centres)} centres."
            )
        self._tree = KDTree(self.centres)

    def level(self, points: Array) -> Array:
        return self._lowest(points)[1]

    def project(self, points: Array) -> Projection:
        balls, levels = self._lowest(points)
        result = self._onto(balls, points)
        rows = np.flatnonzero(levels <= 0)
        feet = result.take(rows)
        rows = rows[~is_exposed(self.level, feet.points, feet.normals[:, None], -levels[rows])]
        if len(rows):
            near, levels = self._neighbours(points[rows], 2 * NEAREST_FACES)
            near = np.take_along_axis(near, np.abs(levels).argsort(axis=1)[:, :8], axis=1)
            result.put(rows, closest_exposed_point(self.level, self._onto, near, points[rows]))
        return result

    def clears(self, cells: Array, side: int) -> Array:
        if side < 0:
            return super().clears(cells, side)
        # A search of the cell would follow one ball only, so test each ball within reach.
        centres = cells.mean(axis=1)
        reach = (1 + 1e-6) * np.linalg.norm(cells - centres[:, None], axis=2).max(axis=1)
        levels = self.level(centres)
        clear = levels > 0
        rows = np.flatnonzero(clear & (levels <= reach))
        if len(rows):
            limit = reach[rows].max() + self.radii.max()
            pairs = KDTree(centres[rows]).sparse_distance_matrix(
                self._tree, limit, output_type="ndarray"
            )
            cell, ball = rows[pairs["i"]], pairs["j"]
            scaled = (cells[cell] - self.centres[ball, None]) / self.radii[ball, None, None]
            clear[cell[~Ball(0 * centres[0], 1).clears(scaled, +1)]] = False
        return clear

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        radii = self.radii[:, None]
        corners = (self.centres - radii).min(axis=0), (self.centres + radii).max(axis=0)
        return corners if side < 0 else super().extent(side)

    def tiled(self, region: Region, reach: float) -> "Balls":
        """With the periodic copies that come within `reach` periods of the region."""
        lower, upper, periodic = region
        period = upper - lower
        steps = np.unique(lattice((-1, 0, 1), len(period)) * periodic, axis=0)
        centres = (region.wrapped(self.centres) + steps[:, None] * period).reshape(-1, len(period))
        radii = np.tile(self.radii, len(steps))
        outside = np.maximum(lower - centres, centres - upper) - radii[:, None]
        near = (outside * periodic <= reach * period).all(axis=1)
        return Balls(centres[near], radii[near], name=self.name)

    def _onto(self, balls: Array, points: Array) -> Projection:
        normals = unit(points - self.centres[balls])
        return Projection.of_one_part(
            self.centres[balls] + self.radii[balls, None] * normals, normals
        )

    def _neighbours(self, points: Array, count: int) -> tuple[Array, Array]:
        """The balls with the nearest centres, and the signed distances from them."""
        ranks = np.arange(min(count, len(self.radii))) + 1
        distances, balls = self._tree.query(np.nan_to_num(points), k=ranks)
        return balls, distances - self.radii[balls]

    def _lowest(self, points: Array) -> tuple[Array, Array]:
        """The ball with the lowest level. A large one can beat several with nearer centres."""
        chosen, lowest = np.zeros(len(points), dtype=int), np.zeros(len(points))
        rows, count = np.arange(len(points)), 2
        while len(rows):
            balls, levels = self._neighbours(points[rows], count)
            lowest[rows] = least = levels.min(axis=1)
            tied = levels <= (least + TIE * np.abs(least))[:, None]
            chosen[rows] = np.where(tied, balls, len(self.radii)).min(axis=1)
            beyond = levels[:, -1] + self.radii[balls[:, -1]] - self.radii.max()
            unsure = (beyond < least - TIE * np.abs(least)) & (count < len(self.radii))
            rows, count = rows[unsure], 4 * count
        return chosen, lowest
