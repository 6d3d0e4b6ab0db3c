"""Wavefront OBJ. trimesh misreads its relative indices and its concave faces, so NumPy reads it."""

import io
import re

import numpy as np

from ..runtime.errors import InputError
from .faults import check_size
from .polygons import triangulated
from .text import as_ascii
from .volume import Array


def read_obj(file: io.BufferedReader, size: int, limit: int) -> tuple[Array, Array]:
    # It does not say how many triangles it has, but none takes 600 bytes.
    check_size(size // 600, limit, "triangles")
    text = re.sub(rb"\\ *\n", b" ", as_ascii(file.read())).replace(b"\x1a", b"")
    lines = re.findall(rb"(?m)^ *([vf])(?: ([^#\n]*)|$)", text)
    is_face = np.array([kind == b"f" for kind, _ in lines], dtype=bool)
    points = [rest for kind, rest in lines if kind == b"v"]
    if not is_face.any() or not points:
        return np.empty((0, 3)), np.empty((0, 3), dtype=int)
    vertices = np.loadtxt([point.strip() or b"v" for point in points], usecols=(0, 1, 2), ndmin=2)
    faces = re.sub(rb"/\S*", b"", b"\n".join(rest for kind, rest in lines if kind == b"f"))
    counts = np.array([len(face.split()) for face in faces.split(b"\n")])
    corners = np.array(faces.split(), dtype=np.int64)
    if not corners.all():
        raise InputError("A face has the vertex 0, but OBJ counts from 1. Export it again.")
    # A negative index counts back from the last vertex before its face.
    before = np.repeat(np.cumsum(~is_face)[is_face], counts)
    return vertices, triangulated(vertices, corners + np.where(corners < 0, before, -1), counts)
