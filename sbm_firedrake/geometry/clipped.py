"""A ball with caps cut off it."""

import itertools
from functools import cached_property

import numpy as np

from .points import Array, Projection, unit
from .primitives import Ball
from .shape import Shape

#: The share of the radius that counts as rounding.
ROUNDING = 1e-10


class ClippedBall(Shape):
    """The part of a ball that is at most `heights` from its centre, along the unit `normals`.

    It is a ball less some half-spaces, whose closest points need no search.
    """

    def __init__(self, ball: Ball, normals: Array, heights: Array) -> None:
        super().__init__()
        self.ball, self.normals, self.heights = ball, normals, heights
        self.dimension = ball.dimension

    def level(self, points: Array) -> Array:
        return self._levels(points - self.ball.centre).max(axis=-1)

    def project(self, points: Array) -> Projection:
        spokes, noise = points - self.ball.centre, ROUNDING * self.ball.radius
        levels = self._levels(spokes)
        face, depths = levels.argmax(axis=1), levels.max(axis=1)
        normals = np.where((face == 0)[:, None], unit(spokes), self.normals[face - 1])
        feet = spokes - depths[:, None] * normals

        # A foot on a part of the face that is cut off belongs on a rim.
        rows = np.flatnonzero(self._levels(feet).max(axis=1) > noise)
        if len(rows):
            on_rims = self._onto_sections(spokes[rows])
            distances = np.linalg.norm(on_rims - spokes[rows], axis=2)
            distances[self._levels(on_rims).max(axis=2) > noise] = np.inf
            feet[rows] = on_rims[distances.argmin(axis=0), np.arange(len(rows))]
            normals[rows] = unit(spokes[rows] - feet[rows])
        return Projection.of_one_part(self.ball.centre + feet, normals)

    def extent(self, side: int = -1) -> tuple[Array, Array]:
        return self.ball.extent(side)

    def _levels(self, spokes: Array) -> Array:
        """The distances beyond the sphere and beyond each plane, on the last axis."""
        radial = np.linalg.norm(spokes, axis=-1, keepdims=True) - self.ball.radius
        return np.concatenate([radial, spokes @ self.normals.T - self.heights], axis=-1)

    def _onto_sections(self, spokes: Array) -> Array:
        """The closest points (section, point, axis) in each of the `_sections`."""
        middles, projectors, radii = self._sections
        along = spokes @ projectors
        lengths = np.minimum(np.linalg.norm(along, axis=2), radii[:, None])
        return middles[:, None] + lengths[..., None] * unit(along)

    @cached_property
    def _sections(self) -> tuple[Array, ...]:
        """What the ball shares with one plane or more: its middle, its directions, its radius."""
        sections, dimension = [], len(self.ball.centre)
        for count in range(1, dimension + 1):
            for planes in map(list, itertools.combinations(range(len(self.heights)), count)):
                inverse = np.linalg.pinv(self.normals[planes])
                middle = inverse @ self.heights[planes]
                if (room := self.ball.radius**2 - middle @ middle) > 0:
                    projector = np.eye(dimension) - inverse @ self.normals[planes]
                    sections.append((middle, projector, np.sqrt(room)))
        return tuple(map(np.array, zip(*sections, strict=True)))
