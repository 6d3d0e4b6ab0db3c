"""Otsu's threshold and a filter for noise, both for an image that is read a part at a time."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import ndimage

from .points import Array
from .segmentation import Segmentation

#: Gives the values within a slice for each axis.
Reader = Callable[[tuple[slice, ...]], Array]

BINS = 2**16
#: The width of the filter's Gaussian, and where it is cut off, in voxels.
WIDTH, RADIUS = 1.0, 3


def histogram(parts: Iterable[Array], low: float, high: float) -> Array:
    counts = np.zeros(BINS, dtype=int)
    for part in parts:
        counts += np.histogram(part.astype(float), BINS, (low, high))[0]
    return counts


def otsu(counts: Array, low: float, high: float) -> float:
    """The level that gives the two classes the most variance between them."""
    below, moment = np.cumsum(counts, dtype=float), np.cumsum(counts * np.arange(BINS, dtype=float))
    between = (moment[-1] * below - moment * below[-1])[:-1] ** 2
    between /= (below * (below[-1] - below))[:-1]
    # Empty bins tie, and the level goes in the middle of them.
    best = np.flatnonzero(between == between.max())
    return float(low + (high - low) * ((best[0] + best[-1]) / 2 + 1) / BINS)


def denoised(read: Reader, shape: Sequence[int], clean: Callable[[Array], Array]) -> Reader:
    """Each window is cleaned with a margin, so its voxels do not depend on the window."""

    def read_clean(window: tuple[slice, ...]) -> Array:
        wide, inner = [], []
        for part, length in zip(window, shape, strict=True):
            start, stop, _ = part.indices(length)
            wide.append(slice(max(start - 2 * RADIUS, 0), min(stop + 2 * RADIUS, length)))
            inner.append(slice(start - wide[-1].start, stop - wide[-1].start))
        return clean(read(tuple(wide)))[tuple(inner)]

    return read_clean


def clean_greys(array: Array, exterior: float | None) -> Array:
    is_sample = None if exterior is None else array != exterior
    smooth = _smoothed(array.astype(np.result_type(array, np.float32)), is_sample)
    return smooth if is_sample is None else np.where(is_sample, smooth, array)


def clean_labels(array: Array, rule: Segmentation, values: Array) -> Array:
    """A voxel that the filter moves to the other side gets one of that side's `values`."""
    is_sample = None if rule.exterior is None else array != rule.exterior
    was_inside, sides = rule.inside(array), rule.inside(values)
    is_inside = _smoothed(was_inside.astype(np.float32), is_sample) > 0.5
    moved = (is_inside != was_inside) & (True if is_sample is None else is_sample)
    labels = values[[sides.argmin(), sides.argmax()]].astype(array.dtype)
    return np.where(moved, labels[is_inside.view(np.uint8)], array)


def _smoothed(array: Array, is_sample: Array | None) -> Array:
    """A blur, plus the blur of what it took away. One blur alone would shrink every grain."""

    def gaussian(values: Array) -> Array:
        return ndimage.gaussian_filter(values, WIDTH, radius=RADIUS)

    weights = None if is_sample is None else gaussian(is_sample.astype(array.dtype)).clip(1e-9)

    def blurred(values: Array) -> Array:
        return gaussian(values) if weights is None else gaussian(values * is_sample) / weights

    once = blurred(array)
    return once + blurred(array - once)
