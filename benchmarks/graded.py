"""A unit sphere that moves at a wall 0.1 away, on graded tetrahedra, against Brenner's force.

Each placement moves the sphere along the wall at random. The defaults were chosen on none of them.
"""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
import reference  # noqa: E402
from firedrake.petsc import PETSc  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402
from sbm_firedrake.bridge.sampling import cell_values  # noqa: E402
from sbm_firedrake.domain.bisection import bisected  # noqa: E402

GAP = 0.1
COLUMNS = "grid cells meshing shift/h iterations plain corrected estimate".split()


def box():
    """Cells of 4, and other walls so far away that they add little to the force."""
    mesh = fd.BoxMesh(6, 6, 3, 24, 24, 12)
    mesh.coordinates.dat.data[:] -= (12, 12, 0)
    return mesh


def refined(ball):
    return sbm.refine_at_boundary(box(), ball, levels=3)


def steep(ball):
    """As a user might grade it: by a formula, with no layer of equal cells at the boundary."""
    mesh = box()
    while True:
        vertices = cell_values(mesh.coordinates)
        sizes = np.abs(np.linalg.det(np.diff(vertices, axis=1))) ** (1 / 3)
        x = vertices.mean(axis=1)
        distance = ball.level(x)
        wanted = np.minimum(
            0.3 + 0.6 * abs(distance), 0.6 * np.maximum(abs(distance) + x[:, 2], GAP)
        )
        too_large = (distance > -sizes) & (sizes > wanted)
        if not mesh.comm.allreduce(int(too_large.sum())):
            return mesh
        mesh = bisected(mesh, cuts=1 * too_large)


def approach(mesh, ball):
    bcs = {"on_boundary": sbm.NoSlip(), "ball": sbm.Velocity((0, 0, -1))}
    return sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=ball), bcs=bcs).solve()


def row(*entries):
    PETSc.Sys.Print("| " + " | ".join(map(str, entries)) + " |")


def measure(grid, x, y):
    ball, start = sbm.Ball((x, y, 1 + GAP), 1, name="ball"), time.perf_counter()
    mesh = GRIDS[grid](ball)
    seconds, cells = time.perf_counter() - start, mesh.comm.allreduce(mesh.cell_set.size)
    solution, exact = approach(mesh, ball), reference.wall_drag(GAP, 3)
    errors = [f"{solution.force('ball', kind)[2] / exact - 1:+.2%}" for kind in (False, True)]
    estimate = f"{solution.force_error('ball')[2] / exact:.1%}"
    shift = f"{solution.domain.shift_ratio:.1f}"
    row(grid, f"{cells:,}", f"{seconds:.1f}", shift, solution.iterations, *errors, estimate)


def main(grids, placements):
    row(*COLUMNS)
    row(*["---"] * len(COLUMNS))
    for grid in grids:
        for x, y in np.random.default_rng(1).uniform(-2, 2, (placements, 2)):
            measure(grid, x, y)


GRIDS = {"refined": refined, "steep": steep}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", nargs="+", choices=GRIDS, default=list(GRIDS))
    parser.add_argument("--placements", type=int, default=6)
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = 0  # it would list these arguments as unused
    main(arguments.grids, arguments.placements)
