"""TIFF stacks, through tifffile. Values are as stored, whatever a palette or a tag would show."""

import logging
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .colours import in_grey
from .entries import Entry
from .faults import check_size, truncated
from .raw import Raw
from .sources import Source, as_file
from .tiff_scale import tiff_frame, tiff_scale, with_depth
from .volume import Array, Loaded, Store, Volume, Window, shape_of

SUFFIXES = (".tif", ".tiff")
#: More channels or samples than this are slices under another name.
MOST_COLOURS = 4


class Tiff:
    """Slices, rows, columns and any colours. A slice is decoded when it is wanted."""

    def __init__(self, entry: Entry, limit: int) -> None:
        self._entry, self._limit, source = entry, limit, entry.source()
        with _heeding_the_log(), _opened(entry, source) as tiff:
            series = _main_series(tiff)
            if series[0].kind != "imagej":
                _check_last_page(tiff, source)
            first = series[0].keyframe
            self.is_picture = len(series) == 1 and set(series[0].axes) <= set("YXS")
            self.scale, self.frame = tiff_scale(tiff, first), tiff_frame(first)
            self.dtype = np.result_type(*(one.dtype for one in series))
            self.direct = _direct_store(series, source, limit)
            self._slices = [] if self.direct else _slices(series)
            images = (tiff.imagej_metadata or {}).get("images", 0)
        samples = (first.samplesperpixel,) * (first.samplesperpixel > 1)
        shape = (len(self._slices), first.imagelength, first.imagewidth, *samples)
        self.shape: tuple[int, ...] = self.direct.shape if self.direct else shape
        if not self.direct:
            check_size(math.prod(shape[1:3]), limit, "voxels")
        if (found := sum(map(len, self._slices)) or self.shape[0]) < images and not samples:
            raise truncated(f"it has {found:,} of its {images:,} slices")

    def __reduce__(self) -> tuple[Any, ...]:
        return Tiff, (self._entry, self._limit)

    def read(self, window: Window) -> Array:
        if self.direct:
            return self.direct.read(window)
        array = np.empty(shape_of(window), self.dtype)
        with _heeding_the_log():
            for index, channels in enumerate(self._slices[window[0]]):
                first, *others = (_decoded(page)[window[1:]] for page in channels)
                if not all(np.array_equal(first, other) for other in others):
                    raise InputError(
                        f"Its {len(channels)} channels differ. Save the one that holds the solid, "
                        "or if they are slices, save them as slices."
                    )
                array[index] = first
        return array


def open_tiff(entry: Entry, limit: int) -> Volume:
    tiff = Tiff(entry, limit)
    store, scale = in_grey(tiff.direct or tiff, limit), with_depth(tiff.scale, tiff.shape[0])
    volume = Volume.over(store, scale, frame=tiff.frame if len(store.shape) == 3 else None)
    return replace(volume, dropped_axes=()) if tiff.is_picture else volume


def _opened(entry: Entry, source: Source) -> Any:
    # Only from a path does tifffile find the other files of an OME set.
    file = as_file(source) if entry.archive else entry.path
    # Left to itself, it looks at a few pages, and takes the rest to be like them.
    return optional_module("tifffile", "images").TiffFile(file, is_uniform=False)


