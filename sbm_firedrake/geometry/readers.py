"""Read surfaces and images, as people save them. Sizes are checked before the data is loaded."""

import codecs
import io
import logging
import math
import os
import re
import textwrap
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..errors import InputError, optional_module
from .shape import Array

MAX_TRIANGLES = 20_000_000
MAX_VOXELS = 1_200_000_000
SURFACE_SUFFIXES = (".stl", ".obj", ".ply")
IMAGE_SUFFIXES = (".npy", ".npz", ".tif", ".tiff", ".png")

FilePath = str | os.PathLike[str]


@contextmanager
def naming_the_file(path: FilePath) -> Iterator[None]:
    """Start the message of any InputError with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_triangles(path: FilePath, limit: int) -> tuple[Array, Array]:
    """The vertices, and the triangles as rows of vertex numbers."""
    with _opened(path, SURFACE_SUFFIXES) as (file, suffix):
        trimesh = optional_module("trimesh", "surfaces")
        head, size = file.read(4096), os.fstat(file.fileno()).st_size
        declared = _declared_triangles(suffix, head, size)
        # A text file does not say, but none spends 600 bytes on a triangle.
        _check_size(size // 600 if declared is None else declared, limit, "triangles")
        data = head + file.read()
        if declared is None:
            data = _plain_text(data, suffix)
        elif suffix == ".ply":
            data = _plain_ply(data)
        stream = io.BytesIO(data)
        mesh = trimesh.load_mesh(stream, file_type=suffix[1:], process=False, skip_materials=True)
        vertices, triangles = np.asarray(mesh.vertices), np.asarray(mesh.faces)
    if len(triangles) < (declared or 0):
        raise InputError(
            f"It is truncated: it has {len(triangles):,} of its {declared:,} triangles. "
            "Copy it again."
        )
    if not len(triangles):
        raise InputError("It has no triangles. Export the surface again.")
    _check_size(len(triangles), limit, "triangles")
    return vertices, triangles


def read_voxels(path: FilePath, limit: int) -> Array:
    """The array as it is stored, with colours turned to grey."""
    with _opened(path, IMAGE_SUFFIXES) as (file, suffix):
        if suffix == ".npy":
            return _numpy_array(file, limit)
        if suffix == ".npz":
            with zipfile.ZipFile(file) as archive:
                if len(names := archive.namelist()) != 1:
                    raise InputError(f"It holds {len(names)} arrays. Save the image on its own.")
                return _numpy_array(archive.open(names[0]), limit)  # type: ignore[arg-type]
        return _png(file, limit) if suffix == ".png" else _tiff(file, limit)


@contextmanager
def _opened(path: FilePath, suffixes: tuple[str, ...]) -> Iterator[tuple[io.BufferedReader, str]]:
    """Open the file, and report whatever a library raises as a fault of the file."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"Unknown kind of file. Give one that ends in {', '.join(suffixes)}.")
    try:
        file = open(path, "rb")
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from error
    with file:
        if not file.peek(1):
            what = "triangles" if suffixes is SURFACE_SUFFIXES else "voxels"
            raise InputError(f"It is empty, so it has no {what}. Save it again.")
        try:
            yield file, suffix
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = textwrap.shorten(str(error), 120) or type(error).__name__
            raise InputError(
                f"It is truncated, damaged, or not a {suffix} file ({cause}). Save it again."
            ) from error


def _check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"It has at least {count:,} {what}, and the limit is {limit:,}. Use fewer, or raise "
            f"max_{what} (--max-{what})."
        )


def _declared_triangles(suffix: str, head: bytes, size: int) -> int | None:
    """The count in the header of a PLY or a binary STL file. None for the text formats."""
    if suffix == ".ply":
        match = re.search(rb"element\s+face\s+(\d+)", head.replace(b"\0", b""))
        return int(match[1]) if match else 0
    utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # A binary header may start with "solid" too, but only binary data holds zero bytes.
    if suffix == ".obj" or utf16 or b"\0" not in head:
        return None
    count = int.from_bytes(head[80:84], "little")
    if size != 84 + 50 * count:
        raise InputError(
            f"It is truncated, or not an STL file: it declares {count:,} triangles, which take "
            f"{84 + 50 * count:,} bytes, but has {size:,}. Copy or export it again."
        )
    return count


