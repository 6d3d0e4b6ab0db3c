"""Shapes given by the sign of a smooth function, and their closest points by Newton's method."""

from collections.abc import Callable

import numpy as np

from ..runtime.errors import InputError
from .points import Array, Projection, format_point, unit
from .shape import Shape

#: Returns a function's value (order 0), gradient (1) or Hessian (2) at each point.
Field = Callable[[Array, int], Array]


class Implicit(Shape):
    """The region where `field` is negative. The field need not be a distance."""

    level_bounds_distance = False

    def __init__(self, field: Field, dimension: int, name: str | None = None) -> None:
        super().__init__(name)
        self.field = field
        self.dimension = dimension

    def level(self, points: Array) -> Array:
        values = self.field(points, 0)
        if np.isnan(values).any():
            raise InputError(
                f"The level set is NaN at {format_point(points[np.isnan(values)][0])}. "
                "Give one that is defined on the whole mesh."
            )
        return values

    def project(self, points: Array) -> Projection:
        """Minimise |y - x| subject to phi(y) = 0.

        Each step is Newton's, for the Lagrangian. Two safeguards make it converge from afar: the
        iterate is put back on the zero set, and the step is halved until the distance falls.
        """
        with np.errstate(all="ignore"):
            feet = self._first_feet(points)
            rows = np.flatnonzero(np.isfinite(feet[:, 0]))
            found = rows
            for _ in range(50):
                if len(rows):
                    rows = rows[self._improve(points, feet, rows)]
            normals = np.full(points.shape, np.nan)
            normals[found] = unit(self.field(feet[found], 1))
        return Projection.of_one_part(feet, normals)

    def _first_feet(self, points: Array) -> Array:
        """Some point of the zero set near each point."""
        feet = self._onto_zero_set(points)
        # On a ridge or at a peak the gradient is of no use, so start again a little to one side.
        aside = np.array([0.8, 0.53, 0.27])[: points.shape[1]]
        scale = np.abs(points).max(initial=0) or 1.0
        for nudge in (1e-9, 1e-6, 1e-4, 1e-2, -1e-2, 1e-1, -1e-1):
            lost = np.isnan(feet[:, 0])
            if lost.any():
                feet[lost] = self._onto_zero_set(points[lost] + nudge * scale * aside)
        return feet

    def _onto_zero_set(self, points: Array) -> Array:
        """Follow the gradient to the zero set, with damped Newton steps. NaN where that fails."""
        current, values = points.copy(), self.field(points, 0)
        result = np.full(points.shape, np.nan)
        rows = np.arange(len(points))
        for _ in range(100):
            gradients = self.field(current[rows], 1)
            steps = -(values[rows] / (gradients**2).sum(axis=1))[:, None] * gradients
            steps[values[rows] == 0] = 0
            lengths = np.linalg.norm(steps, axis=1)
            arrived = lengths <= _rounding(points[rows], current[rows])
            result[rows[arrived]] = (current[rows] + steps)[arrived]
            going = ~arrived & np.isfinite(lengths)
            rows, steps = rows[going], steps[going]
            trying = np.arange(len(rows))
            for _ in range(60):
                if not len(trying):
                    break
                moving = rows[trying]
                trial = self.field(current[moving] + steps[trying], 0)
                lower = np.abs(trial) < np.abs(values[moving])
                # A step that crosses the zero set must gain much, or it may have leapt far past.
                lower &= (trial / values[moving] > -0.5) | (trial == 0)
                current[moving[lower]] += steps[trying[lower]]
                values[moving[lower]] = trial[lower]
                trying = trying[~lower]
                steps[trying] /= 2
            rows = np.delete(rows, trying)
            if not len(rows):
                break
        return result

    def _improve(self, points: Array, feet: Array, rows: Array) -> Array:
        """Take one safeguarded step for these rows of `feet`. Return which of them moved."""
        x, y = points[rows], feet[rows]
        distances, noise = np.linalg.norm(y - x, axis=1), _rounding(x, y)
        steps = self._newton_steps(x, y)
        moved = np.zeros(len(rows), dtype=bool)
        trying = np.flatnonzero(np.linalg.norm(steps, axis=1) > 100 * noise)
        for _ in range(12):
            if not len(trying):
                break
            trial = self._onto_zero_set(y[trying] + steps[trying])
            gain = distances[trying] - np.linalg.norm(trial - x[trying], axis=1)
            accepted = gain >= -noise[trying]
            feet[rows[trying[accepted]]] = trial[accepted]
            moved[trying] = gain > noise[trying]
            trying = trying[~accepted]
            steps[trying] /= 2
        return moved

    def _newton_steps(self, x: Array, y: Array) -> Array:
        """Newton's step for y - x + lambda grad phi(y) = 0, at points where phi(y) = 0.

        There the step is tangential, which eliminates the multiplier's row. Where the reduced
        Hessian I + lambda H is not positive, the step goes downhill along that direction instead.
        """
        gradients, identity = np.nan_to_num(self.field(y, 1)), np.eye(x.shape[1])
        normals = unit(gradients)
        multipliers = ((x - y) * gradients).sum(axis=1) / (gradients**2).sum(axis=1)
        tangential = identity - normals[:, :, None] * normals[:, None, :]
        bending = np.nan_to_num(multipliers[:, None, None] * self.field(y, 2), posinf=0, neginf=0)
        curvatures, axes = np.linalg.eigh(identity + tangential @ bending @ tangential)
        slopes = np.einsum("pia,pij,pj->pa", axes, tangential, x - y)
        limit = np.linalg.norm(x - y, axis=1, keepdims=True)
        lengths = np.where(
            curvatures < -1e-6, np.copysign(limit, slopes), slopes / np.maximum(curvatures, 1e-6)
        )
        return np.einsum("pia,pa->pi", axes, np.clip(lengths, -limit, limit))


def _rounding(x: Array, y: Array) -> Array:
    """The length below which a change of y is noise."""
    return 1e-12 * np.linalg.norm(y - x, axis=1) + 1e-14 * np.abs(y).max(axis=1)
