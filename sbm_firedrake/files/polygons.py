"""Cut the faces of a surface into triangles."""

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .volume import Array


def triangulated(vertices: Array, corners: Array, counts: Array) -> Array:
    """`corners` holds the vertex numbers of all faces in a row, and `counts` how many each has."""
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
        faces = corners[starts[counts == count, None] + np.arange(count)]
        triangles += [faces] if count == 3 else _cut(vertices, faces)
    return np.vstack(triangles)


def _cut(vertices: Array, faces: Array) -> list[Array]:
    """A fan from the first corner, unless it would fold over, as it may in a concave face."""
    spokes = vertices[faces] - vertices[faces[:, :1]]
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
