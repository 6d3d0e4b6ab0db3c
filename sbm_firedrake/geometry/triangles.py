"""Turn a soup of triangles into closed surfaces that face outward."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..runtime.checks import optional_module
from .points import Array


class Mended(NamedTuple):
    vertices: Array
    triangles: Array
    holes: Array  # for each triangle, the number of the hole that it caps, or -1
    overlaps: bool  # whether two closed pieces cut through each other


class Tree:
    """libigl's search tree. It is let go at exit, or its bindings would report it as a leak."""

    def __init__(self, vertices: Array, triangles: Array) -> None:
        self.boxes = optional_module("igl", "surfaces").AABB()
        self.boxes.init(vertices, triangles)
        weakref.finalize(self, vars(self).clear)


def mend(vertices: Array, triangles: Array, rounding: float, igl: Any) -> Mended:
    """Mend a surface whose size is about one. A piece that lies inside another is a cavity.

    `rounding` is how far apart two copies of one vertex may be.
    """
    _, first, merged = np.unique(
        _keys(np.rint(1e9 * vertices)), return_index=True, return_inverse=True
    )
    vertices, triangles = vertices[first], merged[triangles]
    triangles = _with_area(vertices, _sewn(vertices, _with_area(vertices, triangles), rounding))
    if not len(triangles):
        return Mended(vertices, triangles, np.zeros(0, dtype=int), False)
    triangles, pieces = igl.bfs_orient(_without_duplicates(triangles))
    vertices, triangles, pieces, holes = _capped(vertices, triangles, pieces.ravel())

    volumes = np.einsum("ti,ti->t", area_vectors(vertices, triangles), vertices[triangles[:, 0]])
    inward = np.bincount(pieces, volumes) < 0
    triangles = np.where(inward[pieces, None], triangles[:, ::-1], triangles)
    depths, overlaps = _nesting(vertices, triangles, pieces, igl)
    triangles = np.where(depths[pieces, None] % 2, triangles[:, ::-1], triangles)
    return Mended(vertices, np.ascontiguousarray(triangles), holes, overlaps)


def area_vectors(vertices: Array, triangles: Array) -> Array:
    a, b, c = vertices[triangles.T]
    return np.cross(b - a, c - a) / 2


def rim_edges(triangles: Array) -> Array:
    """The edges that bound a patch, each as its triangle runs along it."""
    edges = _edges(triangles)
    return edges[_is_unpaired(edges)]


