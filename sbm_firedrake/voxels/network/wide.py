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
        is_pore = ~_blocked(image, self._step, comm)
        self._values = np.zeros(is_pore.shape, np.float32)
        if is_pore.any():
            sides = self._step * image.voxel_size / image.voxel_size.min()
            # On average, the wall is in the middle of the cell that holds it.
            slips = np.full(is_pore.shape, self._step / 2, np.float32)
            self._values[is_pore] = velocity(is_pore, sides, walls, drag, slips)

    def around(self, window: Window) -> Array:
        """For these voxels and one more all round. It is zero in other cells, and off the scan."""
        places = []
        for part, length in zip(window, self._shape, strict=True):
            voxels = np.arange(part.start - 1, part.stop + 1)
            places.append(np.where(voxels < length, voxels // self._step, -1))
        return np.pad(self._values, (0, 1))[np.ix_(*places)]


def _blocked(image: Image, step: int, comm: Any) -> Array:
    """Which coarse cells hold some solid, or some porous phase."""
    axis, blocked = image.slowest_axis, np.zeros([-(-n // step) for n in image.shape], dtype=bool)
    with on_all_ranks(comm):
        for index in np.array_split(range(blocked.shape[axis]), comm.size)[comm.rank].tolist():
            layers = range(index * step, min((index + 1) * step, image.shape[axis]))
            marks = image.layers(axis, layers)
            if image.porous:
                marks = marks | (image.permeabilities(axis, layers) > 0)
            marks = marks.any(axis)
            for other, length in enumerate(marks.shape):
                marks = np.logical_or.reduceat(marks, range(0, length, step), other)
            np.moveaxis(blocked, axis, 0)[index] = marks
    return comm.allreduce(blocked)
