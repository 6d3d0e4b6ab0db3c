"""Which values of an image are inside."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.errors import InputError
from .points import Array

#: An image with more values than this holds grey levels, and not labels.
LABELS = 16

Labels = float | Sequence[float] | None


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
    """After any threshold, the voxels inside are those that have `labels`, or else the others."""

    threshold: float | None
    labels: tuple[float, ...]
    is_inside: bool
    #: The grey level of the surface, if the grey levels place it.
    surface: float | None
    description: str
    #: The value of what is no part of the sample. It is inside, as the solid is.
    exterior: float | None
    #: The permeability of each porous label.
    porous: Mapping[float, float] = {}

    def inside(self, array: Array) -> Array:
        values = array if self.threshold is None else array > self.threshold
        # Comparing in the array's own type is faster.
        first, *others = np.array(self.labels).astype(values.dtype)
        same = values == first
        for label in others:
            same |= values == label
        inside = same if self.is_inside else ~same
        return inside if self.exterior is None else inside | (array == self.exterior)

    def permeabilities(self, array: Array) -> Array:
        """Zero where there is no porous phase."""
        result = np.zeros(array.shape, dtype=np.float32)
        for label, permeability in self.porous.items():
            result[array == np.array(label).astype(array.dtype)] = permeability
        return result

    def field(self, array: Array) -> Array:
        """The difference from the surface's grey level, negative inside."""
        sizes = np.abs(array.astype(np.result_type(array, np.float32)) - self.surface)
        sizes = np.maximum(sizes.astype(np.float32), np.float32(1e-30))
        return np.where(self.inside(array), -sizes, sizes)


def segmentation(
    values: Array,
    blend: Array,
    threshold: float | None,
    inside: Labels,
    outside: Labels,
    exterior: float | None,
) -> Segmentation:
    """For an image with this `census` and `blending`. `outside` is the converse of `inside`."""
    low, high, surface = values[0], values[-1], None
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
    given = outside if inside is None else inside
    if given is None and len(values) <= 2 and (values[0] == 0 or len(values) == 1):
        labels, is_inside = [0.0], False
    elif given is None or len(values) > LABELS:
        count = len(values) if len(values) <= LABELS else f"over {LABELS}"
        raise InputError(
            f"The image has {count} values, from {low:g} to {high:g}, so it is not clear what is "
            "solid. Give a threshold (threshold= or --threshold), or for a few labels the solid "
            "ones (inside= or --solid) or those of the pores (outside= or --pore)."
        )
    else:
        labels, is_inside = matching(values, np.ravel(given).tolist()), inside is not None
        if not labels:
            labels, is_inside = [values[0]], not is_inside
    if threshold is not None:
        if len(set(labels)) > 1:
            raise InputError("A threshold leaves the values 0 and 1. Give only one of them.")
        description = f"{'above' if (labels[0] == 1) == is_inside else 'up to'} {threshold:g}"
    else:
        solid = values[np.isin(values, labels) == is_inside]
        description = ", ".join(f"{label:g}" for label in solid) or "no value"
    return Segmentation(threshold, tuple(labels), is_inside, surface, description, exterior)


def matching(values: Array, given: list[float]) -> list[float]:
    """Those of the values that are meant. An image of one value need not have 0 or 1."""
    if not given or not all(isinstance(label, int | float) for label in given):
        raise InputError(f"The labels are {given!r}. Give a number, or a list of them.")
    labels = []
    for label in given:
        # Besides a label, 1 stands for the upper of two values, be it 255 or 65535.
        value = values[1] if len(values) == 2 and label == 1 and values[0] == 0 else label
        # A label of single precision differs from the number that was typed.
        matches = values[(values == value) | (values == np.float32(value))]
        if not len(matches) and (len(values) > 1 or label not in (0, 1)):
            listed = ", ".join(f"{known:g}" for known in values)
            raise InputError(f"No voxel has the value {label:g}. Use one of: {listed}.")
        labels += matches[:1].tolist()
    return labels
