"""A solid that is bounded by triangles."""

import os
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..files import MAX_TRIANGLES, naming_the_file, read_triangles
from ..runtime.checks import optional_module
from ..runtime.errors import InputError, warn
from .points import Array, Projection, as_points, unit
from .shape import Shape, Transformed
from .triangles import Mended, Tree, area_vectors, mend

#: The share of a coordinate that single precision, or six digits of text, may get wrong.
ROUNDING = 1e-5


class _Index(Tree):
    """With a second tree, for winding numbers."""

    def __init__(self, igl: Any, vertices: Array, triangles: Array) -> None:
        super().__init__(vertices, triangles)
        self.winding = igl.FastWindingNumberBVH()
        self.winding.init(vertices, triangles)


class Surface(Shape):
    """The inside of a triangulated surface. `triangles` holds three vertex numbers in each row.

    The winding does not matter, and nor do duplicate or zero-area triangles, or seams whose sides
    differ by rounding. A closed piece that lies inside another is a cavity. Holes are capped, with
    a warning.
    """

    dimension = 3
    _expects_holes = False

    def __init__(
        self, vertices: ArrayLike, triangles: ArrayLike, *, name: str | None = None
    ) -> None:
        super().__init__(name)
        igl = optional_module("igl", "surfaces")
        points, corners = as_points(vertices, "surface's vertices", (3,)), np.asarray(triangles)
        if (
            corners.dtype.kind not in "iu"
            or corners.shape[1:] != (3,)
            or not 0 <= corners.min(initial=0) <= corners.max(initial=0) < len(points)
        ):
            raise InputError(
                f"The triangles do not number the {len(points)} vertices. Give rows of three "
                "whole numbers, counted from zero."
            )
        # The winding numbers are in single precision, so work near the origin at unit size.
        used = points[np.unique(corners)] if len(corners) else points
        self._origin = (used.min(axis=0) + used.max(axis=0)) / 2
        self._size = np.ptp(used, axis=0).max() or 1.0
        rounding = ROUNDING * max(np.abs(used).max() / self._size, 1)
        mended = mend((points - self._origin) / self._size, corners, rounding, igl)
        self._vertices, self._triangles, self._holes, self._overlaps = mended
        if not len(self._triangles):
            raise InputError("The surface has no triangles with any area. Export it again.")
        if (holes := self._holes.max() + 1) and not self._expects_holes:
            warn(
                f"The surface is not watertight: its {holes} holes were closed with flat caps. "
                "Check the result, or repair the surface."
            )
        self._normals = unit(area_vectors(self._vertices, self._triangles))
        self._index = _Index(igl, self._vertices, self._triangles)
        kept = self._origin + self._size * self._vertices[np.unique(self._triangles)]
        self._box = kept.min(axis=0), kept.max(axis=0)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        max_triangles: int = MAX_TRIANGLES,
    ) -> Self:
        """Read an STL (text or binary), OBJ, PLY, VTP or STEP file, in its own units."""
        with naming_the_file(path):
            return cls(*read_triangles(path, max_triangles), name=name)

    def _mended(self) -> Mended:
        vertices = self._origin + self._size * self._vertices
        return Mended(vertices, self._triangles, self._holes, self._overlaps)

    def level(self, points: Array) -> Array:
        local, nearest, feet = self._closest(points)
        distances = np.linalg.norm(local - feet, axis=1)
        inside = self._index.winding.winding_number(local) > 0.5 if len(local) else distances < 0
        behind = np.einsum("pi,pi->p", local - feet, self._normals[nearest]) < 0
        # Single precision cannot tell the sides apart very near the surface.
        close = (distances < 1e-6) & (not self._overlaps)
        return self._size * np.where(np.where(close, behind, inside), -distances, distances)

    def project(self, points: Array) -> Projection:
        _, nearest, feet = self._closest(points)
        return Projection.of_one_part(self._origin + self._size * feet, self._normals[nearest])

    def clears(self, cells: Array, side: int) -> Array:
        if side < 0 and self._overlaps:
            raise InputError(
                "The surface's pieces cut through one another, so it cannot hold the fluid. Fuse "
                "them in your CAD program, or read each from its own file and join them with |."
            )
        return super().clears(cells, side)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return self._box if side < 0 else super().extent(side)

    def volume_centroid(self) -> Array | None:
        """None if pieces cut through one another, or there is no volume."""
        corners = self._vertices[self._triangles]
        volumes = np.linalg.det(corners)
        if self._overlaps or volumes.sum() < 1e-9:
            return None
        return self._origin + self._size * volumes @ corners.sum(axis=1) / (4 * volumes.sum())

    def _closest(self, points: Array) -> tuple[Array, Array, Array]:
        local = np.ascontiguousarray(np.nan_to_num(points - self._origin) / self._size)
        if not len(local):
            return local, np.empty(0, dtype=int), local
        _, nearest, feet = self._index.boxes.squared_distance(
            self._vertices, self._triangles, local
        )
        return local, nearest, feet


class OpenSurface(Surface):
    """One whose holes are meant, as those of a vessel are."""

    _expects_holes = True


def triangles_of(shape: Any) -> Mended | None:
    """Those of a surface, which may have been turned, scaled or moved. Other shapes have none."""
    if isinstance(shape, Transformed) and (mesh := triangles_of(shape.shape)):
        return mesh._replace(vertices=shape.map.push(mesh.vertices))
    return shape._mended() if isinstance(shape, Surface) else None
