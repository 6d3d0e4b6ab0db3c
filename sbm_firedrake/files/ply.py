"""PLY, text or binary, through plyfile.

plyfile is GPL, but each permissive reader loses files that it reads. trimesh refuses binary faces
of mixed lengths, and meshio binary faces with colours. libigl crashes on mixed faces, and VTK on a
truncated file. VTK and miniply round to single precision, and miniply cuts concave faces wrongly.
"""

import codecs
import io
import re
import tempfile
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ..runtime.checks import optional_module
from .faults import check_size, truncated
from .polygons import triangulated
from .text import HEADER_BYTES, as_ascii
from .volume import Array

_LISTS = ("vertex_indices", "vertex_index")


def read_ply(file: io.BufferedReader, size: int, limit: int) -> tuple[Array, Array]:
    head = file.read(HEADER_BYTES)
    declared = re.search(rb"element\s+face\s+(\d+)", head.replace(b"\0", b""))
    check_size(int(declared[1]) if declared else 0, limit, "triangles")
    is_text = not re.search(rb"format\s+binary", head.partition(b"end_header")[0])
    data = _plain(head + file.read(), is_text)
    if not declared or not int(declared[1]):
        return np.empty((0, 3)), np.empty((0, 3), dtype=int)
    claims = re.findall(rb"(?m)^element\s+\S+\s+(\d+)", data[: data.index(b"end_header")])
    if (claimed := sum(map(int, claims))) > size:
        raise truncated(f"its header claims {claimed:,} elements, but it has {size:,} bytes")
    ply = _parsed(data, is_text)
    vertices = np.column_stack([ply["vertex"][axis] for axis in "xyz"]).astype(float)
    lists = [p.name for p in ply["face"].properties if hasattr(p, "len_dtype")]
    faces = ply["face"][next((name for name in _LISTS if name in lists), lists[0])]
    counts = np.full(len(faces), 3) if faces.ndim == 2 else np.array(list(map(len, faces)))
    corners = (faces.ravel() if faces.ndim == 2 else np.concatenate(faces)).astype(np.int64)
    if is_text and data[-1:].isdigit() and _may_be_cut(corners, counts, len(vertices)):
        raise truncated("its last number seems to be cut short")
    return vertices, triangulated(vertices, corners, counts)


def _plain(data: bytes, is_text: bool) -> bytes:
    """With an ASCII header, and no comments or blank lines."""
    data = as_ascii(data).replace(b"\x1a", b"") if is_text else data.removeprefix(codecs.BOM_UTF8)
    if not (end := re.search(rb"(?m)^ *end_header *\r?\n", data)):
        raise ValueError("its header has no end")
    lines = [line.strip() for line in as_ascii(data[: end.end()]).split(b"\n")]
    lines = [line for line in lines if line and not line.startswith((b"comment", b"obj_info"))]
    body = re.sub(rb"(?m)^ *\n", b"", data[end.end() :]) if is_text else data[end.end() :]
    return b"\n".join([lines[0].lower(), *lines[1:], body])


def _parsed(data: bytes, is_text: bool) -> Any:
    plyfile = optional_module("plyfile", "surfaces")
    # plyfile is a hundred times faster if it can map a file, and the faces are all triangles.
    if not is_text:
        with suppress(plyfile.PlyParseError, OSError), tempfile.TemporaryFile() as file:
            file.write(data)
            file.seek(0)
            return plyfile.PlyData.read(file, known_list_len={"face": dict.fromkeys(_LISTS, 3)})
    with warnings.catch_warnings(action="ignore"):
        stream = io.StringIO(data.decode()) if is_text else io.BytesIO(data)
        return plyfile.PlyData.read(stream, mmap=False)


def _may_be_cut(corners: Array, counts: Array, vertices: int) -> bool:
    """Whether the last index could have had another digit, and leaves its face with a free edge."""
    ends = np.cumsum(counts)
    following = np.roll(corners, -1)
    following[ends - 1] = corners[ends - counts]
    shared = [
        ((corners == a) & (following == b) | (corners == b) & (following == a)).sum() > 1
        for a, b in zip(corners[-2:], following[-2:], strict=True)
    ]
    is_repeated = corners[-1] in corners[-counts[-1] : -1]
    return 0 < 10 * corners[-1] < vertices and (is_repeated or not all(shared))
