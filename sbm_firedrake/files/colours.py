"""Turn colours to grey."""

import math
from collections.abc import Iterator

import numpy as np

from .faults import check_size
from .volume import Array, Store, Window, everything, shape_of


class Grey:
    """The brightness, or the opacity if that alone holds the picture. Only black becomes zero.

    The last axis of `colours` holds the samples. One rule must serve every slice, so all of them
    are looked at first.
    """

    def __init__(self, colours: Store, limit: int) -> None:
        self._colours, self.shape = colours, colours.shape[:-1]
        check_size(math.prod(self.shape), limit, "voxels")
        samples = colours.shape[-1]
        self._is_coloured = samples >= 3 and any(
            (layer[..., 1:3] != layer[..., :1]).any() for layer in self._layers()
        )
        self._is_mask = samples == 4 and self._is_uniform()
        is_mixed = self._is_coloured and not self._is_mask
        self.dtype = np.result_type(colours.dtype, np.float32) if is_mixed else colours.dtype

    def read(self, window: Window) -> Array:
        grey = np.empty(shape_of(window), self.dtype)
        for index, layer in enumerate(self._layers(window)):
            grey[index] = layer[..., 3] if self._is_mask else self._brightness(layer)
        return grey

    def _layers(self, window: Window | None = None) -> Iterator[Array]:
        first, *rest = (*(window or everything(self.shape)), slice(0, self._colours.shape[-1]))
        for index in range(first.start, first.stop):
            yield self._colours.read((slice(index, index + 1), *rest))[0]

    def _brightness(self, layer: Array) -> Array:
        if not self._is_coloured:
            return layer[..., 0]
        grey = layer[..., :3] @ np.array([0.299, 0.587, 0.114], dtype=np.float32)
        return np.ceil(grey) if layer.dtype.kind in "iu" else grey

    def _is_uniform(self) -> bool:
        first = None
        for grey in map(self._brightness, self._layers()):
            first = grey.flat[0] if first is None else first
            if (grey != first).any():
                return False
        return True


def in_grey(store: Store, limit: int) -> Store:
    """`store` has axes for slices, rows and columns, and a fourth if it has colours."""
    return Grey(store, limit) if len(store.shape) == 4 else store
