"""An ellipse tumbles in a shear flow, with the period that Jeffery found."""

import matplotlib.pyplot as plt
import numpy as np
from firedrake.petsc import PETSc
from reference import graded, save

import sbm_firedrake as sbm

# The cells are fine where the ellipse turns, and grow towards walls that are far away.
sizes = {-20: 8, -1.1: 0.08, 1.1: 0.08, 20: 8}
mesh = graded(sizes, sizes)
ellipse = sbm.LevelSet(lambda x: x[0] ** 2 + (2 * x[1]) ** 2 - 1, name="ellipse")
bcs = {"on_boundary": sbm.Velocity(lambda x: (-x[1], 0)), "ellipse": sbm.FreeBody()}
problem = sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=ellipse), bcs=bcs)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
jeffery, rows = 2 * np.pi * (2 + 1 / 2), []
outline = np.array([np.cos(np.linspace(0, 2 * np.pi)), np.sin(np.linspace(0, 2 * np.pi)) / 2])
for t, poses, solution in sbm.trajectory(problem, dt=jeffery / 32, end=jeffery / 2):
    rows.append((t, poses["ellipse"].angle, solution.motion("ellipse")[1]))
    left.plot(*poses["ellipse"].rotation @ outline, color=plt.cm.viridis(2 * t / jeffery))

# It should now have made half a turn.
t, angle, spin = rows[-1]
period = 2 * (t + (np.pi - angle) / spin)
PETSc.Sys.Print(f"period {period:.4f}, against {jeffery:.4f}")

times, angles, _ = np.transpose(rows)
phases = np.linspace(0, np.pi)
left.set(aspect="equal", title="at equal intervals")
exact = np.arctan2(np.sin(phases), 2 * np.cos(phases))
right.plot(phases * jeffery / 2 / np.pi, exact, label="Jeffery")
right.plot(times, angles, "o", label="computed")
right.set(xlabel="time", ylabel="angle")
right.legend()
save(figure, "tumbling")
