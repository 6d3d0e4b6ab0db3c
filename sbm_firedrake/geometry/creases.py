"""Closest points on a boundary made of faces that bury parts of one another.

The closest point lies on one face, on the crease where two meet, or at a corner of three. Each
such candidate is computed for the nearest few faces, and the nearest exposed one is kept.
"""

import itertools
from collections.abc import Callable

import numpy as np

from .points import Array, Projection, unit
from .search import lattice

NEAREST_FACES = 12
#: Distances that differ by less than this fraction are equal.
TIE = 1e-9

Level = Callable[[Array], Array]
#: Projects each point (second argument) onto the face with the given index (first argument).
ProjectEach = Callable[[Array, Array], Projection]


def is_exposed(level: Level, points: Array, normals: Array, scales: Array) -> Array:
    """Whether both the inside and the outside touch each point.

    `normals` (point, face, dim) are those of the faces that meet there. One probe goes into each
    wedge between them. A zero level is not enough: it also holds where two members abut.
    """
    exposed = np.zeros(len(points), dtype=bool)
    rows = np.isfinite(points).all(axis=1) & np.isfinite(normals).all(axis=(1, 2))
    if rows.any():
        signs = lattice((-1, 1), normals.shape[1])
        wedges = unit(np.einsum("pif,wf->pwi", np.linalg.pinv(normals[rows]), signs))
        steps = 1e-7 * scales[rows] + 1e-13 * np.abs(points[rows]).max(axis=1)
        probes = points[rows, None] + steps[:, None, None] * wedges
        levels = level(probes.reshape(-1, points.shape[1])).reshape(probes.shape[:2])
        exposed[rows] = (levels.min(axis=1) < 0) & (levels.max(axis=1) > 0)
    return exposed


def closest_exposed_point(
    level: Level, project: ProjectEach, nearest: Array, points: Array
) -> Projection:
    """Project onto the zero set of `level`, given each point's nearest faces (point, rank)."""
    count, dimension = points.shape
    gaps = np.array([project(faces, points).distances(points) for faces in nearest.T])
    scales = np.where(np.isfinite(gaps), gaps, 0).mean(axis=0)
    result, distances = Projection.missing(points), np.full(count, np.inf)
    starts = 3 * np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    for size in range(1, dimension + 1):
        for ranks in itertools.combinations(range(nearest.shape[1]), size):
            # A crease is no nearer than the farthest of its faces.
            rows = np.flatnonzero(gaps[list(ranks)].max(axis=0) < distances)
            for start in starts if size > 1 else starts[:1]:
                if not len(rows):
                    break
                x, faces = points[rows], nearest[rows][:, ranks]
                candidate, normals = _onto_crease(project, faces, x, x + scales[rows, None] * start)
                reach = candidate.distances(x)
                exposed = is_exposed(level, candidate.points, normals, scales[rows])
                better = exposed & (reach < distances[rows] * (1 - TIE))
                result.put(rows[better], candidate.take(better))
                distances[rows[better]] = reach[better]
                if not start.any():
                    # Curved faces can meet twice. Look for the other place, unless this is best.
                    curved = ~np.isclose(normals, _normals(project, faces, x)).all(axis=(1, 2))
                    rows = rows[curved & ~(better & (size < dimension))]

    rows = np.flatnonzero(np.isinf(distances))
    if len(rows):
        feet = _along_rays(level, points[rows], scales[rows])
        rows, feet = rows[np.isfinite(feet[:, 0])], feet[np.isfinite(feet[:, 0])]
        on_faces = [project(faces, feet) for faces in nearest[rows].T]
        rank = np.argmin([face.distances(feet) for face in on_faces], axis=0)
        result.put(rows, project(nearest[rows, rank], feet)._replace(points=feet))
    return result


def _normals(project: ProjectEach, faces: Array, points: Array) -> Array:
    return np.stack([project(column, points).normals for column in faces.T], axis=1)


def _onto_crease(
    project: ProjectEach, faces: Array, points: Array, guess: Array
) -> tuple[Projection, Array]:
    """The closest point that lies on all of `faces` (point, face), and their normals there."""
    damping, previous = np.ones((len(points), 1)), np.zeros(points.shape)
    for step in range(60):
        feet = [project(column, guess) for column in faces.T]
        normals = np.nan_to_num(np.stack([foot.normals for foot in feet], axis=1))
        if len(feet) == 1:
            return feet[0], normals
        # Go to the nearest point that the tangent planes share. The last steps only close in on
        # the crease, so the result is on it even where sliding along it does not settle.
        target = guess + damping * (points - guess) if step < 50 else guess
        heights = np.nan_to_num(np.stack([foot.points - target for foot in feet], axis=1))
        offsets = np.einsum("pfi,pfi->pf", normals, heights)
        moved = target + np.einsum("pif,pf->pi", np.linalg.pinv(normals, 1e-9), offsets)
        settled = np.abs(moved - guess).max(axis=1) <= 1e-13 * np.abs(moved - points).max(axis=1)
        # Far from a curved crease the steps overshoot, and swing back and forth.
        change = moved - guess
        swings = (change * previous).sum(axis=1) < -0.5 * (previous**2).sum(axis=1)
        damping[swings] /= 2
        guess, previous = moved, change
        if settled.all():
            break
    return Projection(guess, unit(normals.sum(axis=1)), feet[0].parts), normals


def _along_rays(level: Level, points: Array, scales: Array) -> Array:
    """The last resort: the first crossing on a fan of rays, which is at least on the boundary."""
    dimension = points.shape[1]
    rays = unit(lattice((-2, -1, 0, 1, 2), dimension))
    inside = level(points) < 0
    beyond = np.full(points.shape, np.nan)
    for length in np.geomspace(1e-2, 1e3, 80):
        rows = np.flatnonzero(np.isnan(beyond[:, 0]))
        ends = points[rows, None] + length * scales[rows, None, None] * rays
        ends_inside = level(ends.reshape(-1, dimension)).reshape(ends.shape[:2]) < 0
        crossed = ends_inside != inside[rows, None]
        hit = crossed.any(axis=1)
        beyond[rows[hit]] = ends[hit, crossed[hit].argmax(axis=1)]
    rows = np.flatnonzero(np.isfinite(beyond[:, 0]))
    near, far = points[rows], beyond[rows]
    for _ in range(52):
        middle = (near + far) / 2
        same = ((level(middle) < 0) == inside[rows])[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    beyond[rows] = far
    return beyond
