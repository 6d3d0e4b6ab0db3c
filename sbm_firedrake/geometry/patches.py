"""The smooth patches of a closed surface, between its sharp edges."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..runtime.checks import optional_module
from .points import Array, unit
from .similarity import Similarity
from .triangles import Mended, Tree, area_vectors, linked, rim_edges

#: An edge is sharp if the surface turns by more than this.
SHARP = np.radians(20)
#: A patch is flat if its shadow has this share of its area.
FLAT = 0.999


class Patch:
    """Some triangles of a surface, with their `area`, `centre` and mean outward `normal`."""

    def __init__(self, vertices: Array, triangles: Array) -> None:
        self.vertices, self.triangles = vertices, np.ascontiguousarray(triangles)
        self.area_vectors = area_vectors(vertices, triangles)
        total = self.area_vectors.sum(axis=0)
        self.area, self.normal = float(np.linalg.norm(total)), unit(total)

    @cached_property
    def _local(self) -> tuple[Similarity, Array, Tree]:
        """The patch at a fixed size, since libigl's tolerances are absolute."""
        used = self.vertices[np.unique(self.triangles)]
        frame = Similarity(used.mean(axis=0), np.eye(3), 1e-3 * np.ptp(used, axis=0).max())
        vertices = frame.pull(self.vertices)
        return frame, vertices, Tree(vertices, self.triangles)

    @property
    def centroids(self) -> Array:
        return self.vertices[self.triangles].mean(axis=1)

    @property
    def centre(self) -> Array:
        return np.average(self.centroids, axis=0, weights=self.area_vectors @ self.normal)

    @property
    def is_flat(self) -> bool:
        return bool(self.area > FLAT * np.linalg.norm(self.area_vectors, axis=1).sum())

    @property
    def perimeter(self) -> float:
        start, end = self.vertices[rim_edges(self.triangles).T]
        return float(np.linalg.norm(end - start, axis=1).sum())

    @property
    def length(self) -> float:
        """The longer side of the rectangle that has the same area and perimeter, if one has."""
        half = self.perimeter / 4
        return half + max(half**2 - self.area, 0) ** 0.5

    def bores(self) -> list["Patch"]:
        """A fan across each opening within a flat patch."""
        rim = rim_edges(self.triangles)
        ends, edges = np.unique(rim, return_inverse=True)
        edges = edges.reshape(-1, 2)
        loops, fans = linked(edges, len(ends))[edges[:, 0]], []
        for loop in np.unique(loops):
            sides = edges[loops == loop]
            corners = np.vstack(
                [self.vertices[ends], self.vertices[ends[sides[:, 0]]].mean(axis=0)]
            )
            fans.append(Patch(corners, np.insert(sides, 2, len(ends), axis=1)))
        return [fan for fan in fans if fan.normal @ self.normal < 0]

    def closest(self, points: Array) -> tuple[Array, Array]:
        """For each point, the closest point of the patch, and the outward normal there."""
        if not len(points):
            return points, points
        frame, vertices, tree = self._local
        _, nearest, feet = tree.boxes.squared_distance(vertices, self.triangles, frame.pull(points))
        return frame.push(feet), unit(self.area_vectors[nearest])

    def distance(self, point: Array) -> float:
        return float(np.linalg.norm(self.closest(point[None])[0] - point))

    def reach(self, origins: Array, direction: Array) -> Array:
        """How far each ray goes until it meets the patch. It is NaN if it does not."""
        frame, vertices, tree = self._local
        rays = frame.pull(origins), np.tile(direction, (len(origins), 1))
        hit, distances, _ = tree.boxes.intersect_ray_first(vertices, self.triangles, *rays)
        return np.where(hit < 0, np.nan, frame.scale * distances)


class FlatFace(NamedTuple):
    rows: Array  # of its triangles
    turn: float  # the mean angle by which the surface turns at its rim
    is_convex: bool  # all along its rim


def neighbours(triangles: Array) -> Array:
    """Rows of two triangles that share an edge, and its two vertices in the first one's order."""
    across = optional_module("igl", "surfaces").triangle_triangle_adjacency(triangles)[0]
    first, side = np.nonzero(across >= 0)
    ends = triangles[first, side], triangles[first, (side + 1) % 3]
    return np.column_stack([first, across[first, side], *ends])


def flat_faces(mesh: Mended) -> list[FlatFace]:
    """The flat patches that sharp edges set apart, other than the caps of holes."""
    vectors, pairs = area_vectors(mesh.vertices, mesh.triangles), neighbours(mesh.triangles)
    here, there = unit(vectors)[pairs[:, :2].T]
    edges = mesh.vertices[pairs[:, 3]] - mesh.vertices[pairs[:, 2]]
    sines = np.einsum("ei,ei->e", np.cross(here, there), unit(edges))
    turns = np.arctan2(sines, np.einsum("ei,ei->e", here, there))
    is_smooth = (np.abs(turns) < SHARP) & np.equal(*mesh.holes[pairs[:, :2].T])
    patches = linked(pairs[is_smooth, :2], len(vectors))
    count = patches.max() + 1

    shadows = np.linalg.norm([np.bincount(patches, part) for part in vectors.T], axis=0)
    is_flat = shadows > FLAT * np.bincount(patches, np.linalg.norm(vectors, axis=1))
    is_flat[patches[mesh.holes >= 0]] = False
    on_rim = np.not_equal(*patches[pairs[:, :2].T])
    owners, turns = patches[pairs[on_rim, 0]], turns[on_rim]
    lengths = np.linalg.norm(edges[on_rim], axis=1)
    perimeters = np.maximum(np.bincount(owners, lengths, count), 1e-300)
    mean_turns = np.bincount(owners, lengths * np.abs(turns), count) / perimeters
    is_convex = np.bincount(owners, lengths * (turns < 0), count) < 0.01 * perimeters
    rows = np.split(np.argsort(patches, kind="stable"), np.cumsum(np.bincount(patches))[:-1])
    return [FlatFace(rows[i], mean_turns[i], is_convex[i]) for i in np.flatnonzero(is_flat)]