def _as_ascii(data: bytes) -> bytes:
    """Text in any usual encoding, as ASCII with spaces and line feeds."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.translate(bytes(range(128)).replace(b"\t", b" ") + b"_" * 128)


def _plain_text(data: bytes, suffix: str) -> bytes:
    """With no names or comments that could pass for keywords."""
    data = _as_ascii(data)
    if suffix == ".obj":
        lines = re.findall(rb"(?m)^ *([vf] [^#\n]*)", data.replace(b"\\\n", b" "))
        return re.sub(rb"/\S*", b"", b"\n".join(line.rstrip() for line in lines)) + b"\n"
    data = re.sub(rb"(?im)^ *((?:end)?solid)\b.*", rb"\1", data).lower()
    if not data.lstrip().startswith(b"solid"):
        raise InputError('It is not an STL file: it is text, but does not start with "solid".')
    if b"vertex" in data.rpartition(b"endsolid")[2]:
        raise InputError('It is truncated: its last solid has no "endsolid". Copy it again.')
    return data


def _plain_ply(data: bytes) -> bytes:
    if b"format binary" not in data[:200]:
        data = _as_ascii(data)
    head, end, body = data.removeprefix(codecs.BOM_UTF8).partition(b"end_header")
    return re.sub(rb"(?m)^(comment|obj_info).*\n", b"", head) + end + body


def _numpy_array(file: io.BufferedReader, limit: int) -> Array:
    version = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.kind not in "biuf":
        raise InputError(
            f"It holds {dtype} values, and pickles are never loaded. Save an array of numbers."
        )
    _check_size(math.prod(shape), limit, "voxels")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _png(file: io.BufferedReader, limit: int) -> Array:
    # The plugin's class, unlike Image.open, leaves the limit on size to us.
    picture = optional_module("PIL.PngImagePlugin", "images").PngImageFile(file)
    _check_size(math.prod(picture.size), limit, "voxels")
    with warnings.catch_warnings(action="ignore"):
        array = np.asarray(
            picture.convert("RGBA") if picture.mode in ("P", "PA", "LA") else picture
        )
    return _grey(array) if array.ndim == 3 else array


def _tiff(file: io.BufferedReader, limit: int) -> Array:
    tifffile = optional_module("tifffile", "images")
    # tifffile only logs a broken chain of pages, and returns those before the break.
    logger, problems = logging.getLogger("tifffile"), []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            problems.append(record.getMessage())
        return False

    logger.addFilter(note)
    try:
        with tifffile.TiffFile(file) as tiff:
            series = [s for s in tiff.series if s.shape == tiff.series[0].shape]
            axes, shape = series[0].axes, series[0].shape
            colours = shape[axes.index("S")] if "S" in axes else 1
            _check_size(len(series) * math.prod(shape) // colours, limit, "voxels")
            array = np.stack([s.asarray() for s in series])
    finally:
        logger.removeFilter(note)
    if problems:
        raise ValueError(problems[0])
    return np.squeeze(_grey(np.moveaxis(array, 1 + axes.index("S"), -1)) if "S" in axes else array)


def _grey(array: Array) -> Array:
    """The brightness, or the opacity if that alone holds the picture. Only black becomes zero."""
    grey = array[..., 0]
    if array.shape[-1] >= 3 and (array[..., 1:3] != array[..., :1]).any():
        grey = array[..., :3] @ np.array([0.299, 0.587, 0.114], dtype=np.float32)
        grey = np.ceil(grey) if array.dtype.kind in "iu" else grey
    return array[..., 3] if array.shape[-1] == 4 and grey.min() == grey.max() else grey
