"""A squirmer swims towards a wall, which turns it away."""

import matplotlib.pyplot as plt
import numpy as np
from firedrake import PeriodicRectangleMesh
from firedrake.petsc import PETSc
from reference import save, squirmer

import sbm_firedrake as sbm

mesh = PeriodicRectangleMesh(80, 40, 12, 6, direction="x", quadrilateral=True)
domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((2, 2.6), 1, name="swimmer"))
# The slip velocity is given for the start. It moves and turns with the body.
heading = np.array([np.cos(-0.5), np.sin(-0.5)])
problem = sbm.StokesProblem(domain, bcs={"on_boundary": sbm.NoSlip(), "swimmer": squirmer(heading)})

centres, headings = [], []
for _, poses, solution in sbm.trajectory(problem, dt=2, end=20, output="output/swimmer.gif"):  # noqa: B007
    centres.append(poses["swimmer"].centre)
    headings.append(poses["swimmer"].rotation @ heading)
gap = np.min(centres, axis=0)[1] - 1
PETSc.Sys.Print(f"least gap {gap:.3f}, last heading {headings[-1].round(3)}")

figure, axes = plt.subplots(figsize=(8, 4.2), layout="constrained")
solution.plot(axes=axes)
axes.quiver(*np.transpose(centres), *np.transpose(headings), color="red", width=0.004, zorder=3)
save(figure, "swimmer")
