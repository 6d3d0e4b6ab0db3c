"""PNG, BMP and JPEG, through Pillow. The frames of an animated PNG are slices."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .colours import in_grey
from .entries import Entry
from .faults import check_size
from .sources import as_file
from .volume import Array, Frame, Loaded, Volume, Window, everything, loaded

_PLUGINS = {".png": "Png", ".bmp": "Bmp", ".jpg": "Jpeg", ".jpeg": "Jpeg"}
SUFFIXES = tuple(_PLUGINS)


class Picture:
    """Frames, rows, columns and any colours. Only the header is read until voxels are wanted."""

    scale = None  # The resolution of a picture is that of a screen or a printer.

    def __init__(self, entry: Entry, limit: int) -> None:
        self._entry = entry
        picture = self._open()
        # An animation may start with a cover, which is no frame of it.
        first = int(getattr(picture, "default_image", False))
        self._frames = range(first, getattr(picture, "n_frames", 1))
        shape = (len(self._frames), picture.height, picture.width)
        check_size(math.prod(shape), limit, "voxels")
        pixel = _pixels(optional_module("PIL.Image", "images").new(picture.mode, (1, 1)))
        self.shape, self.dtype = shape + pixel.shape[2:], pixel.dtype
        # VTK's readers count the rows from the bottom.
        self.frame = Frame.upright([1, 1, 1]).flipped(1, picture.height)

    def read(self, window: Window) -> Array:
        array, picture, durations = np.empty(self.shape, self.dtype), self._open(), set()
        for index, frame in enumerate(self._frames):
            picture.seek(frame)
            array[index] = _pixels(picture)
            durations.add(picture.info.get("duration"))
        if len(durations) > 1:
            raise InputError(
                "Its frames last for different times, so equal slices may have been merged. Save "
                "it as a TIFF stack."
            )
        return array[window]

    def _open(self) -> Any:
        # The plugin's class, unlike Image.open, leaves the limit on size to us.
        kind = _PLUGINS[self._entry.suffix]
        plugin = optional_module(f"PIL.{kind}ImagePlugin", "images")
        return getattr(plugin, f"{kind}ImageFile")(as_file(self._entry.source()))


def _pixels(picture: Any) -> Array:
    with warnings.catch_warnings(action="ignore"):
        is_coded = picture.mode in ("P", "PA", "LA", "CMYK")
        return np.asarray(picture.convert("RGBA") if is_coded else picture)


def open_picture(entry: Entry, limit: int) -> Volume:
    picture = Picture(entry, limit)
    colours = Loaded(picture.read(everything(picture.shape)))
    volume = Volume.over(loaded(in_grey(colours, limit), limit), frame=picture.frame)
    return replace(volume, dropped_axes=()) if picture.shape[0] == 1 else volume
