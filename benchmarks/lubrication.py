"""The motions of discs and spheres in near contact, against exact ones and a resolving grid."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

import sbm_firedrake as sbm

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from reference import graded, wall_drag  # noqa: E402

WALLS = {"on_boundary": sbm.NoSlip()}


def motions(mesh, solid, loads, contact="lubrication"):
    """`loads` has the force and the torque on each body, as one vector."""
    dimension = mesh.geometric_dimension
    with warnings.catch_warnings(action="ignore", category=sbm.ResolutionWarning):
        domain = sbm.SurrogateDomain(mesh, solid=solid)
    bcs = {
        name: sbm.FreeBody(load[:dimension], np.squeeze(load[dimension:]))
        for name, load in loads.items()
    }
    solution = sbm.StokesProblem(domain, bcs=WALLS | bcs, contact=contact).solve()
    return np.hstack([np.append(*solution.motion(name)) for name in loads])


def wall_resistance(gap, dimension):
    """The loads of unit motions towards the wall, along it, and about an axis in it."""
    if dimension == 2:
        alpha = np.arccosh(1 + gap)
        exact = np.diag([4 * np.pi / alpha, wall_drag(gap, 2), 4 * np.pi / np.tanh(alpha)])
        return {1: exact[1], 0: exact[0], 2: exact[2]}
    log = -np.log(gap)  # Goldman, Cox and Brenner's limits, for a small gap
    exact = np.zeros((6, 6))
    exact[2, 2], exact[0, 0] = wall_drag(gap, 3), 6 * np.pi * (8 / 15 * log + 0.9588)
    exact[4, 4] = 8 * np.pi * (0.4 * log + 0.3817)
    exact[0, 4] = exact[4, 0] = -8 * np.pi * (0.1 * log - 0.1895)
    return {2: exact[2], 0: exact[0], 4: exact[4]}


def near_a_wall(dimension, cells, gaps):
    size = 1 / cells
    across, up = {-60: 40, -1.1: size, 1.1: size, 60: 40}, {0: size, 2.3: size, 60: 40}
    mesh = graded(*[across] * (dimension - 1), up)
    errors = []
    for gap in gaps:
        ball = sbm.Ball((0.03, 0.02, 1 + gap)[-dimension:], 1, name="ball")
        loads = wall_resistance(gap, dimension)
        errors.append([motions(mesh, ball, {"ball": loads[i]})[i] - 1 for i in loads])
    towards, along, turning = np.abs(errors).max(axis=0)
    print(
        f"{dimension}D, a wall, {cells} cells a radius: towards it {towards:.1%}, "
        f"along it {along:.1%}, turning {turning:.1%}",
        flush=True,
    )


def two_discs(gap=0.03):
    """Of radii 1 and 0.75, on a slant. The reference has three cells across the gap."""
    normal, far = np.array([np.cos(0.5), np.sin(0.5)]), {-12: 4, 12: 4}
    solid = sbm.Ball(-normal, 1, name="a") | sbm.Ball((0.75 + gap) * normal, 0.75, name="b")
    fine = {-2: 0.08, -0.15: gap / 3.2, 0.15: gap / 3.2, 2: 0.08}
    fine, across = dict(sorted((far | fine).items())), normal[::-1] * (-1, 1)
    cases = {
        "squeezed": ((*normal, 0), (*-normal, 0)),
        "sheared": ((*across, -1), (*-across, -0.75 - gap)),
        "rolled": ((0, 0, 1), (0, 0, -1)),
        "falling": ((0, -1, 0), (0, -(0.75**2), 0)),
    }
    for case, pair in cases.items():
        loads = dict(zip("ab", np.array(pair), strict=True))
        exact, errors = motions(graded(fine, fine), solid, loads, "stop"), []
        for cells in (4, 8, 16):
            sizes = dict(sorted((far | {-2: 1 / cells, 2: 1 / cells}).items()))
            found = motions(graded(sizes, sizes), solid, loads)
            errors.append(f"{np.linalg.norm(found - exact) / np.linalg.norm(exact):.1%}")
        print(f"two discs, {case}, with 4, 8 and 16 cells a radius:", *errors, flush=True)


def piston(gap=0.15):
    """A disc falls in a closed channel that it all but fills, so all fluid must pass the films."""

    def speed(cells, contact):
        mesh = graded({-1 - gap: 1 / cells, 1 + gap: 1 / cells}, {-2: 1 / cells, 2: 1 / cells})
        disc = sbm.Ball((0, 0.01), 1, name="disc")
        return motions(mesh, disc, {"disc": np.array([0, -1, 0])}, contact)[1]

    exact = speed(24, "stop")
    ratios = [f"{speed(cells, 'lubrication') / exact:.2f}" for cells in (4, 8, 16)]
    print("a piston's speed over the right one, with 4, 8 and 16 cells a radius:", *ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sphere", action="store_true")
    if parser.parse_args().sphere:
        near_a_wall(3, 3, [0.003])
    else:
        for cells in (4, 8, 16):
            near_a_wall(2, cells, [0.3, 0.1, 0.03, 0.01, 0.003])
        two_discs()
        piston()
