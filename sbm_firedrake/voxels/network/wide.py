"""The pores that are too wide for a block and its margin to see across."""

import math
from typing import Any

import numpy as np

from ...files.volume import Window
from ...geometry.image import Image
from ...geometry.points import Array
from ...runtime.ranks import on_all_ranks
from .conductivity import velocity

#: The most cells of the coarse grid.
CELLS = 2**20


def coarsening(shape: tuple[int, ...]) -> int:
    """The side of a coarse cell, in voxels."""
    return max(math.ceil((math.prod(shape) / CELLS) ** (1 / len(shape))), 2)


class WidePores:
    """The velocity of `conductivities`, in the cells of a coarse grid that hold only pore."""

    def __init__(self, image: Image, walls: Array, drag: float, comm: Any) -> None:
        self._shape, self._step = image.shape, coarsening(image.shape)
        shares = _pore_shares(image, self._step, comm)
        is_pore = shares == 1
        self._values = np.zeros(is_pore.shape, np.float32)
        if is_pore.any():
            sides = self._step * image.voxel_size / image.voxel_size.min()
            self._values[is_pore] = velocity(is_pore, sides, walls, drag, self._step * shares)

    def around(self, window: Window) -> Array:
        """For these voxels and one more all round. It is zero in other cells, and off the scan."""
        places = []
        for part, length in zip(window, self._shape, strict=True):
            voxels = np.arange(part.start - 1, part.stop + 1)
            places.append(np.where(voxels < length, voxels // self._step, -1))
        return np.pad(self._values, (0, 1))[np.ix_(*places)]


def _pore_shares(image: Image, step: int, comm: Any) -> Array:
    """Of each coarse cell."""
    axis, shares = image.slowest_axis, np.zeros([-(-n // step) for n in image.shape], np.float32)
    with on_all_ranks(comm):
        for index in np.array_split(range(shares.shape[axis]), comm.size)[comm.rank].tolist():
            layers = range(index * step, min((index + 1) * step, image.shape[axis]))
            is_pore = ~image.layers(axis, layers)
            if image.porous:
                is_pore &= image.permeabilities(axis, layers) == 0
            means = is_pore.mean(axis)
            for other, length in enumerate(means.shape):
                starts = np.arange(0, length, step)
                sums = np.add.reduceat(np.moveaxis(means, other, -1), starts, -1)
                means = np.moveaxis(sums / np.diff(starts, append=length), -1, other)
            np.moveaxis(shares, axis, 0)[index] = means
    return comm.allreduce(shares)
