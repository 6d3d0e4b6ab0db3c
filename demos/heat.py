"""A stream carries heat away from two rods: one has a heater inside, and one a hot fluid."""

import numpy as np
from firedrake import Function, RectangleMesh, dot, grad, solve
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

mesh = RectangleMesh(96, 32, 3, 1, quadrilateral=True)
rods = sbm.Ball((0.7, 0.35), 0.15, name="heater") | sbm.Ball((1.4, 0.65), 0.15, name="pipe")
domain = sbm.SurrogateDomain(mesh, solid=rods)
inflow = sbm.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0))
walls = {1: inflow, (3, 4): sbm.NoSlip()}
flow = sbm.NavierStokesProblem(domain, viscosity=0.03, bcs=walls).solve()

# The heater gives a flux of 5. The pipe gives 8 (1 − T). The walls are insulated.
bcs = {1: sbm.Dirichlet(0), "heater": sbm.Neumann(5), "pipe": sbm.Robin(8, 8)}
problem = sbm.PoissonProblem(domain, bcs=bcs)

# Convection is a source that depends on the temperature.
peclet, temperature = 30, Function(problem.space, name="temperature")
convection = peclet * dot(flow.velocity, grad(temperature))
solve(problem.residual(temperature, source=-convection) == 0, temperature, problem.dirichlet_bcs())

# As a Poisson solution, it can be sampled up to the rods and plotted.
solution = sbm.PoissonProblem(domain, source=-convection, bcs=bcs).solve()
angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
on_pipe = solution.sample((1.4, 0.65) + 0.15 * np.column_stack([np.cos(angles), np.sin(angles)]))
given = 2 * np.pi * 0.15 * (5 + 8 * (1 - on_pipe.mean()))
carried = domain.integrate(convection)
PETSc.Sys.Print(f"the rods give {given:.4f}, and the stream carries off {carried:.4f}")
solution.plot("output/heat.png")
