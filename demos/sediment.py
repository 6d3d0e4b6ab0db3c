"""Fifty discs settle in a tank, until they rest on the floor and on each other."""

from functools import reduce
from operator import or_

import numpy as np
from firedrake import RectangleMesh
from firedrake.petsc import PETSc
from reference import save
from scipy.spatial.distance import pdist

import sbm_firedrake as sbm

# Five shaken rows of ten unit discs. The grid has three cells along a radius.
rows = [(1.7 + 3.2 * i + 0.8 * (j % 2), 2 + 3.2 * j) for j in range(5) for i in range(10)]
centres = rows + np.random.default_rng(0).uniform(-0.12, 0.12, (50, 2))
discs = [sbm.Ball(centre, 1, name=f"disc {number}") for number, centre in enumerate(centres)]
mesh = RectangleMesh(99, 51, 33, 17, quadrilateral=True)
bcs = {"on_boundary": sbm.NoSlip()} | {disc.name: sbm.FreeBody(force=(0, -1)) for disc in discs}
problem = sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=reduce(or_, discs)), bcs=bcs)

steps = sbm.trajectory(
    problem, 100, 30_000, contact="lubrication", output="output/sediment.gif", progress=False
)
speeds = []
for t, poses, solution in steps:
    speeds.append(max(np.linalg.norm(solution.motion(name)[0]) for name in poses))
    centres = np.array([pose.centre for pose in poses.values()])
    gap = min(pdist(centres).min() - 2, centres.min() - 1, 32 - centres[:, 0].max())
    height = centres[:, 1].mean()
    PETSc.Sys.Print(f"t = {t:g}: mean height {height:.3f}, speed {speeds[-1]:.1e}, gap {gap:.4f}")
    if speeds[-1] < 0.01 * max(speeds):
        break
save(solution.plot(), "sediment")
