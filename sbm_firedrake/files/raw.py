"""Voxels as plain bytes, one after another."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.checks import whole_number
from ..runtime.errors import InputError
from .entries import Entry
from .faults import truncated
from .sources import BLOCK, Source, gunzipped
from .volume import Array, Frame, Scale, Volume, Window, shape_of

SUFFIXES = (".raw", ".raw.gz")
_ALIASES = {"8bit": "uint8", "16bit": "uint16", "uchar": "uint8"}
#: These mean one width to NumPy, and another to the tools that write scans.
_UNCLEAR = ("int", "uint", "float", "long", "ulong", "u8", "i8")


@dataclass(frozen=True)
class Raw:
    source: Source
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> Array:
        array = np.empty(shape_of(window), self.dtype.newbyteorder("="))
        self._fill(array, self.offset, window, self.shape)
        return array

    def _fill(self, array: Array, offset: int, window: Window, shape: tuple[int, ...]) -> None:
        """Read whole layers if they are small, and otherwise only the rows that are wanted."""
        stride = math.prod(shape[1:]) * self.dtype.itemsize
        offset += window[0].start * stride
        if stride > 1 << 15:
            for index, layer in enumerate(array):
                self._fill(layer, offset + index * stride, window[1:], shape[1:])
            return
        for index in range(0, len(array), BLOCK // stride):
            layers = array[index : index + BLOCK // stride]
            data = self.source.read(offset + index * stride, len(layers) * stride)
            if len(data) < len(layers) * stride:
                raise truncated("its voxels stop short")
            values = np.frombuffer(data, np.uint8 if self.dtype.kind == "b" else self.dtype)
            layers[...] = values.reshape(-1, *shape[1:])[:, *window[1:]]


def as_shape(shape: Any) -> tuple[int, ...]:
    lengths = np.ravel(shape).tolist()
    if len(lengths) not in (2, 3):
        raise InputError(f"The shape is {shape!r}. Give NX NY or NX NY NZ (shape= or --shape).")
    return tuple(whole_number(length, "length in shape= or --shape") for length in lengths)


def as_dtype(name: Any) -> np.dtype:
    # A single letter is a code whose case matters: B is unsigned, and b is not.
    is_word = isinstance(name, str) and len(name.strip("<>=| ")) > 1
    word = name.strip().lower().replace("-", "") if is_word else None
    try:
        dtype = np.dtype(_ALIASES.get(word, word) if word else name)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf" or word in _UNCLEAR:
        raise InputError(
            f"The type {name!r} is unknown, or does not say its width. Give one such as uint8, "
            "uint16, float32, or '>u2' for big-endian (dtype= or --dtype)."
        )
    return dtype


def bytes_of(entry: Entry, expected: int | None = None) -> Source:
    source = entry.source()
    return gunzipped(source, expected) if entry.suffix.endswith(".gz") else source


def open_raw(entry: Entry, shape: tuple[int, ...] | None, dtype: np.dtype) -> Volume:
    """`shape` is (NX, NY[, NZ]), and x varies fastest."""
    needed = math.prod(shape) * dtype.itemsize if shape else None
    source = bytes_of(entry, needed)
    if shape and source.size == needed:
        return Volume.over(Raw(source, 0, shape[::-1], dtype), transposed=True)
    has = f"It has {source.size:,} bytes" + " when unpacked" * entry.suffix.endswith(".gz")
    cause = f"but {_times(shape)} of {dtype} takes {needed:,}" if shape else "and no header"
    raise InputError(
        f"{has}, {cause}. {_fits(source.size, shape, dtype, entry.name)}If it is whole, give its "
        "shape (shape= or --shape NX NY NZ) and its type (dtype= or --dtype)."
    )


def described(
    source: Source,
    skip: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    scale: Scale | None,
    frame: Frame | None = None,
) -> Volume:
    """The `checked` voxels, with a scale that starts with x."""
    scale = scale and scale._replace(spacing=scale.spacing[::-1])
    return Volume.over(checked(source, skip, shape, dtype), scale, transposed=True, frame=frame)


def checked(source: Source, skip: int, shape: tuple[int, ...], dtype: np.dtype) -> Raw:
    """The voxels that a header describes, x first. If `skip` is -1, they end the data."""
    needed = math.prod(shape) * dtype.itemsize
    offset = max(0, source.size - needed) if skip == -1 else skip
    extra = source.size - offset - needed
    # An editor may have ended the file with a line break.
    if extra and not (0 < extra <= 2 and source.read(offset + needed, 2) in (b"\n", b"\r\n")):
        raise InputError(
            f"It is truncated, or its header is wrong: {_times(shape)} of {dtype} takes "
            f"{needed:,} bytes, but the data has {needed + extra:,}. "
            f"{_fits(needed + extra, shape, dtype, '')}Correct the header, or copy the data again."
        )
    return Raw(source, offset, shape[::-1], dtype)


def _times(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _fits(size: int, shape: tuple[int, ...] | None, dtype: np.dtype, name: str) -> str:
    """A sentence with the likeliest shapes and types that take `size` bytes."""
    types = {np.dtype(t).itemsize: np.dtype(t) for t in ("u1", "u2", "f4", "f8", dtype)}
    found = []
    for width, kind in types.items():
        for fit in _shapes(size // width, shape) if 0 < size < 2**44 and size % width == 0 else ():
            is_near = shape is not None and fit[:2] == shape[:2] and kind == dtype
            is_named = set(map(str, fit)) <= set(re.findall(r"\d+", name))
            oddness = max(fit) / min(fit) * (1 if kind == dtype else 1.5) * (4 - len(fit))
            found.append((fit != shape, not is_near, not is_named, oddness, fit, str(kind)))
    listed = ", ".join(f"{_times(fit)} of {kind}" for *_, fit, kind in sorted(found)[:5])
    return f"These would fit: {listed}. " if found else ""


def _shapes(count: int, near: tuple[int, ...] | None) -> set[tuple[int, ...]]:
    """Shapes of `count` voxels: those with square slices, the squarest, and those like `near`."""
    sides = np.arange(2, math.isqrt(count) + 1)
    sides = sides[count % sides == 0].tolist()
    shapes: set[tuple[int, ...]] = {(n, n, count // n**2) for n in sides if count % n**2 == 0}
    shapes |= {(n, count // n) for n in sides[-1:]}
    boxes = [(a, b, count // (a * b)) for a in sides for b in sides if count % (a * b) == 0]
    shapes |= set(sorted(boxes, key=lambda box: max(box) / min(box))[:1])
    if near and count % (near[0] * near[1]) == 0:
        shapes.add((*near[:2], count // (near[0] * near[1])))
    return {shape[:2] if shape[2:] == (1,) else shape for shape in shapes}
