"""A polygon in the plane."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.errors import InputError
from .creases import TIE
from .points import Array, Face, Projection, as_points, unit
from .shape import Shape


class Polygon(Shape):
    """The inside of a closed chain of vertices, in either order. Its edges must not cross."""

    dimension = 2

    def __init__(self, vertices: ArrayLike, *, name: str | None = None) -> None:
        super().__init__(name)
        points = as_points(vertices, "polygon's vertices", (2,))
        points = points[(points != np.roll(points, 1, axis=0)).any(axis=1)]
        area = _cross(points - points[:1], np.roll(points, -1, axis=0) - points[:1]).sum()
        if len(points) < 3 or abs(area) <= 1e-14 * np.ptp(points, axis=0).max() ** 2:
            raise InputError("The polygon has no area. Give three or more vertices, in order.")
        self.vertices = points if area > 0 else points[::-1]
        self._edges = np.roll(self.vertices, -1, axis=0) - self.vertices
        if any(map(self._crosses_another, range(len(points)))):
            raise InputError("The polygon's edges cross. Give its vertices in order around it.")

    def level(self, points: Array) -> Array:
        return self._nearest_edges(points)[1]

    def project(self, points: Array) -> Projection:
        return self._onto_edge(self._nearest_edges(points)[0], points)

    def faces(self) -> list[Face]:
        return [partial(self._onto_edge, edge) for edge in range(len(self._edges))]

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        corners = self.vertices.min(axis=0), self.vertices.max(axis=0)
        return corners if side < 0 else super().extent(side)

    def _onto_edge(self, edge: int | Array, points: Array) -> Projection:
        start, along = self.vertices[edge], np.broadcast_to(self._edges[edge], points.shape)
        feet = start + _fractions(points - start, along) * along
        return Projection.of_one_part(feet, unit(along[:, ::-1] * (1, -1)))

    def _nearest_edges(self, points: Array) -> tuple[Array, Array]:
        """Each point's nearest edge, and its signed distance."""
        edges, levels = np.empty(len(points), dtype=int), np.empty(len(points))
        chunk = 1 + 200_000 // len(self._edges)
        for rows in (slice(start, start + chunk) for start in range(0, len(points), chunk)):
            spokes = points[rows, None] - self.vertices
            gaps = np.linalg.norm(spokes - _fractions(spokes, self._edges) * self._edges, axis=2)
            nearest = gaps.min(axis=1, keepdims=True)
            edges[rows] = (gaps <= nearest * (1 + TIE)).argmax(axis=1)
            above = spokes[..., 1] >= 0
            crosses = above != np.roll(above, -1, axis=1)
            to_the_right = (_cross(self._edges, spokes) > 0) == above
            levels[rows] = nearest[:, 0] * (1 - 2 * ((crosses & to_the_right).sum(axis=1) % 2))
        return edges, levels

    def _crosses_another(self, edge: int) -> bool:
        spokes, along, others = self.vertices - self.vertices[edge], self._edges[edge], self._edges
        noise = 1e-12 * (along**2).sum() * (others**2).sum(axis=1)
        splits_them = _cross(along, spokes) * _cross(along, spokes + others) < -noise
        return bool(
            (splits_them & (_cross(others, spokes) * _cross(others, spokes - along) < -noise)).any()
        )


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _fractions(spokes: Array, edges: Array) -> Array:
    """How far along each edge the closest point lies."""
    return np.clip((spokes * edges).sum(axis=-1) / (edges**2).sum(axis=-1), 0, 1)[..., None]