@contextmanager
def _heeding_the_log() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns those before the break."""
    logger, problems = logging.getLogger("tifffile"), []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            problems.append(record.getMessage())
        return False

    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if problems:
        raise ValueError(problems[0])


def _main_series(tiff: Any) -> list[Any]:
    """The runs of pages that make up the volume, without any thumbnail before or after them."""

    def plane(one: Any) -> tuple[int, ...]:
        return one.keyframe.imagelength, one.keyframe.imagewidth, one.keyframe.samplesperpixel

    # tifffile takes any pages of half the size for the levels of a pyramid.
    series = [level for one in tiff.series for level in one.levels]
    series = [s for s in series if not (s.keyframe.is_reduced or s.keyframe.is_mask)] or series
    size = plane(max(series, key=lambda one: math.prod(plane(one)[:2])))
    main = [one for one in series if plane(one) == size]
    starts = [page.offset for one in main for page in one if page] if main != series else []
    for other in (one for one in series if one not in main):
        is_small = all(2 * a <= b + 1 for a, b in zip(plane(other)[:2], size[:2], strict=True))
        if not is_small or min(starts) < other.keyframe.offset < max(starts):
            raise InputError(
                f"Its pages differ in size: some have {size} rows, columns and colours, and some "
                f"{plane(other)}. Save the stack with slices of one size."
            )
    if main[0].kind == "ome" and len(main) > 1 and len(main[0]) > 1:
        raise InputError(f"It holds {len(main)} separate images. Save one on its own.")
    return main


def _check_last_page(tiff: Any, source: Source) -> None:
    """Each page points to the next, and the last to zero."""
    width, end = tiff.tiff.offsetsize, tiff.pages.next_page_offset
    if end is None or source.read(end, width) != bytes(width):
        raise truncated(f"its chain of pages breaks off after {len(tiff.pages):,}")


def _channels(series: Any) -> int:
    """How many pages there are to a slice. tifffile itself labels a plain stack as channels."""
    lengths = zip(series.axes, series.shape, strict=True)
    stacked = [(axis, length) for axis, length in lengths if axis not in "YXS" and length > 1]
    channels = dict(stacked).get("C", 1)
    channels = 1 if len(stacked) == 1 and channels > MOST_COLOURS else channels
    if len(stacked) - (channels > 1) > 1:
        raise InputError(
            f"It has shape {series.shape}, with axes {series.axes}. Save one 2D or 3D image."
        )
    return channels


def _direct_store(series: list[Any], source: Source, limit: int) -> Store | None:
    """The voxels, if they are plain bytes in one run, or do not come a slice to a page."""
    one, page = series[0], series[0].keyframe
    if len(series) > 1 or one.is_multifile:
        return None
    if page.imagedepth > 1 or page.samplesperpixel > MOST_COLOURS:
        check_size(one.size, limit, "voxels")
        _check_whole(list(one))
        array = np.squeeze(one.asarray())
        return Loaded(np.moveaxis(array, one.axes.index("S"), -1) if array.ndim == 4 else array)
    if one.kind == "shaped" and one.axes == "SYX" and page.samplesperpixel >= 3:
        _check_not_slices(one, limit)
    is_planar = page.samplesperpixel > 1 and page.axes[0] == "S"
    if one.dataoffset is None or is_planar or one.transform or _channels(one) > 1:
        return None
    dtype = np.dtype(one.parent.byteorder + one.dtype.char)
    if source.size < (needed := one.dataoffset + one.size * dtype.itemsize):
        raise truncated(f"it has {source.size:,} of its {needed:,} bytes")
    return Raw(source, one.dataoffset, (one.size // page.size, *page.shape), dtype)


def _check_not_slices(series: Any, limit: int) -> None:
    """Unless it is told otherwise, tifffile saves three or four slices as planes of colour."""
    check_size(series.size // series.shape[0], limit, "voxels")
    if "axes" in series.parent.shaped_metadata[0]:
        return
    planes = series.asarray()
    is_opaque = len(planes) == 3 or planes[3].min() == planes[3].max() != 0
    if (planes[1:] != planes[0]).any() and not (is_opaque and (planes[1:3] == planes[0]).all()):
        raise InputError(
            f"It is not clear whether its {len(planes)} planes are slices or colours. Save slices "
            "with photometric='minisblack', or colours with the colour axis last."
        )


def _slices(series: list[Any]) -> list[list[Any]]:
    """For each slice, its page in each channel."""
    slices = []
    for one in series:
        pages, channels = list(one), _channels(one)
        _check_whole(pages)
        if (count := one.size // one.keyframe.size) != len(pages) or one.keyframe.imagedepth > 1:
            raise InputError(
                f"Its {count:,} planes do not have a page each. Save it again as a plain stack."
            )
        is_channel_first = channels > 1 and one.axes[0] == "C"
        order = np.arange(count).reshape((-1, channels), order="F" if is_channel_first else "C")
        slices += [[pages[index] for index in row] for row in order]
    # tifffile groups pages by their compression, which takes them out of order.
    return sorted(slices, key=lambda pages: pages[0].treeindex) if len(series) > 1 else slices


def _check_whole(pages: list[Any]) -> None:
    if missing := sum(page is None or not any(page.databytecounts) for page in pages):
        raise InputError(
            f"{missing:,} of its {len(pages):,} planes are missing. Copy it again, with any files "
            "that belong to it."
        )
    for page in pages:
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        if end > page.parent.filehandle.size:
            raise truncated(f"it has {page.parent.filehandle.size:,} of at least {end:,} bytes")


def _decoded(page: Any) -> Array:
    """Rows, columns and any colours."""
    if page.keyframe.compression != 1:
        try:
            page.keyframe.decode(None, 0)
        except ValueError:
            optional_module("imagecodecs", "images")
            raise
    with closing(page.parent.filehandle) as handle:
        handle.open()
        planes = page.asarray(squeeze=False)[:, 0]
    array = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    return array[..., 0] if array.shape[-1] == 1 else array
