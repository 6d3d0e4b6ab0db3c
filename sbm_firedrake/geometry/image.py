"""A solid that is given by voxels."""

import copy
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import ndimage

from ..files import MAX_VOXELS, Frame, Volume, naming_the_file, open_volume
from ..files.volume import Window, shape_of
from ..runtime.checks import positive_number
from ..runtime.errors import InputError
from ..runtime.ranks import on_all_ranks
from . import scans
from .exterior import sections, surrounding_label
from .isosurface import PADDING, Isosurface
from .points import Array, Projection, Region
from .porous import Porous
from .recovery import REACH, recovered
from .segmentation import LABELS, Labels
from .shape import Shape
from .values import Values, layers_of, segmented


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
        With "otsu", Otsu's method finds it.
    inside
        The value that is inside, or several, in place of all but zero.
    outside
        The value that is not, or several.
    exterior
        The value of what is no part of the sample, as around a core. The image is cut down to the
        sample's box. What is left of the exterior is inside, but a `PoreSpace` gives its results
        for the sample's own volume.
    denoise
        Filter out what varies from one voxel to the next, before any threshold.
    porous
        For a `PoreSpace`: the permeability of each label that is neither solid nor pore, in the
        square of the voxel size's unit.
    comm
        Its ranks make the image together, and nothing is copied: each reads what it needs, when it
        needs it. The array or the file must then stay as it is.
    """

    def __init__(
        self,
        array: ArrayLike | Volume,
        voxel_size: ArrayLike = 1.0,
        *,
        threshold: float | Literal["otsu"] | None = None,
        inside: Labels = None,
        outside: Labels = None,
        exterior: float | None = None,
        denoise: bool = False,
        porous: Mapping[float, float] | None = None,
        name: str | None = None,
        comm: Any = None,
    ) -> None:
        super().__init__(name)
        volume = array if isinstance(array, Volume) else Volume.of(array)
        self.shape = volume.shape
        self.dimension: int = len(volume.shape)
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
        values = Values.of(volume, comm)
        #: For each axis, the sample's voxels in each layer across it, if there is an exterior.
        self.sections: list[Array] = []
        if exterior is not None:
            counts = sections(values, exterior)
            self.sections = [np.trim_zeros(each) for each in counts]
            self.corner = np.array([np.flatnonzero(each)[0] for each in counts])
            self.shape = tuple(map(len, self.sections))
            values = Values.of(volume.cropped(self._window), comm)
        phases = Porous(porous, self.voxel_size.min()) if porous else None
        values, rule, found = segmented(
            values, threshold, inside, outside, exterior, denoise, phases
        )
        #: The permeability of each porous label.
        self.porous = rule.porous
        self.segmentation, self.is_denoised, self.dropped_axes = rule, denoise, volume.dropped_axes
        #: Whether it is a boolean array that came with no word on what True means.
        self.is_unstated = volume.dtype == bool and inside is outside is phases is None
        may_be_core = exterior is None and 2 < len(found) <= LABELS
        #: A label that seems to be the exterior.
        self.surrounding = surrounding_label(values, rule) if may_be_core else None
        self._values: Values | None = values
        if comm is None:
            self._keep(values.whole())

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        voxel_size: ArrayLike | Literal["file"] | None = None,
        *,
        threshold: float | Literal["otsu"] | None = None,
        inside: Labels = None,
        outside: Labels = None,
        exterior: float | None = None,
        denoise: bool = False,
        porous: Mapping[float, float] | None = None,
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
            # A subclass need not know these.
            later = {
                "outside": outside,
                "exterior": exterior,
                "denoise": denoise or None,
                "porous": porous,
                "comm": comm,
            }
            choices |= {key: value for key, value in later.items() if value is not None}
            image = cls(volume, size.sides, **choices)
        image.frame = scans.frame(volume.cropped(image._window), size)
        image.corner, image.stated_size = corner + image.corner, size
        return image

    def _keep(self, array: Array) -> None:
        """Copy these values, or only which are inside if that says all."""
        self.shape, self.voxels = array.shape, self.segmentation.inside(array)
        is_needed = self.is_grey or self.porous or self.sections
        self._values = Values.of(Volume.of(np.array(array)), None) if is_needed else None

    def block(self, window: Window) -> Self:
        """A part in memory, segmented as the whole is. Any exterior counts as its solid."""
        block = copy.copy(self)
        vars(block).pop("_alone", None)
        block.sections, block.corner = [], self.corner + [part.start for part in window]
        if self._values is None:
            block.shape, block.voxels = shape_of(window), self.voxels[window]
        else:
            block._keep(self._values.read(window))
        return block

    def sample_share(self, window: Window) -> float:
        """Of this part, what is not the exterior."""
        if not self.sections or self._values is None:
            return 1.0
        slabs, exterior = self._values.cropped(window).slabs(), self.segmentation.exterior
        count = sum(np.count_nonzero(slab != exterior) for slab in slabs)
        return int(count) / math.prod(shape_of(window))

    def fingerprint(self) -> str:
        """It differs between any two images whose flows might."""
        values = self._values or Values.of(Volume.of(self.voxels), None)
        return repr((values.digest(), self.shape, self.voxel_size.tolist(), self.segmentation))

    @property
    def _window(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + n) for at, n in zip(self.corner, self.shape, strict=True))

    @cached_property
    def voxels(self) -> Array:
        """Whether each voxel is inside."""
        return self.layers(0, range(self.shape[0]))

    @property
    def is_grey(self) -> bool:
        return self.segmentation.surface is not None

    def layers(self, axis: int, layers: range) -> Array:
        """Whether each voxel of these layers is inside. Beyond the ends, the image repeats."""
        if self._values is None or "voxels" in vars(self):
            return layers_of(self.voxels.__getitem__, self.shape, axis, layers)
        return self.segmentation.inside(self._values.layers(axis, layers))

    def permeabilities(self, axis: int, layers: range) -> Array:
        """If there is a porous phase: its K in each voxel of these layers, and zero elsewhere."""
        assert self._values is not None
        return self.segmentation.permeabilities(self._values.layers(axis, layers))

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
        if self.is_grey and self._values is not None:
            field = self.segmentation.field(self._values.layers(axis, span))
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
        if self.porous:
            raise InputError(
                "Only a PoreSpace of the whole image, with Q1/Q1, takes a porous phase. Leave out "
                "--element or box=, or count that phase as solid or as pore."
            )
        if self.is_grey:
            field = self.field(0, range(self.shape[0]), wraps.tolist())
            field /= np.abs(field[_beside_boundary(field < 0)]).max()
            field = _padded(field.clip(-1, 1), mirrors, wraps, 1)
        else:
            field = recovered(_padded(self.voxels, mirrors, wraps, False), [False] * len(wraps))
        return Isosurface(field, self.voxel_size, mirrors, wraps, self.name)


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
