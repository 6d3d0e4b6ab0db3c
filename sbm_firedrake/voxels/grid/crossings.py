"""Where the lines through the centres of a grid's cells cross a surface of triangles.

Lengths are in cells, and the centres are at whole numbers. The work follows the surface's area,
however empty its box is.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.points import Array


class Crossings(NamedTuple):
    """Sorted by their line, and then along it."""

    points: Array
    triangles: Array  # the row of the one that is crossed


def crossings(corners: Array, axis: int) -> Crossings:
    """Of the lines along an axis, for `corners` by (triangle, corner, axis).

    A line through an edge crosses exactly one of its two triangles.
    """
    rows_axis, columns_axis = (other for other in range(3) if other != axis)
    by_height = np.argsort(corners[:, :, rows_axis], axis=1)
    low, middle, high = np.take_along_axis(corners, by_height[..., None], axis=1).swapaxes(0, 1)
    triangles, rows = whole_numbers(low[:, rows_axis], high[:, rows_axis])
    low, middle, high = low[triangles], middle[triangles], high[triangles]

    # Each row of lines cuts a chord from the triangle, between its long edge and a short one.
    is_low = (rows < middle[:, rows_axis])[:, None]
    short = np.where(is_low, low, middle), np.where(is_low, middle, high)
    start, end = _between(low, high, rows_axis, rows), _between(*short, rows_axis, rows)
    chords, columns = whole_numbers(
        *np.sort([start[:, columns_axis], end[:, columns_axis]], axis=0)
    )
    points = _between(start[chords], end[chords], columns_axis, columns)
    order = np.lexsort([points[:, axis], columns, rows[chords]])
    return Crossings(points[order], triangles[chords[order]])


def centres_inside(along_z: Crossings) -> Array:
    """The indices of the cells within a closed surface, in ascending order."""
    lines, heights = along_z.points[:, :2], along_z.points[:, 2]
    is_first = np.append(True, (lines[1:] != lines[:-1]).any(axis=1))[: len(lines)]
    places = np.arange(len(lines))
    earlier = places - np.maximum.accumulate(places * is_first)
    exits = np.flatnonzero(earlier % 2 == 1)
    runs, z = whole_numbers(heights[exits - 1], heights[exits])
    return np.column_stack([lines[exits[runs]].astype(np.int64), z])


def whole_numbers(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Those from each start, up to but not at its stop: the row of each, and its value."""
    firsts = np.ceil(starts).astype(np.int64)
    counts = np.ceil(stops).astype(np.int64) - firsts
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (firsts - np.cumsum(counts) + counts)[rows]


def _between(start: Array, end: Array, axis: int, values: Array) -> Array:
    """The point of each segment at which one coordinate has this value."""
    shares = (values - start[:, axis]) / (end[:, axis] - start[:, axis])
    points = start + shares[:, None] * (end - start)
    points[:, axis] = values
    return points
