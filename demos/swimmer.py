"""A squirmer swims towards a wall, which turns it away."""

import matplotlib.pyplot as plt
import numpy as np
from firedrake import PeriodicRectangleMesh, as_vector, dot
from firedrake.petsc import PETSc
from reference import save

import sbm_firedrake as sbm

mesh = PeriodicRectangleMesh(80, 40, 12, 6, direction="x", quadrilateral=True)
start, heading = (2, 2.6), (np.cos(-0.5), np.sin(-0.5))
domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball(start, 1, name="swimmer"))


def slip(x):
    """The surface flows from front to back. This is for the start: it moves with the body."""
    normal, ahead = x - as_vector(start), as_vector(heading)
    return dot(ahead, normal) * normal - ahead


bcs = {"on_boundary": sbm.NoSlip(), "swimmer": sbm.FreeBody(slip=slip)}
problem = sbm.StokesProblem(domain, bcs=bcs)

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
