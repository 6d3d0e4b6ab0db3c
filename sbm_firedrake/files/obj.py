"""Wavefront OBJ. trimesh misreads its relative indices and its concave faces, so NumPy reads it."""

import io
import re

import numpy as np

from ..runtime.errors import InputError
from .faults import check_size
from .polygons import Triangles, triangle_places
from .text import as_ascii


def read_obj(file: io.BufferedReader, size: int, limit: int) -> Triangles:
    # It does not say how many triangles it has, but none takes 600 bytes.
    check_size(size // 600, limit, "triangles")
    text = re.sub(rb"#.*", b"", as_ascii(file.read())).replace(b"\x1a", b"")
    # A backslash joins two lines, unless it ends a path and a statement follows.
    text = re.sub(rb"\\ *\n(?! *[vfgo] )", b" ", text)
    lines = re.findall(rb"(?m)^ *([vfgo])(?: (.*)|$)", text)
    kinds = np.array([kind for kind, _ in lines], dtype="S1")
    is_face, is_name = kinds == b"f", np.isin(kinds, [b"g", b"o"])
    points = [rest for kind, rest in lines if kind == b"v"]
    if not is_face.any() or not points:
        return Triangles(np.empty((0, 3)), np.empty((0, 3), dtype=int))
    vertices = np.loadtxt([point.strip() or b"v" for point in points], usecols=(0, 1, 2), ndmin=2)
    faces = re.sub(rb"/\S*", b"", b"\n".join(rest for kind, rest in lines if kind == b"f"))
    counts = np.array([len(face.split()) for face in faces.split(b"\n")])
    corners = np.array(faces.split(), dtype=np.int64)
    if not corners.all():
        raise InputError("A face has the vertex 0, but OBJ counts from 1. Export it again.")
    # A negative index counts back from the last vertex before its face.
    before = np.repeat(np.cumsum(kinds == b"v")[is_face], counts)
    corners += np.where(corners < 0, before, -1)
    places = triangle_places(vertices, corners, counts)
    names = ("", *(lines[line][1].decode() for line in np.flatnonzero(is_name)))
    groups = np.repeat(np.cumsum(is_name)[is_face], counts)[places[:, 0]]
    return Triangles(vertices, corners[places], names, groups)
