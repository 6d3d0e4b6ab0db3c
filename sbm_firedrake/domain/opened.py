"""A domain in which no gap of a suspension is too narrow for the cells."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..geometry.clipped import ClippedBall
from ..geometry.points import Array, unit
from ..geometry.primitives import Ball
from ..geometry.shape import Shape, Union
from ..geometry.similarity import Similarity
from ..runtime.errors import InputError, ResolutionWarning, warn
from . import cells
from .surrogate import SurrogateDomain
from .suspension import Pair, Suspension

#: A slot is this many times as wide as the cells that it must hold.
MARGIN = 1.05
#: A cap is at most this share of its ball's radius deep.
DEEPEST = 0.8
DAM = (
    "Discs in near contact shut some fluid in. It passes through their gaps too easily, so they "
    "can move several times too fast. Where their speed matters, use cells narrower than the gaps."
)


class Slot(NamedTuple):
    """The gap of a pair, opened to this `width` by cutting a cap off each ball."""

    pair: Pair
    width: float

    @property
    def shares(self) -> Array:
        """Each side's share of the curvature, and so of the cut. The caps are then equally wide."""
        curvatures = 1 / np.array(self.pair.radii)
        return curvatures / curvatures.sum()


class OpenedDomain(SurrogateDomain):
    """Its `solid` is the `suspension`, less the `slots`. Points are judged by the whole balls."""

    def __init__(self, mesh: Any, suspension: Suspension) -> None:
        self.suspension, self.slots = suspension, _slots(mesh, suspension)
        super().__init__(mesh, solid=_solid(suspension, self.slots))
        self.has_dam = self.dimension == 2 and _has_dam(suspension, self.slots)
        if self.has_dam:
            warn(DAM, ResolutionWarning)

    def moved(self, moves: Mapping[str, Similarity]) -> "OpenedDomain":
        balls = self.suspension
        centres = {
            name: move.push(balls.centre(balls.moving[name])) for name, move in moves.items()
        }
        return OpenedDomain(self.background, balls.placed(centres))

    def true_level(self, points: Array) -> Array:
        lower, upper, periodic = self.region
        levels = self.solid.level(points)
        for number in {number for slot in self.slots for number in slot.pair[:2]}:
            if isinstance(ball := self.suspension.members[number].shape, Ball):
                nearest = points - _periods(points - ball.centre, (upper - lower) * periodic)
                levels = np.minimum(levels, ball.level(nearest))
        return levels

    def is_fluid(self, points: Array, gaps: Array) -> Array:
        is_outside = self.true_level(points) > -1e-6 * self.longest_edge
        return super().is_fluid(points, gaps) & is_outside


def _has_dam(suspension: Suspension, slots: list[Slot]) -> bool:
    """Whether slots that are much wider than their gaps form a ring, with the walls as one link."""
    is_ball = [isinstance(member.shape, Ball) for member in suspension.members]
    chains = DisjointSet([-1, *range(len(is_ball))])
    for slot in slots:
        ends = [number if is_ball[number] else -1 for number in slot.pair[:2]]
        if slot.width > 1.1 * slot.pair.gap and not chains.merge(*ends):
            return True
    return False


def _slots(mesh: Any, suspension: Suspension) -> list[Slot]:
    """No cell may touch both a ball and a wall of the mesh, and no two cells that share a vertex
    may touch different shapes. So a slot is one cell wide at a wall, and two between shapes."""
    corners, (lower, upper, periodic) = cells.corners(mesh), suspension.region
    middles = corners.mean(axis=1)
    sizes = 2 * np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    pairs = suspension.pairs(reach=2 * MARGIN * max(mesh.comm.allgather(sizes.max(initial=0))))
    widths = np.zeros(len(pairs))
    for row, pair in enumerate(pairs):
        if pair.gap < -pair.least_gap:
            raise suspension.contact_error(pair, "overlaps", "Move them apart.")
        arms = middles - suspension.contact(pair)
        arms -= _periods(arms, (upper - lower) * periodic)
        layers = MARGIN * (2 if suspension.members[pair.first].span is None else 1)
        near = np.linalg.norm(arms, axis=1) < min(pair.radii) + layers * sizes
        around = corners[near] + (arms - middles)[near, None]
        widths[row] = _needed_width(pair, around, layers)
    slots = map(Slot, pairs, np.max(mesh.comm.allgather(widths), axis=0))
    return [slot for slot in slots if max(slot.pair.gap, slot.pair.least_gap) < slot.width]


def _needed_width(pair: Pair, corners: Array, layers: float) -> float:
    """`layers` times the width of the widest cell that one surface cuts and the other is close to.

    The `corners` are measured from the contact of the second member.
    """
    widths = layers * np.ptp(corners @ pair.normal, axis=1)
    first = _heights(corners + pair.gap * pair.normal, pair.normal, pair.radii[0])
    second = _heights(corners, -pair.normal, pair.radii[1])
    lows, highs = np.min([first, second], axis=2), np.max([first, second], axis=2)
    is_cut = (lows < 1e-6 * widths) & (highs > 0)
    return float(widths[(is_cut & (lows[::-1] < widths)).any(axis=0)].max(initial=0))


def _heights(corners: Array, normal: Array, radius: float) -> Array:
    """Above the tangent plane under each cell's middle, of a sphere or a plane that has this
    outward normal at the origin."""
    if np.isinf(radius):
        return corners @ normal
    spokes = corners + radius * normal
    return np.einsum("cvi,ci->cv", spokes, unit(spokes.mean(axis=1))) - radius


def _periods(arms: Array, period: Array) -> Array:
    """The nearest whole periods. An axis that has none has a `period` of zero."""
    return period * np.rint(arms / np.where(period > 0, period, np.inf))


def _solid(suspension: Suspension, slots: list[Slot]) -> Shape:
    cuts = defaultdict(list)
    for slot in slots:
        pair = slot.pair
        depths = slot.shares * (slot.width - pair.gap)
        if (needed := (slot.width * slot.shares / pair.radii).max() / DEEPEST) > 1:
            first, second = (suspension.members[number] for number in pair[:2])
            raise InputError(
                f"The cells are too coarse for lubrication between {second} and {first}. Make "
                f"them {1.1 * needed:.2g} times finer."
            )
        for number, sign, radius, depth in zip(pair[:2], (1, -1), pair.radii, depths, strict=True):
            cuts[number].append((sign * pair.normal, radius - depth))
    shapes = []
    for number, member in enumerate(suspension.members):
        shape: Shape = member.shape
        if number in cuts and isinstance(shape, Ball):
            shape = ClippedBall(shape, *map(np.array, zip(*cuts[number], strict=True)))
        for name in sorted(member.names):
            shape = shape.named(name) if shape.name is None else Union([shape], name)
        shapes += [shape] * (member.span is None)
    return Union(shapes)
