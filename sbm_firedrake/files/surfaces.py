"""Read a surface of any format."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError
from .faults import MAX_TRIANGLES, FilePath, blaming, check_size
from .obj import read_obj
from .ply import read_ply
from .polygons import Triangles
from .step import read_step
from .stl import read_stl
from .volume import Array
from .vtp import read_vtp

_READERS: dict[str, Callable[..., Any]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".vtp": read_vtp,
    ".step": read_step,
    ".stp": read_step,
}


def read_triangles(path: FilePath, limit: int = MAX_TRIANGLES) -> tuple[Array, Array]:
    """The vertices, and the triangles as rows of vertex numbers."""
    return read_surface(path, limit)[:2]


def read_surface(path: FilePath, limit: int = MAX_TRIANGLES) -> Triangles:
    with blaming(path):
        if not (reader := _READERS.get(Path(path).suffix.lower())):
            raise InputError(f"Unknown kind of file. Give one that ends in {', '.join(_READERS)}.")
        with open(path, "rb") as file:
            if not file.peek(1):
                raise InputError("It is empty, so it has no triangles. Save it again.")
            surface = Triangles(*reader(file, os.fstat(file.fileno()).st_size, limit))
        if not len(surface.triangles):
            raise InputError("It has no triangles. Export the surface again.")
        check_size(len(surface.triangles), limit, "triangles")
        return surface
