"""An image's values, which each rank reads a slab at a time, and what must be found from all."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..files import Volume
from ..files.volume import Window, shape_of
from ..runtime.errors import InputError
from ..runtime.ranks import on_all_ranks
from . import greys
from .points import Array
from .porous import Porous, porous_segmentation
from .segmentation import LABELS, Labels, Segmentation, blending, census, segmentation


@dataclass(frozen=True)
class Values:
    """With no `comm`, each rank has all of them."""

    read: greys.Reader
    shape: tuple[int, ...]
    axis: int  # across which the slabs are cut
    comm: Any

    @classmethod
    def of(cls, volume: Volume, comm: Any) -> "Values":
        read = volume.read if comm else volume.read().__getitem__
        return cls(read, volume.shape, volume.slowest_axis, comm)

    def whole(self) -> Array:
        return self.read(tuple(slice(0, length) for length in self.shape))

    def cropped(self, window: Window) -> "Values":
        """For this rank alone. It reads nothing."""

        def read(inner: Window) -> Array:
            pairs = zip(window, inner, strict=True)
            return self.read(tuple(slice(a.start + b.start, a.start + b.stop) for a, b in pairs))

        return Values(read, shape_of(window), self.axis, None)

    def digest(self) -> bytes:
        """Of all the values. It does not depend on the ranks."""

        def by_layer() -> list[bytes]:
            layers = (each for slab in self.slabs() for each in np.moveaxis(slab, self.axis, 0))
            return [hashlib.sha256(layer.tobytes()).digest() for layer in layers]

        return hashlib.sha256(b"".join(sum(self.from_all(by_layer), []))).digest()

    def layers(self, axis: int, layers: range) -> Array:
        return layers_of(self.read, self.shape, axis, layers)

    def slabs(self) -> Iterator[Array]:
        """This rank's equal part, a little at a time."""
        part, parts = (self.comm.rank, self.comm.size) if self.comm else (0, 1)
        count = self.shape[self.axis]
        layers = range(count * part // parts, count * (part + 1) // parts)
        step = max(2**22 * count // math.prod(self.shape), 1)
        for start in range(0, len(layers), step):
            yield self.layers(self.axis, layers[start : start + step])

    def from_all(self, find: Callable[[], Any]) -> list[Any]:
        if self.comm is None:
            return [find()]
        with on_all_ranks(self.comm):
            found = find()
        return self.comm.allgather(found)

    def filtered(self, clean: Callable[[Array], Array]) -> "Values":
        values = replace(self, read=greys.denoised(self.read, self.shape, clean))
        return values if self.comm else replace(self, read=values.whole().__getitem__)


def layers_of(read: greys.Reader, shape: Sequence[int], axis: int, layers: range) -> Array:
    """Beyond the ends, the image repeats."""
    count, window, runs = shape[axis], [slice(0, length) for length in shape], []
    for offset in range(layers.start // count * count, layers.stop, count) or [layers.start]:
        window[axis] = slice(max(layers.start - offset, 0), min(layers.stop - offset, count))
        runs.append(read(tuple(window)))
    return runs[0] if len(runs) == 1 else np.concatenate(runs, axis)


def segmented(
    values: Values,
    threshold: Any,
    inside: Labels,
    outside: Labels,
    exterior: float | None,
    denoise: bool,
    porous: Porous | None,
) -> tuple[Values, Segmentation, Array]:
    """The values after any filter, the rule for them, and their census."""
    if isinstance(threshold, str) and threshold != "otsu":
        raise InputError(f'The threshold is {threshold!r}. Give a number, or "otsu".')
    if porous and (threshold is not None or denoise):
        raise InputError(
            "An image with a porous phase takes no threshold and no --denoise, which know only two "
            "phases. Filter it and segment it into labels first."
        )
    found = _census(values, exterior)
    is_grey = len(found) > LABELS and threshold is not None
    if denoise and is_grey:
        values = values.filtered(partial(greys.clean_greys, exterior=exterior))
        found = _census(values, exterior)
    if threshold == "otsu":
        if (low := found[0]) == (high := found[-1]):
            raise InputError(f"Every voxel has the value {low:g}, so no threshold splits them.")
        counts = values.from_all(lambda: greys.histogram(_in_sample(values, exterior), low, high))
        threshold = greys.otsu(np.sum(counts, 0), low, high)
    blend = values.from_all(lambda: blending(() if threshold is None else values.slabs(), found))
    if porous:
        rule = porous_segmentation(found, inside, outside, exterior, porous)
    else:
        rule = segmentation(found, np.sum(blend, 0), threshold, inside, outside, exterior)
    if denoise and not is_grey:
        values = values.filtered(partial(greys.clean_labels, rule=rule, values=found))
    return values, rule, found


def _census(values: Values, exterior: float | None) -> Array:
    parts = values.from_all(lambda: census(_in_sample(values, exterior)))
    found = census(part for part in parts if len(part))
    if not np.isfinite(found).all():
        raise InputError("The image holds NaN or infinite values. Replace them.")
    return found


def _in_sample(values: Values, exterior: float | None) -> Iterator[Array]:
    parts = (slab if exterior is None else slab[slab != exterior] for slab in values.slabs())
    return (part for part in parts if part.size)