def linked(pairs: Array, count: int) -> Array:
    """For each of `count` items, the number of the group that these pairs link it into."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _keys(rows: Array) -> Array:
    """One sortable value for each row of whole numbers."""
    return np.ascontiguousarray(rows, dtype=np.int64).view(f"V{8 * rows.shape[1]}").ravel()


def _edges(triangles: Array) -> Array:
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _is_unpaired(edges: Array) -> Array:
    codes = edges.min(axis=1) * (edges.max(initial=0) + 1) + edges.max(axis=1)
    _, which, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return counts[which] % 2 == 1


def _with_area(vertices: Array, triangles: Array) -> Array:
    return triangles[np.linalg.norm(area_vectors(vertices, triangles), axis=1) > 1e-16]


def _sewn(vertices: Array, triangles: Array, rounding: float) -> Array:
    """Join the vertices of open edges that differ only by rounding. Closed parts are left alone."""
    distinct = triangles[np.unique(_keys(np.sort(triangles)), return_index=True)[1]]
    if not len(rim := rim_edges(distinct)):
        return triangles
    ends, which = np.unique(rim, return_inverse=True)
    # Far from the origin, `rounding` could exceed the triangles, so their edges limit it too.
    reach = np.zeros(len(ends))
    lengths = np.linalg.norm(vertices[rim[:, 0]] - vertices[rim[:, 1]], axis=1)
    np.maximum.at(reach, which.ravel(), np.repeat(lengths, 2) / 20)
    near = KDTree(vertices[ends]).query_ball_point(vertices[ends], np.minimum(reach, rounding))
    start, end = np.repeat(np.arange(len(ends)), list(map(len, near))), np.concatenate(near)
    groups = linked(np.column_stack([start, end]), len(ends))
    joined = np.arange(len(vertices))
    joined[ends] = ends[np.unique(groups, return_index=True)[1][groups]]
    return joined[triangles]


def _without_duplicates(triangles: Array) -> Array:
    """Keep one of each, unless the pairs are the buried faces of bodies that touch."""
    _, first, counts = np.unique(_keys(np.sort(triangles)), return_index=True, return_counts=True)
    once, unshared = triangles[first], triangles[first[counts % 2 == 1]]
    if 0 < len(unshared) < len(once) and _is_unpaired(_edges(once)).any():
        if not _is_unpaired(_edges(unshared)).any():
            return unshared
    return once


def _capped(vertices: Array, triangles: Array, pieces: Array) -> tuple[Array, ...]:
    """Close each piece with a fan across each of its holes. Number the holes that have an area."""
    edges, owners = _edges(triangles), np.repeat(pieces, 3)
    named = edges + len(vertices) * owners[:, None].astype(np.int64)
    _, ends = np.unique(named, return_inverse=True)
    rim = _is_unpaired(ends.reshape(-1, 2))
    holes = np.full(len(triangles), -1)
    if not rim.any():
        return vertices, triangles, pieces, holes
    _, ends = np.unique(named[rim], return_inverse=True)
    ends = ends.reshape(-1, 2)
    loops = linked(ends, int(ends.max()) + 1)[ends[:, 0]]
    centres = np.column_stack([np.bincount(loops, x) for x in vertices[edges[rim, 0]].T])
    fans = np.column_stack([edges[rim, ::-1], len(vertices) + loops])
    vertices = np.vstack([vertices, centres / np.bincount(loops)[:, None]])
    # Where pieces meet along an edge, the whole is closed though each piece is not.
    areas = np.linalg.norm(area_vectors(vertices, fans), axis=1)
    is_hole = np.bincount(loops, areas * _is_unpaired(edges)[rim]) > 1e-7
    kept = areas > 1e-16
    holes = np.append(holes, np.where(is_hole, np.cumsum(is_hole) - 1, -1)[loops[kept]])
    return vertices, np.vstack([triangles, fans[kept]]), np.append(pieces, owners[rim][kept]), holes


def _nesting(vertices: Array, triangles: Array, pieces: Array, igl: Any) -> tuple[Array, bool]:
    """How many pieces each piece lies wholly inside, and whether any lies partly inside one."""
    groups = np.split(triangles[np.argsort(pieces)], np.cumsum(np.bincount(pieces))[:-1])
    depths, overlaps = np.zeros(len(groups), dtype=int), False
    if len(groups) == 1:
        return depths, overlaps
    probes = [vertices[group[:: 1 + len(group) // 200]].mean(axis=1) for group in groups]
    lower = np.array([vertices[group].min(axis=(0, 1)) for group in groups])
    upper = np.array([vertices[group].max(axis=(0, 1)) for group in groups])
    for outer, group in enumerate(groups):
        near = np.flatnonzero(((lower < upper[outer]) & (upper > lower[outer])).all(axis=1))
        if not len(near := near[near != outer]):
            continue
        used, renumbered = np.unique(group, return_inverse=True)
        points = np.vstack([probes[piece] for piece in near])
        inside = igl.fast_winding_number(vertices[used], renumbered.reshape(-1, 3), points) > 0.75
        whose = np.repeat(np.arange(len(near)), [len(probes[piece]) for piece in near])
        shares = np.bincount(whose, inside) / np.bincount(whose)
        within = ((lower[near] > lower[outer]) & (upper[near] < upper[outer])).all(axis=1)
        depths[near] += within & (shares == 1)
        overlaps |= bool(((shares > 0) & ~(within & (shares == 1))).any())
    return depths, overlaps
