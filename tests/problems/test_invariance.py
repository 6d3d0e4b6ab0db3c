"""What must not change a flow, for seeded random shapes and mixes of conditions."""

from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import or_

import firedrake as fd
import numpy as np
import pytest
from cases import Channel

import sbm_firedrake as sbm

pytestmark = [
    pytest.mark.parametrize("seed", range(6)),
    pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning"),
]


@dataclass(frozen=True)
class Case:
    """A channel with a body in it, and a bump on its side. The `seed` draws the problem, and the
    rest says how it is posed."""

    seed: int
    level: float = 0
    drive: float = 1
    turn: float = 0
    shift: tuple[float, float] = (0, 0)
    length: float = 1
    speed: float = 1
    viscosity: float = 1
    reverse: bool = False
    cut: bool = False

    @property
    def axes(self):
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        return np.array([[cos, sin], [-sin, cos]])

    def placed(self, points):
        return self.length * points @ self.axes + self.shift

    def problem(self, random, channel):
        along, across = channel.along, channel.across
        middle = random.uniform(1.6, 2.4) * along + random.uniform(0, 0.2) * across
        angles = np.linspace(0, 2 * np.pi, 5, endpoint=False) + random.uniform(0, 0.9, 5)
        corners = middle + 0.35 * np.column_stack([np.cos(angles), np.sin(angles)])
        body = sbm.Polygon(corners) if self.seed % 2 else sbm.Ball(middle, 0.3)
        bump = sbm.Ball(random.uniform(0.9, 1.1) * along - 1.2 * across, 0.5, name="bump")
        half = sbm.HalfSpace(middle, random.normal(size=2))
        pieces = {"front": body & half, "back": body - half} if self.cut else {"body": body}
        members = [*(~face for face in channel.faces), bump]
        members += [piece.named(name) for name, piece in pieces.items()]
        solid = reduce(or_, members[:: -1 if self.reverse else 1])
        solid = solid.scaled(self.length).rotated(self.turn).translated(self.shift)
        channel.mesh.coordinates.dat.data[:] = self.placed(channel.mesh.coordinates.dat.data_ro)

        stress = self.viscosity * self.speed / self.length
        inflow, drift = (
            tuple(self.drive * self.speed * v @ self.axes) for v in (along, 0.2 * across)
        )
        high, low = (stress * (self.drive * p + self.level) for p in (20, 1))
        mixes = [
            (sbm.Pressure(high), sbm.Pressure(low), sbm.NoSlip(), sbm.Slip(), sbm.Slip),
            (
                sbm.Velocity(inflow),
                sbm.Traction(tuple(-low * along @ self.axes)),
                sbm.Slip(),
                sbm.NoSlip(),
                lambda: sbm.Velocity(drift),
            ),
        ]
        *conditions, on_body = mixes[self.seed // 3]
        bcs = dict(zip(("in", "out", "wall", "bump"), conditions, strict=True))
        return sbm.StokesProblem(
            sbm.SurrogateDomain(channel.mesh, solid=solid),
            viscosity=self.viscosity,
            gradient="symmetric",
            bcs=bcs | {name: on_body() for name in pieces},
        )

    def posed(self):
        random = np.random.default_rng(self.seed)
        channel = Channel(random.uniform(0, 2 * np.pi), slant=random.uniform(-0.3, 0.3))
        return self.problem(random, channel), channel


@cache
def answers(case):
    """Velocities, the outflow and the drop in pressure, in the units and axes of the seed."""
    problem, channel = case.posed()
    solution = problem.solve("direct")
    points = np.array([(0.5, 0.3), (1.2, 0.7), (2, -0.6), (3.2, 0), (3.9, -0.9)])
    points = case.placed(points @ [channel.along, channel.across])
    velocities = solution.sample(points)[0] @ case.axes.T / case.speed
    outflow = solution.flux("out") / (case.speed * case.length)
    drop = solution.mean_pressure("in") - solution.mean_pressure("out")
    return np.append(velocities, [outflow, drop * case.length / (case.viscosity * case.speed) / 20])


def assert_same(seed, **changes):
    expected, found = answers(Case(seed)), answers(replace(Case(seed), **changes))
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def test_the_level_of_the_pressure(seed):
    assert_same(seed, level=2000)


def test_a_turn_and_a_shift(seed):
    assert_same(seed, turn=0.3 + seed, shift=(7.3, -20.1))


def test_the_units(seed):
    assert_same(seed, length=1e-5, speed=3e-4, viscosity=1e-3)


def test_the_order_of_a_union(seed):
    assert_same(seed, reverse=True)


def test_a_body_that_is_cut_into_named_parts(seed):
    assert_same(seed, cut=True)


def test_a_uniform_pressure_solves_the_discrete_equations(seed):
    problem, _ = Case(seed, level=1000, drive=0).posed()
    solution = problem.solve("direct")
    assert solution.pressure.dat.data_ro == pytest.approx(1000, rel=1e-11)
    assert fd.norm(solution.velocity) < 1e-9
