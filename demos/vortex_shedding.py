"""A cylinder sheds vortices as the inflow swells and dies away: the DFG 2D-3 benchmark."""

import matplotlib.pyplot as plt
import numpy as np
from firedrake import Constant, RectangleMesh, pi, sin
from firedrake.petsc import PETSc
from reference import DFG, save

import sbm_firedrake as sbm

cylinder = sbm.Ball((0.2, 0.2), 0.05, name="cylinder")
mesh = RectangleMesh(43, 8, 2.2, 0.41, diagonal="crossed")
mesh = sbm.refine_at_boundary(mesh, sbm.Box((0.14, 0.14), (0.55, 0.26)), levels=1)  # the near wake
mesh = sbm.refine_at_boundary(mesh, cylinder, levels=3)
domain = sbm.SurrogateDomain(mesh, solid=cylinder)
time = Constant(0)
inflow = sbm.Velocity(lambda x: (6 * sin(pi * time / 8) * x[1] * (0.41 - x[1]) / 0.41**2, 0))
problem = sbm.NavierStokesProblem(
    domain, viscosity=1e-3, element="P3/P2", bcs={1: inflow, (3, 4): sbm.NoSlip()}
)

figure, (above, below) = plt.subplots(2, figsize=(9, 5.5), layout="constrained")
rows, solution = [], None
# Each run goes on from the last one's solution. Only the shedding needs short steps.
for dt, end in [(0.01, 2), (0.004, 5.8), (0.01, 8)]:
    steps = problem.evolve(dt, end, time, solution, output="output/vortex_shedding.pvd", every=25)
    for t, solution in steps:
        rows.append((t, *20 * solution.force("cylinder")))
    if end == 5.8:
        solution.plot(axes=above)

times, *coefficients = np.transpose(rows)
for name, ours, published in zip(("drag", "lift"), coefficients, DFG["2D-3"], strict=True):
    peak, error = times[ours.argmax()], ours.max() / published - 1
    PETSc.Sys.Print(f"greatest {name} {ours.max():.5f} at t = {peak:.3f}, off by {error:.1e}")
    below.plot(times, ours, label=name)
below.set(xlabel="time", ylabel="coefficient")
below.legend()
save(figure, "vortex_shedding")
