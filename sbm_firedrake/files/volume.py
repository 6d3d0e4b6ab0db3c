"""An image whose voxels are read when they are needed, a window at a time."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..runtime.errors import InputError
from .faults import blaming, check_size

Array = NDArray[Any]
Window = tuple[slice, ...]


class Store(Protocol):
    """Voxels in the order of their file: the first axis is the slowest."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, window: Window) -> Array: ...


class Scale(NamedTuple):
    """The spacing along each axis, its unit in metres if that is known, and what gave them."""

    spacing: tuple[float, ...]
    unit: float | None
    source: str
    doubt: str = ""  # a warning for whoever uses it

    @classmethod
    def of(cls, sides: list[Any], units: list[Any], source: str) -> "Scale":
        """From sides that each have a unit in metres, or None."""
        if None in units:
            return cls(tuple(map(float, sides)), None, source)
        pairs = zip(sides, units, strict=True)
        spacing = tuple(float(side) * (unit / units[-1]) for side, unit in pairs)
        return cls(spacing, units[-1], source)


class Frame(NamedTuple):
    """Where a viewer shows the voxels: the centre of the first, and a step along each axis."""

    origin: Array
    steps: Array

    @classmethod
    def upright(cls, spacing: ArrayLike, origin: ArrayLike = 0) -> "Frame":
        """For a store whose last axis is x. Both arguments start with x."""
        sides, place = np.ravel(spacing).astype(float), np.ravel(origin).astype(float)
        steps = np.eye(len(sides), 3) * sides[:, None]
        return cls(np.append(place, [0, 0])[:3], steps[::-1])

    def flipped(self, axis: int, length: int) -> "Frame":
        """With the same voxels along this axis, last first."""
        steps = self.steps.copy()
        steps[axis] *= -1
        return Frame(self.origin - (length - 1) * steps[axis], steps)


def check_square(directions: Array) -> None:
    products = np.atleast_2d(directions @ directions.T)
    lengths = np.sqrt(np.diag(products))
    if (np.abs(np.triu(products, 1)) > 1e-3 * np.outer(lengths, lengths)).any():
        raise InputError("Its axes are not at right angles. Resample it on a grid whose axes are.")


@dataclass(frozen=True, eq=False)
class Loaded:
    array: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def read(self, window: Window) -> Array:
        return self.array[window]


class _Rescaled:
    def __init__(self, store: Store, slope: float, intercept: float) -> None:
        self._store, self._slope, self._intercept = store, slope, intercept
        self.shape, self.dtype = store.shape, np.result_type(store.dtype, np.float32)

    def read(self, window: Window) -> Array:
        return self._store.read(window).astype(self.dtype) * self._slope + self._intercept


def rescaled(store: Store, slope: float | None, intercept: float | None) -> Store:
    """The values that the stored ones stand for."""
    if slope in (None, 1) and not intercept:
        return store
    return _Rescaled(store, float(slope or 1), float(intercept or 0))


def everything(shape: tuple[int, ...]) -> Window:
    return tuple(slice(0, length) for length in shape)


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in window)


def loaded(store: Store, limit: int) -> Store:
    check_size(math.prod(store.shape), limit, "voxels")
    return Loaded(store.read(everything(store.shape)))


