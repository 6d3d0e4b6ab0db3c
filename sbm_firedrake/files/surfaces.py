"""Read a surface of any format."""

import codecs
import io
import os
import re
from pathlib import Path

import numpy as np

from ..errors import InputError, optional_module
from .faults import FilePath, blaming, check_size
from .volume import Array

SUFFIXES = (".stl", ".obj", ".ply")


def read_triangles(path: FilePath, limit: int) -> tuple[Array, Array]:
    """The vertices, and the triangles as rows of vertex numbers."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Unknown kind of file. Give one that ends in {', '.join(SUFFIXES)}.")
    with blaming(path), open(path, "rb") as file:
        if not file.peek(1):
            raise InputError("It is empty, so it has no triangles. Save it again.")
        trimesh = optional_module("trimesh", "surfaces")
        head, size = file.read(4096), os.fstat(file.fileno()).st_size
        declared = _declared_triangles(suffix, head, size)
        # A text file does not say, but none spends 600 bytes on a triangle.
        check_size(size // 600 if declared is None else declared, limit, "triangles")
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
    check_size(len(triangles), limit, "triangles")
    return vertices, triangles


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
