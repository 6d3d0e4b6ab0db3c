"""Read a surface of any format."""

import os
from pathlib import Path

from ..runtime.errors import InputError
from .faults import MAX_TRIANGLES, FilePath, blaming, check_size
from .obj import read_obj
from .ply import read_ply
from .stl import read_stl
from .volume import Array

_READERS = {".stl": read_stl, ".obj": read_obj, ".ply": read_ply}


def read_triangles(path: FilePath, limit: int = MAX_TRIANGLES) -> tuple[Array, Array]:
    """The vertices, and the triangles as rows of vertex numbers."""
    with blaming(path):
        if not (reader := _READERS.get(Path(path).suffix.lower())):
            raise InputError(f"Unknown kind of file. Give one that ends in {', '.join(_READERS)}.")
        with open(path, "rb") as file:
            if not file.peek(1):
                raise InputError("It is empty, so it has no triangles. Save it again.")
            vertices, triangles = reader(file, os.fstat(file.fileno()).st_size, limit)
        if not len(triangles):
            raise InputError("It has no triangles. Export the surface again.")
        check_size(len(triangles), limit, "triangles")
        return vertices, triangles
