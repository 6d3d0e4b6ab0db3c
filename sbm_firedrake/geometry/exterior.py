"""The label of what is no part of the sample, such as the space around a core."""

import math
import numbers

import numpy as np

from ..runtime.errors import InputError
from .points import Array
from .segmentation import Segmentation
from .values import Values


def sections(values: Values, exterior: float) -> list[Array]:
    """For each axis, the sample's voxels in each layer across it."""
    if not isinstance(exterior, numbers.Real) or not math.isfinite(exterior):
        raise InputError(f"The exterior (--outside) is {exterior!r}. Give one finite number.")
    found = values.from_all(lambda: [_per_layer(slab != exterior) for slab in values.slabs()])
    whole = [
        np.concatenate(counts) if axis == values.axis else np.sum(counts, axis=0)
        for axis, counts in enumerate(zip(*sum(found, []), strict=True))
    ]
    if not whole[0].any():
        raise InputError(f"Every voxel has the value {exterior:g} (exterior= or --outside).")
    return whole


def _per_layer(marks: Array) -> list[Array]:
    axes = range(marks.ndim)
    return [marks.sum(tuple(other for other in axes if other != axis)) for axis in axes]


def surrounding_label(values: Values, rule: Segmentation) -> float | None:
    """One that lines the sides across two axes, and has both pores and solid within it."""
    axis = values.axis
    picks = np.linspace(0, values.shape[axis] - 1, 17).astype(int)

    def find() -> float | None:
        preview = np.concatenate([values.layers(axis, range(i, i + 1)) for i in picks], axis)
        is_label = preview == preview.flat[0]
        middle = tuple(slice(n // 3, n - n // 3) for n in preview.shape)
        if is_label[middle].any() or len(np.unique(rule.inside(preview[~is_label]))) < 2:
            return None
        lined = [is_label.take([0, -1], i).mean() > 0.6 for i in range(preview.ndim)]
        return float(preview.flat[0]) if sum(lined) >= 2 else None

    return values.from_all(find)[0]
