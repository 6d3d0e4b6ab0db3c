"""STL, text or binary, through trimesh."""

import io
import re

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .faults import check_size, truncated
from .polygons import Triangles
from .text import UTF16, as_ascii
from .volume import Array


def read_stl(file: io.BufferedReader, size: int, limit: int) -> Triangles:
    head = file.read(4096)
    # A binary header may start with "solid" too, but only binary data holds zero bytes.
    is_text = head.startswith(UTF16) or b"\0" not in head
    declared = int.from_bytes(head[80:84], "little")
    # A text file does not say, but none spends 600 bytes on a triangle.
    check_size(
        size // 600 if is_text else min(declared or size, (size - 84) // 50), limit, "triangles"
    )
    data = head + file.read()
    solids = _solids(data) if is_text else ()
    data, count = (_plain_text if is_text else _plain_binary)(data)
    trimesh = optional_module("trimesh", "surfaces")
    with np.errstate(all="ignore"):  # Normals may be NaN.
        mesh = trimesh.load_mesh(io.BytesIO(data), file_type="stl", process=False)
    if len(mesh.faces) != count:
        raise ValueError(f"{len(mesh.faces):,} of its {count:,} triangles can be read")
    return Triangles(np.asarray(mesh.vertices), np.asarray(mesh.faces), *solids)


def _solids(data: bytes) -> tuple[tuple[str, ...], Array]:
    """The names of a text file's solids, and the solid of each triangle."""
    _, *sections = re.split(rb"(?im)^ *(?:end)?solid\b(.*)", as_ascii(data))
    counts = [body.lower().count(b"vertex") // 3 for body in sections[1::2]]
    return tuple(name.decode() for name in sections[::2]), np.repeat(range(len(counts)), counts)


def _plain_binary(data: bytes) -> tuple[bytes, int]:
    """Without padding, and with the count that some writers leave at zero."""
    count = int.from_bytes(data[80:84], "little") or max(0, len(data) - 84) // 50
    end = 84 + 50 * count
    if len(data) < end or len(data[end:].strip(b"\0\x1a \r\n")) >= (50 if any(data[80:84]) else 1):
        raise InputError(
            f"It is truncated, or not an STL file: its {count:,} triangles take {end:,} bytes, "
            f"but it has {len(data):,}. Copy or export it again."
        )
    return bytes(80) + count.to_bytes(4, "little") + data[84:end], count


def _plain_text(data: bytes) -> tuple[bytes, int]:
    """One solid, with no names that could pass for keywords, and no normals to misread."""
    data = re.sub(rb"(?im)^ *((?:end)?solid)\b.*", rb"\1", as_ascii(data)).lower().strip()
    if not data.startswith(b"solid"):
        raise InputError('It is not an STL file: it is text, but does not start with "solid".')
    if re.search(rb"solid|facet|vertex", data.rpartition(b"endsolid")[2]):
        raise truncated('its last solid has no "endsolid"')
    data = re.sub(rb"facet +normal[^\nov]*", b"facet normal 0 0 0\n", data)
    if comma := re.search(rb"vertex[^\n,]*,.*", data):
        raise InputError(f"It has the line {comma[0].decode()!r}. Export it with decimal points.")
    return data, -(-data.count(b"vertex") // 3)
