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
#: Faces are parallel if the squared volume that their normals span is below this.
PARALLEL = 1e-14
#: Faces do not meet if Newton's method has not found their crease in this many steps.
CLOSING_STEPS = 20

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
    on_faces, normals = _onto_faces(project, nearest, points)
    gaps = np.nan_to_num(np.linalg.norm(on_faces - points[:, None], axis=2), nan=np.inf)
    scales = np.where(np.isfinite(gaps), gaps, 0).mean(axis=1)
    result, distances = Projection.missing(points), np.full(count, np.inf)

    def attempt(rows: Array, ranks: Array, starts: Array) -> tuple[Array, Array]:
        """Keep the best of these creases. Say which improve on it, and which are curved."""
        x, faces = points[rows], nearest[rows[:, None], ranks]
        candidate, meeting = _onto_crease(project, faces, x, x + scales[rows, None] * starts)
        reach = candidate.distances(x)
        better = reach < distances[rows] * (1 - TIE)
        better[better] = is_exposed(
            level, candidate.points[better], meeting[better], scales[rows[better]]
        )
        np.minimum.at(distances, rows[better], reach[better])
        ties = np.flatnonzero(better & (reach * (1 - TIE) <= distances[rows]))
        best = ties[np.unique(rows[ties], return_index=True)[1]]
        result.put(rows[best], candidate.take(best))
        return better, ~np.isclose(meeting, normals[rows[:, None], ranks]).all(axis=(1, 2))

    aside = 3 * np.vstack([np.eye(dimension), -np.eye(dimension)])
    for last, size in itertools.product(range(nearest.shape[1]), range(1, dimension + 1)):
        groups = np.array(
            [(*ranks, last) for ranks in itertools.combinations(range(last), size - 1)]
        )
        if not len(groups):
            continue
        # A crease is no nearer than the farthest of its faces.
        rows, group = np.nonzero(gaps[:, groups].max(axis=2) < distances[:, None] * (1 - TIE))
        if not len(rows):
            continue
        better, curved = attempt(rows, groups[group], np.zeros(dimension))
        # Curved faces can meet twice. Look for the other place, unless this is best.
        again = np.flatnonzero(curved & ~(better & (size < dimension)))
        if size > 1 and len(again):
            each = np.repeat(again, len(aside))
            attempt(rows[each], groups[group[each]], np.tile(aside, (len(again), 1)))

    rows = np.flatnonzero(np.isinf(distances))
    if len(rows):
        feet = _along_rays(level, points[rows], scales[rows])
        rows, feet = rows[np.isfinite(feet[:, 0])], feet[np.isfinite(feet[:, 0])]
        on_faces, _ = _onto_faces(project, nearest[rows], feet)
        misses = np.nan_to_num(np.linalg.norm(on_faces - feet[:, None], axis=2), nan=np.inf)
        rank = misses.argmin(axis=1)
        result.put(rows, project(nearest[rows, rank], feet)._replace(points=feet))
    return result


def _onto_faces(project: ProjectEach, faces: Array, points: Array) -> tuple[Array, Array]:
    """The feet and the normals (point, face, dim) on each point's `faces`."""
    feet, normals, _ = project(faces.ravel(), np.repeat(points, faces.shape[1], axis=0))
    shape = *faces.shape, points.shape[1]
    return feet.reshape(shape), normals.reshape(shape)


def _onto_crease(
    project: ProjectEach, faces: Array, points: Array, guesses: Array
) -> tuple[Projection, Array]:
    """The closest point that lies on all of `faces` (point, face), and their normals there.

    It is NaN where the faces run parallel, or do not meet.
    """
    if faces.shape[1] == 1:
        foot = project(faces[:, 0], guesses)
        return foot, foot.normals[:, None]
    damping, previous = np.zeros((len(points), 1)), np.zeros(points.shape)
    guesses, meeting = guesses.copy(), np.zeros((*faces.shape, points.shape[1]))
    rows = np.arange(len(points))
    for step in range(60):
        feet, meeting[rows] = _onto_faces(project, faces[rows], guesses[rows])
        products = np.nan_to_num(meeting[rows] @ meeting[rows].swapaxes(1, 2))
        crossing = np.linalg.det(products) > PARALLEL
        crossing &= (damping[rows, 0] > 0) | (step < CLOSING_STEPS)
        guesses[rows[~crossing]] = np.nan
        rows, feet, products = rows[crossing], feet[crossing], products[crossing]
        x, guess, normals = points[rows], guesses[rows], meeting[rows]
        # Go to the nearest point that the tangent planes share. The first steps only close in on
        # the crease. So do the last, and the result is on it even where sliding does not settle.
        target = guess + damping[rows] * (x - guess) if step < 50 else guess
        offsets = np.einsum("pfi,pfi->pf", normals, feet - target[:, None])
        amounts = np.linalg.solve(products, offsets[..., None])[..., 0]
        guesses[rows] = moved = target + np.einsum("pfi,pf->pi", normals, amounts)
        # Far from a curved crease the steps overshoot, and swing back and forth.
        change, before = moved - guess, previous[rows]
        damping[rows[(change * before).sum(axis=1) < -0.5 * (before**2).sum(axis=1)]] /= 2
        stride, reach = np.abs(change).max(axis=1), np.abs(moved - x).max(axis=1)
        noise, closing = 1e-13 * reach + 1e-15 * np.abs(moved).max(axis=1), damping[rows, 0] == 0
        previous[rows[~closing]] = change[~closing]
        damping[rows[closing & (stride <= 1e-2 * reach + noise)]] = 1
        rows = rows[closing | (stride > noise)]
        if not len(rows):
            break
    parts = project(faces[:, 0], np.nan_to_num(guesses)).parts
    return Projection(guesses, unit(meeting.sum(axis=1)), parts), meeting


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
