"""Discs or spheres that move among fixed ones and flat walls, and the gaps between them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..geometry.balls import Balls
from ..geometry.points import Array, Region, format_point, unit
from ..geometry.primitives import Ball, Box, HalfSpace
from ..geometry.search import lattice
from ..geometry.shape import Complement, Shape, Transformed, Union
from ..geometry.similarity import Similarity
from ..runtime.errors import ContactError, InputError
from . import cells
from .active import ActiveCells

#: Surfaces touch, as rough ones do, at a gap of this share of the smaller radius.
ROUGHNESS = 1e-3


class Member(NamedTuple):
    """A ball or a half-space. `key` is the name or the marker that its condition has, if any.

    A wall of the mesh has no names, and has the box that it lies in as its `span`.
    """

    shape: Ball | HalfSpace
    names: frozenset[str]
    key: Any = None
    span: tuple[Array, Array] | None = None

    @property
    def radius(self) -> float:
        return self.shape.radius if isinstance(self.shape, Ball) else np.inf

    def __str__(self) -> str:
        if self.span is not None:
            return f"wall {self.key}"
        return repr(min(self.names)) if self.names else "a fixed shape with no name"


class Pair(NamedTuple):
    """The numbers of two members, of which the `second` moves. The `normal` points to that."""

    first: int
    second: int
    gap: float
    normal: Array
    radii: tuple[float, float]

    @property
    def least_gap(self) -> float:
        return ROUGHNESS * min(self.radii)


@dataclass(frozen=True)
class Suspension:
    """`moving` has the number of each member that moves, by its name. The `loose` keys are of
    boundaries that the fluid does not stick to, and which so have no film."""

    members: list[Member]
    moving: dict[str, int]
    loose: Collection[Any]
    region: Region

    @classmethod
    def of(
        cls, domain: ActiveCells, keys: Collection[Any], moving: list[str], loose: Collection[Any]
    ) -> "Suspension":
        """`keys` are those that have a condition."""
        members = [
            Member(shape, names, min(names.intersection(keys), default=None))
            for shape, names in _flattened(domain.unrepeated, frozenset(), inverted=False)
        ]
        numbers = {member.key: number for number, member in enumerate(members)}
        counts = Counter(member.key for member in members)
        for name in moving:
            if counts[name] > 1 or not isinstance(members[numbers[name]].shape, Ball):
                raise _refusal(f"The moving body {name!r} is not one Ball")
        for marker, normal in domain.wall_normals.items():
            if normal is not None and marker in keys:
                members.append(_wall(domain, marker, normal))
        return cls(members, {name: numbers[name] for name in moving}, loose, domain.region)

    def centre(self, number: int) -> Array:
        shape = self.members[number].shape
        assert isinstance(shape, Ball)
        return shape.centre

    def placed(self, centres: Mapping[str, Array]) -> "Suspension":
        members = list(self.members)
        for name, centre in centres.items():
            member = members[self.moving[name]]
            members[self.moving[name]] = member._replace(shape=Ball(centre, member.radius))
        return replace(self, members=members)

    def pairs(self, reach: float) -> list[Pair]:
        """Those whose gap is below `reach`."""
        sticking = [(i, item) for i, item in enumerate(self.members) if item.key not in self.loose]
        balls = [number for number, item in sticking if isinstance(item.shape, Ball)]
        planes = [number for number, item in sticking if isinstance(item.shape, HalfSpace)]
        return [*self._with_balls(np.array(balls), reach), *self._with_planes(planes, reach)]

    def contact(self, pair: Pair) -> Array:
        """The point of the second member that is closest to the first."""
        return self.centre(pair.second) - pair.radii[1] * pair.normal

    def contact_error(self, pair: Pair, verb: str, remedy: str) -> ContactError:
        first, second = self.members[pair.first], self.members[pair.second]
        place = format_point(self.region.wrapped(self.contact(pair)))
        return ContactError(f"The body {second} {verb} {first} near {place}. {remedy}")

    def parted(self, free: list[str]) -> "Suspension":
        """With the least shifts of the `free` balls that open every gap to its roughness."""
        smallest = min(self.members[number].radius for number in self.moving.values())
        pairs = self.pairs(reach=smallest)
        deficits = np.array([pair.least_gap - pair.gap for pair in pairs]) / smallest
        if not (deficits > 1e-6 * ROUGHNESS).any():
            return self
        # The gaps are convex in the centres, so to open them to first order is enough.
        slopes = np.zeros((len(pairs), len(self.members), len(self.region.lower)))
        for row, pair in zip(slopes, pairs, strict=True):
            row[pair.second] += pair.normal
            row[pair.first] -= pair.normal
        slopes = slopes[:, [self.moving[name] for name in free]]
        shifts = _least_solution(slopes.reshape(len(pairs), -1), deficits)
        if not np.abs(shifts).max(initial=0) < 0.25 or not free:
            remedy = "Nothing can give way, so change the motion or leave more room."
            raise self.contact_error(pairs[deficits.argmax()], "is driven into", remedy)
        shifts = smallest * shifts.reshape(len(free), -1)
        centres = [self.centre(self.moving[name]) for name in free] + shifts
        return self.placed(dict(zip(free, centres, strict=True)))

    def _with_balls(self, balls: Array, reach: float) -> Iterator[Pair]:
        lower, upper, periodic = self.region
        images = np.unique(lattice((-1, 0, 1), len(lower)) * periodic, axis=0) * (upper - lower)
        centres = self.region.wrapped(np.array([self.centre(number) for number in balls]))
        radii = np.array([self.members[number].radius for number in balls])
        is_fixed = ~np.isin(balls, list(self.moving.values()))
        # Of a ball's own images, one of each opposite two is enough.
        is_behind = np.arange(len(images)) < len(images) // 2
        for row in np.flatnonzero(~is_fixed):
            spokes = centres[row] - centres[:, None] - images
            gaps = np.linalg.norm(spokes, axis=2) - radii[:, None] - radii[row]
            counts = (is_fixed | (balls < balls[row]))[:, None]
            counts = counts | np.outer(balls == balls[row], is_behind)
            for other, image in np.argwhere(counts & (gaps < reach)):
                normal, sizes = unit(spokes[other, image]), (radii[other], radii[row])
                yield Pair(balls[other], balls[row], gaps[other, image], normal, sizes)

    def _with_planes(self, planes: list[int], reach: float) -> Iterator[Pair]:
        balls = list(self.moving.values())
        centres = self.region.wrapped(np.array([self.centre(number) for number in balls]))
        radii = np.array([self.members[number].radius for number in balls])
        for number in planes:
            plane, _, _, span = self.members[number]
            heights, (feet, normals, _) = plane.level(centres), plane.project(centres)
            near = heights - radii < reach
            if span is not None:
                near &= (heights > 0) & ((span[0] <= feet) & (feet <= span[1])).all(axis=1)
            for row in np.flatnonzero(near):
                gap = heights[row] - radii[row]
                yield Pair(number, balls[row], gap, normals[row], (np.inf, radii[row]))


def _least_solution(matrix: Array, bounds: Array) -> Array:
    """The shortest x with matrix x ≥ bounds, as Lawson and Hanson find it. NaN if none exists."""
    system = np.vstack([matrix.T, bounds])
    target = np.eye(len(system))[-1]
    *misses, last = system @ nnls(system, target)[0] - target
    return np.array(misses) / -last if last < -1e-9 else np.full(len(misses), np.nan)


def _wall(domain: ActiveCells, marker: int, normal: Array) -> Member:
    """The half-space behind a flat wall of the mesh, which has this outward normal."""
    mesh = domain.background
    vertices = cells.facet_vertices(mesh, *cells.marked_facets(mesh, marker))
    points = np.vstack(mesh.comm.allgather(vertices.reshape(-1, len(normal))))
    noise = 1e-6 * domain.longest_edge
    span = points.min(axis=0) - noise, points.max(axis=0) + noise
    return Member(HalfSpace(points[0], -normal), frozenset(), marker, span)


def _flattened(
    shape: Shape, names: frozenset[str], inverted: bool
) -> Iterator[tuple[Ball | HalfSpace, frozenset[str]]]:
    """The balls and half-spaces whose union is the shape, or its outside if `inverted`."""
    names = names if shape.name is None else names | {shape.name}
    if isinstance(shape, Complement):
        yield from _flattened(shape.shape, names, not inverted)
    elif isinstance(shape, Transformed):
        for part, its_names in _flattened(shape.shape, names, inverted):
            yield _mapped(part, shape.map), its_names
    elif isinstance(shape, Union) and not inverted:
        for member in shape.shapes:
            yield from _flattened(member, names, inverted)
    elif isinstance(shape, HalfSpace):
        yield HalfSpace(shape.point, -shape.normal if inverted else shape.normal), names
    elif isinstance(shape, Box) and inverted:
        for axis in np.eye(len(shape.lower)):
            yield HalfSpace(shape.lower, axis), names
            yield HalfSpace(shape.upper, -axis), names
    elif isinstance(shape, Ball) and not inverted:
        yield Ball(shape.centre, shape.radius), names
    elif isinstance(shape, Balls) and not inverted:
        yield from ((ball, names) for ball in map(Ball, shape.centres, shape.radii))
    else:
        kind = f"{'the outside of ' * inverted}a {type(shape).__name__}"
        kind = "an intersection" if isinstance(shape, Union) else kind
        raise _refusal(f"{repr(min(names)) if names else 'A part of the solid'} is {kind}")


def _mapped(shape: Ball | HalfSpace, move: Similarity) -> Ball | HalfSpace:
    if isinstance(shape, Ball):
        return Ball(move.push(shape.centre), move.scale * shape.radius)
    return HalfSpace(move.push(shape.point), move.rotation @ shape.normal)


def _refusal(cause: str) -> InputError:
    return InputError(
        f"{cause}, but lubrication is only for discs and spheres, against each other and against "
        'flat walls. Make the solid of Ball and HalfSpace, or use contact="stop".'
    )
