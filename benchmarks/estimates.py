"""How often, and by how much, the error estimate exceeds the true error.

usage: estimates.py [placements] [gaps] [inertia] [spheres] [--cases N] [--seed N]

The weights of the estimate were fitted to the placements, and to discs, ellipses and polygons with
the seed 0. Any other seed gives new cases. The output is the same on any number of ranks.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import random_flows  # noqa: E402
import reference  # noqa: E402
from firedrake import ConvergenceError  # noqa: E402
from firedrake.petsc import PETSc  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402
from sbm_firedrake.studies.drag.body_grid import BodyGrids  # noqa: E402
from sbm_firedrake.studies.drag.unbounded import on_grid  # noqa: E402


def report(name, pairs):
    """For pairs (error, estimate)."""
    errors, estimates = np.moveaxis(pairs, 1, 0)
    ratios = np.ravel(estimates / np.abs(errors))
    figures = f"{np.mean(ratios > 1):.1%} | {np.median(ratios):.1f} | {ratios.min():.2f}"
    PETSc.Sys.Print(f"| {name} | {len(ratios)} | {figures} |")


def array(fraction, n, centre, **choices):
    ball = sbm.Ball(centre, reference.radius_for(fraction, 2))
    domain = sbm.SurrogateDomain(reference.periodic_cell(n), solid=ball)
    result = sbm.permeability(domain, axis=0, **choices)
    return result.tensor[0, 0], result.error[0, 0]


def placements(count, seed):
    rng = np.random.default_rng(seed)
    forces, torques = [], []
    for offset in rng.uniform(-0.05, 0.05, (count, 2)):
        solution = reference.bearing(32, offset).solve()
        force, torque = solution.force("shaft", True), solution.torque("shaft", (0.25, 0), True)
        forces.append((force[1] - reference.BEARING_FORCE[1], solution.force_error("shaft")[1]))
        torques.append(
            (torque - reference.BEARING_TORQUE, solution.torque_error("shaft", (0.25, 0)))
        )
    report("Bearing force, 32², Q2/Q1", forces)
    report("Bearing torque, 32², Q2/Q1", torques)

    centre = (0.5, 0.5)
    converged = {f: array(f, 96, centre, element="Q3/Q2")[0] for f in reference.CYLINDER_ARRAYS}
    runs = [array(0.3, 24, position) for position in rng.random((count, 2))]
    report(
        "Cylinder array, φ = 0.3, 24², Q2/Q1", [(k - converged[0.3], error) for k, error in runs]
    )

    cube, runs = sbm.Box((0, 0, 0), (1, 1, 1)), []
    grid = BodyGrids(cube, None, None).first(10**6)
    for offset in rng.uniform(-0.5, 0.5, (count, 3)):
        moved = cube.translated(grid.size * offset)
        result, _ = on_grid(moved, 1, None, None, "-ksp_rtol 3e-3", lambda line: None, grid)
        runs.append((result.matrix[0, 0] - 12.71, result.error[0, 0]))
    report("Cube, moved across its default grid", runs)

    differences = (f"{f}: {array(f, 64, centre)[0] / k - 1:.1e}" for f, k in converged.items())
    PETSc.Sys.Print("Cylinder arrays, 64² Q2/Q1 against 96² Q3/Q2:", ", ".join(differences))


def random_runs(make, count, seed):
    """Each case on four coarse grids: the case, the cell size, and the pair (errors, estimates)."""
    for number in range(count):
        rng = np.random.default_rng([seed, number, make is random_flows.with_gap])
        case, sizes = make(rng, list(random_flows.SHAPES)[number % 5], number)
        answer = case.answer()
        for size in sizes:
            try:
                values, estimates = case.loads(case.coarse_mesh(rng, size))
            except ConvergenceError:
                PETSc.Sys.Print(f"Case {number} has no steady flow on cells of {size:.2f}.")
                continue
            yield case, size, (values - answer, estimates)


def gaps(count, seed):
    runs = list(random_runs(random_flows.with_gap, count, seed))
    for name, is_chosen in {
        "Gaps of 0.02 to 2 cells": lambda case, size: True,
        "— under 0.2 cells": lambda case, size: case.gap < 0.2 * size,
        "— wider": lambda case, size: case.gap >= 0.2 * size,
        "— a body at rest": lambda case, size: not case.motion.any(),
        "— with inertia": lambda case, size: case.reynolds > 0,
    }.items():
        if pairs := [pair for case, size, pair in runs if is_chosen(case, size)]:
            report(name, pairs)


def inertia(count, seed):
    pairs = [pair for *_, pair in random_runs(random_flows.with_inertia, count, seed)]
    report("Reynolds numbers of 5 to 40", pairs)


def brenner(gap):
    """The drag of a unit sphere that moves straight at a wall, over its free drag."""
    a = np.arccosh(1 + gap)
    n = np.arange(1, int(20 / a))
    m = 2 * n + 1
    above = 2 * np.sinh(m * a) + m * np.sinh(2 * a)
    below = 4 * np.sinh(m * a / 2) ** 2 - (m * np.sinh(a)) ** 2
    return 4 / 3 * np.sinh(a) * (n * (n + 1) / ((m - 2) * (m + 2)) * (above / below - 1)).sum()


def spheres(count, seed):
    """The box is 24 radii wide, which adds about 0.1% to the drag."""
    rng, pairs = np.random.default_rng(seed), []
    for cells in np.geomspace(0.02, 2, count // 4):
        size, (x, y) = rng.uniform(0.25, 0.35), rng.uniform(-0.15, 0.15, 2)
        across = {-12: 9, -1.2: size, 1.2: size, 12: 9}
        mesh = reference.graded(across, across, {0: size, 2.2 + cells * size: size, 12: 9})
        with warnings.catch_warnings(action="ignore", category=sbm.ResolutionWarning):
            ball = sbm.Ball((x, y, 1 + cells * size), 1, name="ball")
            bcs = {"on_boundary": sbm.NoSlip(), "ball": sbm.Velocity((0, 0, -1))}
            solution = sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=ball), bcs=bcs).solve()
            error = solution.force("ball", True)[2] - 6 * np.pi * brenner(cells * size)
            pairs.append((error, solution.force_error("ball")[2]))
    report("A sphere towards a wall, against Brenner", pairs)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (placements, gaps, inertia, spheres)}
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--cases", type=int)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    PETSc.Sys.Print("| Case | Values | Estimate above error | Median ratio | Lowest |")
    PETSc.Sys.Print("|---|---|---|---|---|")
    for name in given.studies:
        studies[name](given.cases or (100 if name == "placements" else 20), given.seed)