@dataclass(frozen=True, eq=False)
class Volume:
    """A 2D or 3D image with axes x, y and z, in memory or in a file."""

    _store: Store = field(repr=False)
    _axes: tuple[int, ...]  # the store's axis for each of ours
    _window: Window  # of the store
    _scale: Scale | None = None  # along the store's axes
    _frame: Frame | None = None  # likewise
    dropped_axes: tuple[int, ...] = ()  # those of length 1, as the file numbers its axes
    path: str | None = None
    pore: int | None = None  # the value of the pores, if the file says

    @classmethod
    def of(cls, array: ArrayLike) -> Self:
        """An array in memory, which is not copied."""
        array = np.asarray(array)
        is_fortran = array.flags.f_contiguous and not array.flags.c_contiguous
        return cls.over(Loaded(array.T if is_fortran else array), transposed=is_fortran)

    @classmethod
    def over(
        cls,
        store: Store,
        scale: Scale | None = None,
        *,
        transposed: bool = False,
        frame: Frame | None = None,
    ) -> Self:
        """The store's axes, last first if `transposed`, less any of length 1 beyond two."""
        shape, axes = store.shape, list(range(len(store.shape)))[:: -1 if transposed else 1]
        order, stated = list(axes), tuple(shape[axis] for axis in axes)
        while len(axes) > 2 and (flat := [axis for axis in axes if shape[axis] == 1]):
            axes.remove(flat[0])
        if len(axes) not in (2, 3) or 0 in shape or store.dtype.kind not in "biuf":
            raise InputError(
                f"The image has shape {stated} and type {store.dtype}. Give a 2D or 3D array of "
                "numbers that is not empty."
            )
        if scale and not all(0 < scale.spacing[axis] < math.inf for axis in axes):
            scale = None
        if frame and not np.linalg.norm(frame.steps[axes], axis=1).all():
            frame = None
        dropped = tuple(place for place, axis in enumerate(order) if axis not in axes)
        return cls(store, tuple(axes), everything(shape), scale, frame, dropped)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._window[axis].stop - self._window[axis].start for axis in self._axes)

    @property
    def dtype(self) -> np.dtype:
        return self.stored_dtype.newbyteorder("=")

    @property
    def stored_dtype(self) -> np.dtype:
        """With the byte order of the file."""
        return self._store.dtype

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The sides of a voxel as the file writes them, in whatever unit."""
        return tuple(self._scale.spacing[axis] for axis in self._axes) if self._scale else None

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """The sides of a voxel in metres, if the file gives a believable unit."""
        if not (self._scale and self._scale.unit and self.spacing):
            return None
        return tuple(float(f"{side * self._scale.unit:.12g}") for side in self.spacing)

    @property
    def size_source(self) -> str | None:
        """What gave the spacing, and anything assumed, as words to follow "from"."""
        return self._scale.source if self._scale else None

    @property
    def size_doubt(self) -> str:
        return self._scale.doubt if self._scale else ""

    @property
    def frame(self) -> Frame | None:
        """In the numbers of the file, whatever their unit. None if a viewer has no rule for it."""
        if self._frame is None:
            return None
        origin, steps = self._frame
        return Frame(
            origin + [part.start for part in self._window] @ steps, steps[list(self._axes)]
        )

    @property
    def slowest_axis(self) -> int:
        """Slabs along this axis are cheap to read."""
        return self._axes.index(min(self._axes))

    @property
    def is_streamed(self) -> bool:
        """False if all the voxels are in memory already."""
        return not isinstance(self._store, Loaded)

    def cropped(self, window: Window) -> Self:
        """The part within one slice for each axis. It keeps all its axes, and reads nothing."""
        if len(window) != len(self.shape):
            raise InputError(f"Give {len(self.shape)} ranges, one an axis, not {len(window)}.")
        within = list(self._window)
        for axis, part, length in zip(self._axes, window, self.shape, strict=True):
            start, stop = int(part.start or 0), int(length if part.stop is None else part.stop)
            if not 0 <= start <= stop <= length or part.step not in (None, 1):
                raise InputError(
                    f"The range {start}:{stop} is not a run of voxels within 0:{length}. Give one "
                    "that is."
                )
            within[axis] = slice(within[axis].start + start, within[axis].start + stop)
        return replace(self, _window=tuple(within))

    def read(self, window: Window | None = None) -> Array:
        """The voxels within one slice for each axis, or all. It may be a view: do not write."""
        if window is not None:
            return self.cropped(window).read()
        if 0 in self.shape:
            return np.empty(self.shape, self.dtype)
        with blaming(self.path):
            array = self._store.read(self._window)
        flat = [axis for axis in range(array.ndim) if axis not in self._axes]
        array = array.transpose([*self._axes, *flat]).reshape(self.shape)
        return array.astype(self.dtype, copy=False)
