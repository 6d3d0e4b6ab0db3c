"""Which values of an image are inside."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..runtime.errors import InputError
from .points import Array

#: An image with more values than this holds grey levels, and not labels.
LABELS = 16


def census(parts: Iterable[Array]) -> Array:
    """The values in these arrays, in order. Of too many, only some: both extremes, and others."""
    found: Array = np.zeros(0)
    for part in parts:
        values = np.array([part.min(), part.max()])
        if len(found) <= LABELS and ((part != values[0]) & (part != values[1])).any():
            values = np.unique(part)
        found = np.union1d(found, values)
        found = np.delete(found, slice(LABELS + 1, -1))
    return found


def blending(parts: Iterable[Array], values: Array) -> Array:
    """For an image with a few values, counts that tell grey levels from labels.

    They are: the voxels between the two extremes, those of them whose neighbours are all alike, and
    the faces that jump from one extreme to the other.
    """
    counts = np.zeros(3, dtype=int)
    for part in parts if 2 < len(values) <= LABELS else ():
        low, high = part == values[0], part == values[-1]
        between = ~(low | high)
        buried = between.copy()
        for axis in range(part.ndim):
            is_same = part == np.roll(part, 1, axis)
            buried &= is_same & np.roll(is_same, -1, axis)
            counts[2] += np.count_nonzero(np.diff(low, axis=axis) & np.diff(high, axis=axis))
        counts[:2] += np.count_nonzero(between), np.count_nonzero(buried)
    return counts


class Segmentation(NamedTuple):
    """After any threshold, the voxels inside are those that have `value`, or else the others."""

    threshold: float | None
    value: float
    is_inside: bool
    #: The grey level of the surface, if the grey levels place it.
    surface: float | None
    description: str

    def inside(self, array: Array) -> Array:
        if self.threshold is not None:
            array = array > self.threshold
        # Comparing in the array's own type is faster.
        same = array == np.array(self.value).astype(array.dtype)
        return same if self.is_inside else ~same

    def field(self, array: Array) -> Array:
        """The difference from the surface's grey level, negative inside."""
        sizes = np.abs(array.astype(np.result_type(array, np.float32)) - self.surface)
        sizes = np.maximum(sizes.astype(np.float32), np.float32(1e-30))
        return np.where(self.inside(array), -sizes, sizes)


def segmentation(
    values: Array,
    blend: Array,
    threshold: float | None,
    inside: float | None,
    outside: float | None,
) -> Segmentation:
    """For an image with this `census` and `blending`. `outside` is the converse of `inside`."""
    low, high, surface = values[0], values[-1], None
    if not np.isfinite(values).all():
        raise InputError("The image holds NaN or infinite values. Replace them.")
    if inside is not None and outside is not None:
        raise InputError("Give the value of the solid or that of the pores, not both.")
    if threshold is not None:
        if not low <= threshold < high:
            raise InputError(
                f"The threshold {threshold:g} does not split the image. Give one between "
                f"{low:g} and {high:g}."
            )
        is_whole = (values % 1 == 0).all()
        between, buried, jumps = blend
        # Grey levels lie in a thin layer all along the surface.
        is_thin_layer = buried < between / 10 and jumps < 2 * between
        if len(values) > LABELS or is_thin_layer and not (is_whole and high - low <= LABELS):
            surface = threshold + 0.5 * (is_whole and threshold % 1 == 0)
        values = np.array([0.0, 1.0])
    value, is_inside = _label(values, inside, outside)
    if threshold is not None:
        description = f"{'above' if (value == 1) == is_inside else 'up to'} {threshold:g}"
    else:
        solid = values[(values == value) == is_inside]
        description = ", ".join(f"{label:g}" for label in solid) or "no value"
    return Segmentation(threshold, value, is_inside, surface, description)


def _label(values: Array, inside: float | None, outside: float | None) -> tuple[float, bool]:
    low, high, given = values[0], values[-1], outside if inside is None else inside
    if given is None and len(values) <= 2 and (low == 0 or low == high):
        return 0, False
    if given is None or len(values) > LABELS:
        count = len(values) if len(values) <= LABELS else f"over {LABELS}"
        raise InputError(
            f"The image has {count} values, from {low:g} to {high:g}, so it is not clear what is "
            "solid. Give a threshold (threshold= or --threshold), or for a few labels the solid "
            "one (inside= or --solid) or that of the pores (outside= or --pore)."
        )
    # Besides a label, 1 stands for the upper of two values, be it 255 or 65535.
    value = high if len(values) == 2 and given == 1 and low == 0 else given
    # A label of single precision differs from the number that was typed.
    matches = np.flatnonzero((values == value) | (values == np.float32(value)))
    if len(matches):
        return values[matches[0]], inside is not None
    if low != high or given not in (0, 1):
        listed = ", ".join(f"{label:g}" for label in values)
        raise InputError(f"No voxel has the value {given:g}. Use one of: {listed}.")
    return low, inside is None
