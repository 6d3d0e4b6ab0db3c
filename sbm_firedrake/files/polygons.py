"""Cut the faces of a surface into triangles."""

from typing import NamedTuple

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .volume import Array


class Triangles(NamedTuple):
    """What a surface's file holds."""

    vertices: Array
    triangles: Array
    names: tuple[str, ...] = ()  # of its solids or groups, which may repeat
    groups: Array | None = None  # for each triangle, its place among those
    unit: float | None = None  # in metres, if the file states it


def triangulated(vertices: Array, corners: Array, counts: Array) -> Array:
    """`corners` holds the vertex numbers of all faces in a row, and `counts` how many each has."""
    return corners[triangle_places(vertices, corners, counts)]


def triangle_places(vertices: Array, corners: Array, counts: Array) -> Array:
    """The same triangles, as rows of places in `corners`."""
    if counts[-1] < 3:
        raise InputError("It is truncated: its last face has too few corners. Copy it again.")
    if not 0 <= corners.min() <= corners.max() < len(vertices):
        raise InputError(
            f"It is truncated or damaged: a face has a vertex that is not among its "
            f"{len(vertices):,}. Export it again."
        )
    starts = np.cumsum(counts) - counts
    triangles: list[Array] = []
    for count in np.unique(counts[counts >= 3]):
        faces = starts[counts == count, None] + np.arange(count)
        triangles += [faces] if count == 3 else _cut(vertices[corners[faces]], faces)
    return np.vstack(triangles)


def _cut(outlines: Array, faces: Array) -> list[Array]:
    """A fan from the first corner, unless it would fold over, as it may in a concave face."""
    spokes = outlines - outlines[:, :1]
    areas = np.cross(spokes[:, 1:-1], spokes[:, 2:])
    normals = areas.sum(axis=1)
    folds = (np.einsum("fti,fi->ft", areas, normals) < 0).any(axis=1)
    fan = [(0, corner, corner + 1) for corner in range(1, faces.shape[1] - 1)]
    triangles = [faces[~folds][:, fan].reshape(-1, 3)]
    for face, points, normal in zip(faces[folds], spokes[folds], normals[folds], strict=True):
        flat = np.ascontiguousarray(np.delete(points, np.abs(normal).argmax(), axis=1))
        earcut = optional_module("mapbox_earcut", "surfaces")
        ears = earcut.triangulate_float64(flat, np.array([len(face)], dtype=np.uint32))
        triangles.append(face[ears].reshape(-1, 3))
    return triangles
