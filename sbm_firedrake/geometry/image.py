"""A solid that is given by voxels."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import ndimage

from ..files import MAX_VOXELS, Frame, Volume, naming_the_file, open_volume
from ..runtime.checks import positive_number
from ..runtime.errors import InputError
from ..runtime.ranks import on_all_ranks
from . import scans
from .isosurface import PADDING, Isosurface
from .points import Array, Projection, Region
from .recovery import REACH, recovered
from .segmentation import blending, census, segmentation
from .shape import Shape

#: Gives the values within a slice for each axis.
Reader = Callable[[tuple[slice, ...]], Array]


class Image(Shape):
    """The non-zero voxels of a 2D or 3D array, with a smooth boundary recovered from them.

    Where the image reaches the side of a mesh it continues as its mirror image, or on a periodic
    mesh as itself. Elsewhere there is nothing beyond it.

    Parameters
    ----------
    array
        Its axes are x, y and z, in that order, and its corner is at the origin.
    voxel_size
        One number, or one for each axis.
    threshold
        For a grey image: what is above it counts as 1, and the grey levels place the boundary.
    inside
        The one value that is inside, in place of all but zero.
    outside
        The one value that is not.
    comm
        Its ranks make the image together, and nothing is copied: each reads what it needs, when it
        needs it. The array or the file must then stay as it is.
    """

    def __init__(
        self,
        array: ArrayLike | Volume,
        voxel_size: ArrayLike = 1.0,
        *,
        threshold: float | None = None,
        inside: float | None = None,
        outside: float | None = None,
        name: str | None = None,
        comm: Any = None,
    ) -> None:
        super().__init__(name)
        volume = array if isinstance(array, Volume) else Volume.of(array)
        self.shape, self.dimension = volume.shape, len(volume.shape)
        if threshold is None and inside is None and outside is None:
            outside = volume.pore
        sizes = [positive_number(size, "voxel size") for size in np.ravel(voxel_size).tolist()]
        if len(sizes) not in (1, self.dimension):
            raise InputError(f"Give one voxel size, or {self.dimension}, not {len(sizes)}.")
        self.voxel_size = np.resize(sizes, self.dimension)
        self.stated_size = scans.VoxelSize(voxel_size, True, scans.GIVEN)
        #: Where a crop starts in its file, in voxels.
        self.corner = np.zeros(self.dimension, dtype=int)
        #: Where a viewer shows its file.
        self.frame: Frame | None = None
        #: The axis across which layers are quickest to read.
        self.slowest_axis = volume.slowest_axis
        self._read: Reader | None = volume.read if comm else volume.read().__getitem__
        slabs = partial(_slabs, self._read, self.shape, self.slowest_axis, comm)
        values = census(part for part in _from_all(comm, lambda: census(slabs())) if len(part))
        count = _from_all(comm, lambda: blending(slabs() if threshold is not None else (), values))
        self.segmentation = segmentation(values, np.sum(count, 0), threshold, inside, outside)
        if comm is None:
            array = self._read(tuple(slice(None) for _ in self.shape))
            self.voxels = self.segmentation.inside(array)
            self._read = np.array(array).__getitem__ if self.is_grey else None

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        voxel_size: ArrayLike | Literal["file"] | None = None,
        *,
        threshold: float | None = None,
        inside: float | None = None,
        outside: float | None = None,
        name: str | None = None,
        max_voxels: int = MAX_VOXELS,
        shape: Sequence[int] | None = None,
        dtype: DTypeLike | None = None,
        dataset: str | None = None,
        crop: Sequence[slice] | None = None,
        comm: Any = None,
    ) -> Self:
        """Read an image, or a part of it. The other arguments are those of `Image`.

        Parameters
        ----------
        voxel_size
            By default the header's, or else 1. A TIFF file's tags count only with "file".
        max_voxels
            The limit on what is decoded: the crop, or all of a file that is not read in parts.
        shape
            That of a raw file, with x varying fastest.
        dtype
            That of a raw file, if it is not uint8.
        dataset
            The name of the array, in a file that holds several images.
        crop
            A slice for each axis, as in ``np.s_[:64, :64, :64]``.
        """
        with naming_the_file(path):
            with on_all_ranks(comm) if comm else nullcontext():
                volume = open_volume(
                    path, shape=shape, dtype=dtype, dataset=dataset, max_voxels=max_voxels
                )
            size = scans.voxel_size(volume, voxel_size)
            volume, corner = scans.cropped(volume, crop, max_voxels)
            choices: dict[str, Any] = {"threshold": threshold, "inside": inside, "name": name}
            # A subclass need not know these two.
            choices |= {k: v for k, v in (("outside", outside), ("comm", comm)) if v is not None}
            image = cls(volume, size.sides, **choices)
        image.corner, image.stated_size = corner, size
        image.frame = scans.frame(volume, size)
        return image

    @cached_property
    def voxels(self) -> Array:
        """Whether each voxel is inside."""
        return self.layers(0, range(self.shape[0]))

    @property
    def is_grey(self) -> bool:
        return self.segmentation.surface is not None

    def layers(self, axis: int, layers: range) -> Array:
        """Whether each voxel of these layers is inside. Beyond the ends, the image repeats."""
        if self._read is None or "voxels" in vars(self):
            return _layers(self.voxels.__getitem__, self.shape, axis, layers)
        return self.segmentation.inside(_layers(self._read, self.shape, axis, layers))

    def field(self, axis: int, layers: range, periodic: Sequence[bool]) -> Array:
        """For these layers, a field that is negative inside, and zero on the smooth boundary.

        Beyond the ends of an axis that is not periodic, the end layer repeats.
        """
        count, reach = self.shape[axis], 0 if self.is_grey else REACH
        wanted, wraps = np.array(layers), list(periodic)
        if not periodic[axis]:
            wanted = wanted.clip(0, count - 1)
            span = range(max(wanted[0] - reach, 0), min(wanted[-1] + 1 + reach, count))
        elif len(layers) + 2 * reach >= count:
            wanted, span = wanted % count, range(count)
        else:
            wraps[axis], span = False, range(layers.start - reach, layers.stop + reach)
        if self.is_grey and self._read is not None:
            field = self.segmentation.field(_layers(self._read, self.shape, axis, span))
        else:
            field = recovered(self.layers(axis, span), wraps)
        return field.take(wanted - span.start, axis)

    def level(self, points: Array) -> Array:
        return self._alone.level(points)

    def project(self, points: Array) -> Projection:
        return self._alone.project(points)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        size = self.voxel_size * self.shape
        return (0 * size, size) if side < 0 else super().extent(side)

    def for_mesh(self, region: Region) -> Shape:
        size, slack = self.extent()[1], self.voxel_size / 2
        reaches = np.array([region.lower > -slack, region.upper < size + slack])
        wraps = region.periodic & (np.abs(region.upper - region.lower - size) < 1e-6 * size)
        return self._isosurface(reaches & ~region.periodic, wraps)

    @cached_property
    def _alone(self) -> Shape:
        nowhere = np.zeros((2, len(self.shape)), dtype=bool)
        return self._isosurface(nowhere, nowhere[0])

    def _isosurface(self, mirrors: Array, wraps: Array) -> Isosurface:
        """`mirrors` is (lower or upper, axis)."""
        if self.is_grey:
            field = self.field(0, range(self.shape[0]), wraps.tolist())
            field /= np.abs(field[_beside_boundary(field < 0)]).max()
            field = _padded(field.clip(-1, 1), mirrors, wraps, 1)
        else:
            field = recovered(_padded(self.voxels, mirrors, wraps, False), [False] * len(wraps))
        return Isosurface(field, self.voxel_size, mirrors, wraps, self.name)


def _from_all(comm: Any, find: Callable[[], Array]) -> list[Array]:
    if comm is None:
        return [find()]
    with on_all_ranks(comm):
        found = find()
    return comm.allgather(found)


def _slabs(read: Reader, shape: Sequence[int], axis: int, comm: Any) -> Iterator[Array]:
    """This rank's equal part of an image, a little at a time."""
    part, parts = (comm.rank, comm.size) if comm else (0, 1)
    layers = range(shape[axis] * part // parts, shape[axis] * (part + 1) // parts)
    step = max(2**22 * shape[axis] // math.prod(shape), 1)
    for start in range(0, len(layers), step):
        yield _layers(read, shape, axis, layers[start : start + step])


def _layers(read: Reader, shape: Sequence[int], axis: int, layers: range) -> Array:
    count, window, runs = shape[axis], [slice(0, length) for length in shape], []
    for offset in range(layers.start // count * count, layers.stop, count) or [layers.start]:
        window[axis] = slice(max(layers.start - offset, 0), min(layers.stop - offset, count))
        runs.append(read(tuple(window)))
    return runs[0] if len(runs) == 1 else np.concatenate(runs, axis)


def _padded(array: Array, mirrors: Array, wraps: Array, outside: Any) -> Array:
    for axis in range(array.ndim):
        widths = np.zeros((array.ndim, 2), dtype=int)
        widths[axis] = PADDING
        array = np.pad(array, widths, mode="wrap" if wraps[axis] else "symmetric")
        for side, pad in enumerate((slice(PADDING), slice(-PADDING, None))):
            if not (mirrors[side, axis] or wraps[axis]):
                np.moveaxis(array, axis, 0)[pad] = outside
    return array


def _beside_boundary(inside: Array) -> Array:
    return ndimage.maximum_filter(inside, 3) != ndimage.minimum_filter(inside, 3)
