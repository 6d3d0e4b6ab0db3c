"""A disc or a sphere settles towards a wall, until the gap is a small part of a cell."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from firedrake.petsc import PETSc
from reference import graded, save, wall_drag
from scipy.integrate import quad, solve_ivp

import sbm_firedrake as sbm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sphere", action="store_true", help="it takes minutes, and a disc seconds")
parser.add_argument("--cells", type=float, default=4, help="along a radius")
arguments = parser.parse_args()
dimension, size, first, last = 2 + arguments.sphere, 1 / arguments.cells, 0.5, 0.01

# The cells grow towards the other walls, which are far away.
across, up = {-25: 25, -1.1: size, 1.1: size, 25: 25}, {0: size, 2.6: size, 25: 25}
mesh = graded(*[across] * (dimension - 1), up)
ball = sbm.Ball((0.03, 0.02, 1 + first)[-dimension:], 1, name="ball")
bcs = {"on_boundary": sbm.NoSlip(), "ball": sbm.FreeBody(force=(0, 0, -1)[-dimension:])}
problem = sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=ball), bcs=bcs)

end = quad(wall_drag, last, first, args=(dimension,))[0]
steps = sbm.trajectory(problem, end / 10, end, contact="lubrication")
times, gaps = np.transpose([(t, poses["ball"].centre[-1] - 1) for t, poses, _ in steps])

exact = solve_ivp(
    lambda t, gap: -1 / wall_drag(*gap, dimension), (0, end), [first], dense_output=True, rtol=1e-8
).sol
error = np.abs(gaps / exact(times)[0] - 1).max()
PETSc.Sys.Print(f"last gap {gaps[-1]:.5f}, against {last}; greatest error in the gap {error:.1%}")

figure, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
axes.semilogy(np.linspace(0, end), *exact(np.linspace(0, end)), label="exact")
axes.semilogy(times, gaps, "o", label="computed")
axes.axhline(size, color="0.6", linestyle=":", label="a cell")
axes.set(xlabel="time", ylabel="gap / radius")
axes.legend()
save(figure, "lubrication")
