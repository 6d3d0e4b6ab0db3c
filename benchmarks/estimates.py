"""How often, and by how much, the error estimate exceeds the true error in random placements."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402
from sbm_firedrake.studies.drag.body_grid import BodyGrids  # noqa: E402
from sbm_firedrake.studies.drag.unbounded import on_grid  # noqa: E402

rng = np.random.default_rng(0)


def array(fraction, n, centre, **choices):
    ball = sbm.Ball(centre, reference.radius_for(fraction, 2))
    domain = sbm.SurrogateDomain(reference.periodic_cell(n), solid=ball)
    result = sbm.permeability(domain, axis=0, **choices)
    return result.tensor[0, 0], result.error[0, 0]


def report(name, pairs):
    ratios = np.array([estimate / abs(error) for error, estimate in pairs])
    print(f"| {name} | {np.mean(ratios > 1):.0%} | {np.median(ratios):.0f} | {ratios.min():.1f} |")


print("| 100 placements | estimate above error | median ratio | lowest ratio |\n|---|---|---|---|")
forces, torques = [], []
for offset in rng.uniform(-0.05, 0.05, (100, 2)):
    solution = reference.bearing(32, offset).solve()
    force, torque = solution.force("shaft", True), solution.torque("shaft", (0.25, 0), True)
    forces.append((force[1] - reference.BEARING_FORCE[1], solution.force_error("shaft")[1]))
    torques.append((torque - reference.BEARING_TORQUE, solution.torque_error("shaft", (0.25, 0))))
report("Bearing force, 32², Q2/Q1", forces)
report("Bearing torque, 32², Q2/Q1", torques)

centre = (0.5, 0.5)
converged = {f: array(f, 96, centre, element="Q3/Q2")[0] for f in reference.CYLINDER_ARRAYS}
runs = [array(0.3, 24, position) for position in rng.random((100, 2))]
report("Cylinder array, φ = 0.3, 24², Q2/Q1", [(k - converged[0.3], error) for k, error in runs])

cube, runs = sbm.Box((0, 0, 0), (1, 1, 1)), []
grid = BodyGrids(cube, None, None).first(10**6)
for offset in rng.uniform(-0.5, 0.5, (100, 3)):
    moved = cube.translated(grid.size * offset)
    result, _ = on_grid(moved, 1, None, None, "-ksp_rtol 3e-3", lambda line: None, grid)
    runs.append((result.matrix[0, 0] - 12.71, result.error[0, 0]))
report("Cube, moved across its default grid", runs)

print("\nCylinder arrays, 64² Q2/Q1 against 96² Q3/Q2:")
print(*(f"{f}: {array(f, 64, centre)[0] / k - 1:.1e}" for f, k in converged.items()), sep=", ")
