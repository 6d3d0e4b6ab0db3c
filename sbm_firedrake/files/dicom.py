"""DICOM, through pydicom: one series with a file for each slice, or one file of many frames."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .entries import Entry
from .faults import blaming, check_size, truncated
from .sources import as_file
from .volume import Array, Frame, Scale, Volume, Window, check_square, shape_of

SUFFIXES = (".dcm", ".dicom", ".ima")


class _Slice(NamedTuple):
    entry: Entry
    frame: int
    number: int
    position: Array | None
    slope: float
    intercept: float


@dataclass(frozen=True)
class _Series:
    slices: list[_Slice]
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> Array:
        pixels = optional_module("pydicom.pixels", "medical")
        array = np.empty(shape_of(window), self.dtype)
        for layer, one in zip(array, self.slices[window[0]], strict=True):
            with blaming(one.entry.name), warnings.catch_warnings(action="ignore"):
                try:
                    plane = pixels.pixel_array(as_file(one.entry.source()), index=one.frame)
                except (RuntimeError, NotImplementedError) as error:
                    raise InputError(
                        "pydicom cannot decode its compression. Install python-gdcm, or save "
                        "it uncompressed."
                    ) from error
            layer[...] = plane[window[1:]] * one.slope + one.intercept
        return array


def is_dicom(entry: Entry) -> bool:
    """Scanners often give no extension, or a number for one."""
    return entry.name.upper() != "DICOMDIR" and entry.source().read(128, 4) == b"DICM"


def open_dicom(entry: Entry, limit: int) -> Volume:
    return open_series([entry], limit)


def open_series(entries: list[Entry], limit: int) -> Volume:
    with warnings.catch_warnings(action="ignore"):
        headers = [(entry, header) for entry in entries if (header := _header(entry, limit))]
        if not headers:
            raise InputError("It holds no DICOM pictures. Give the folder of one series.")
        if len({_kind(header) for _, header in headers}) > 1:
            raise InputError(
                "Its DICOM files are of more than one series, size or direction. Keep each series "
                "in a folder of its own."
            )
        slices = [one for entry, header in headers for one in _slices(entry, header)]
        first = headers[0][1]
        axes = np.reshape(_value(first, "ImageOrientationPatient", [1, 0, 0, 0, 1, 0]), (2, 3))
        pixel = [float(side) for side in _value(first, "PixelSpacing", [math.nan] * 2)]
        apart = _value(first, "SpacingBetweenSlices", _value(first, "SliceThickness", math.nan))
    down, across = axes.astype(float)[::-1]
    slices, step = _in_order(slices, np.cross(across, down), abs(float(apart)))
    check_square(np.array([step, down, across]))
    sides = (float(f"{np.linalg.norm(step):.7g}"), *pixel)
    # A writer that knows no size gives 1 mm.
    scale = Scale(sides, None if set(pixel) == {1} else 1e-3, "its DICOM tags")
    steps = np.array([step, pixel[0] * down, pixel[1] * across])
    origin = np.zeros(3) if slices[0].position is None else slices[0].position
    is_whole = all(one.slope % 1 == one.intercept % 1 == 0 for one in slices)
    dtype = np.dtype(np.int32 if is_whole and first.BitsAllocated <= 16 else np.float64)
    store = _Series(slices, (len(slices), first.Rows, first.Columns), dtype)
    frame = Frame(origin, steps) if np.isfinite(steps).all() else None
    return Volume.over(store, scale, transposed=True, frame=frame)


def _header(entry: Entry, limit: int) -> Any:
    """None for a report, or any other file with no picture."""
    pydicom, source = optional_module("pydicom", "medical"), entry.source()
    with blaming(entry.name):
        header = pydicom.dcmread(as_file(source), stop_before_pixels=True)
        if "Rows" not in header:
            kind = header.file_meta.MediaStorageSOPClassUID
            if "Image" in kind.name or not header:
                raise truncated("it has no picture")
            return None
        if header.get("SamplesPerPixel", 1) != 1:
            raise InputError("It is in colour. Give the scan's own grey slices.")
        count = header.Rows * header.Columns * _frames(header)
        check_size(count, limit, "voxels")
        syntax = header.file_meta.TransferSyntaxUID
        if syntax.is_deflated:
            raise InputError("It is deflated as a whole. Save it uncompressed.")
        needed = _frames(header) if syntax.is_compressed else count * header.BitsAllocated // 8
        if source.size < needed:
            raise truncated(f"it has {source.size:,} of at least {needed:,} bytes")
    return header


def _frames(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _kind(header: Any) -> tuple[Any, ...]:
    grid = [*_value(header, "ImageOrientationPatient", ()), *_value(header, "PixelSpacing", ())]
    return header.get("SeriesInstanceUID"), header.Rows, header.Columns, *np.round(grid, 4)


def _value(header: Any, keyword: str, default: Any, frame: int = 0) -> Any:
    """A file of many frames keeps these in groups, for each frame or for all."""
    groups = [
        *header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *header.get("SharedFunctionalGroupsSequence", []),
    ]
    items = [item for group in groups for part in group if part.VR == "SQ" for item in part.value]
    values = (item.get(keyword) for item in (*items, header))
    return next((value for value in values if value not in (None, "")), default)


def _slices(entry: Entry, header: Any) -> list[_Slice]:
    slices, count = [], _frames(header)
    is_placed = count == 1 or "PerFrameFunctionalGroupsSequence" in header
    for frame in range(count):
        position = _value(header, "ImagePositionPatient", None, frame) if is_placed else None
        number = int(header.get("InstanceNumber") or 0) * count + frame
        slope = float(_value(header, "RescaleSlope", 1, frame))
        intercept = float(_value(header, "RescaleIntercept", 0, frame))
        position = None if position is None else np.array(position, dtype=float)
        slices.append(_Slice(entry, frame, number, position, slope, intercept))
    return slices


def _in_order(slices: list[_Slice], normal: Array, apart: float) -> tuple[list[_Slice], Array]:
    """The slices by their positions, or else their numbers, and the step from one to the next."""
    positions = np.array([one.position for one in slices if one.position is not None])
    is_placed = len(positions) == len(slices) and np.ptp(positions @ normal) > 0
    heights = positions @ normal if is_placed else np.array([one.number for one in slices])
    order = np.argsort(heights)
    slices, gaps = [slices[index] for index in order], np.diff(heights[order])
    usual = np.median(gaps) if len(gaps) else 0
    # Positions are often rounded to a few decimals.
    for index in np.flatnonzero((np.abs(gaps - usual) > 0.25 * usual) | (gaps == 0))[:1]:
        raise InputError(
            f"Its slices are not evenly spaced between {slices[index].entry.name} and "
            f"{slices[index + 1].entry.name}: one is missing, or is there twice. Copy it again."
        )
    if is_placed:
        return slices, (positions[order[-1]] - positions[order[0]]) / len(gaps)
    return slices, apart * normal
