"""Repeat a shape with the period of a mesh."""

import itertools

import numpy as np

from ..runtime.errors import InputError
from .balls import Balls
from .points import Array, Region
from .search import lattice
from .shape import Complement, Shape, Transformed, Union

#: Copies that come within this fraction of a period of the mesh are kept.
REACH = 0.35


class PeriodicCopy(Transformed):
    """A copy that remembers its offset, along the axes on which it is shorter than the period."""

    def __init__(self, shape: Shape, offset: Array, compact: Array) -> None:
        super().__init__(shape, offset)
        self._compact = compact

    def part_offsets(self, dimension: int) -> Array:
        return np.tile(np.where(self._compact, self.map.offset, np.nan), (len(self.part_names), 1))


def repeated(shape: Shape, region: Region) -> Shape:
    """The shape with its periodic copies. What repeats is the bounded side of each part."""
    if not region.periodic.any():
        return shape
    if isinstance(shape, Complement):
        return shape.around(repeated(shape.shape, region))
    if isinstance(shape, Balls) and len(shape.radii) > 1:
        return shape.tiled(region, REACH)
    period = region.upper - region.lower
    outside_is_bounded = np.isfinite(shape.extent(+1)).all()
    if isinstance(shape, Union) and not outside_is_bounded:
        return Union([repeated(member, region) for member in shape.shapes], shape.name)
    side = +1 if outside_is_bounded else -1
    lower, upper = (np.broadcast_to(end, period.shape) for end in shape.extent(side))
    axes = region.periodic & np.isfinite(lower)
    compact = axes & (upper - lower < period * (1 + 1e-9))

    if (open_axes := _unperiodic_axes(shape, region, region.periodic & ~axes)).any():
        # A level set has no extent. If it is a body, the far field is all on one side.
        centre = (region.lower + region.upper) / 2
        ring = lattice((-1, -0.5, 0, 0.5, 1), len(period))
        ring = ring[(np.abs(ring[:, open_axes]) == 1).any(axis=1)]
        inside = shape.level(centre + 1.5 * ring * period * open_axes) < 0
        if inside.any() and not inside.all():
            raise InputError(
                "The shape is unbounded and does not repeat with the mesh's period along "
                f"{', '.join('xyz'[axis] for axis in np.flatnonzero(open_axes))}. Bound it with "
                "& Box(...), or make it periodic."
            )
        side, axes, compact = +1 if inside.all() else -1, axes | open_axes, compact | open_axes
        lower = np.where(open_axes, region.lower - period / 2, lower)
        upper = np.where(open_axes, region.upper + period / 2, upper)

    first = np.where(axes, np.ceil((region.lower - upper) / period - REACH), 0).astype(int)
    last = np.where(axes, np.floor((region.upper - lower) / period + REACH), 0).astype(int)
    body = shape if side < 0 else ~shape
    steps = itertools.product(*map(range, first, np.maximum(first, last) + 1))
    copies = Union(PeriodicCopy(body, period * step, compact) for step in steps)
    return copies if side < 0 else ~copies


def _unperiodic_axes(shape: Shape, region: Region, axes: Array) -> Array:
    """Along which of these axes the shape differs between the mesh's opposite faces."""
    period, differs = region.upper - region.lower, np.zeros_like(axes)
    for axis in np.flatnonzero(axes):
        points = region.lower + period * np.random.default_rng(0).random((2000, len(period)))
        points[:, axis] = region.lower[axis]
        near, far = shape.level(points), shape.level(points + period * np.eye(len(period))[axis])
        differs[axis] = (np.abs(near - far) > 1e-6 * np.abs(near).max()).any()
    return differs
