"""Two balls in a square duct, in 3D. It also runs under mpiexec."""

from firedrake import UnitCubeMesh, assemble, ds
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

# Nothing changes from 2D but the number of coordinates. Tetrahedra work too.
mesh = UnitCubeMesh(12, 12, 12, hexahedral=True)
balls = sbm.Ball((0.33, 0.52, 0.47), 0.2) | sbm.Ball((0.72, 0.45, 0.55), 0.15)
domain = sbm.SurrogateDomain(mesh, solid=balls)

# Markers 1 and 2 are the open ends, and 3 to 6 the sides.
problem = sbm.StokesProblem(domain, body_force=(1, 0, 0), bcs={(3, 4, 5, 6): sbm.NoSlip()})

# The options string is laid over the solver's preset.
solution = problem.solve(options="-ksp_converged_reason")

# The empty duct would carry 0.0351.
flow_rate = assemble(solution.velocity[0] * ds(2, domain=domain.mesh))
PETSc.Sys.Print(f"unknowns: {problem.space.dim()}\nflow rate: {flow_rate:.7f}")

solution.write("output/duct.pvd")
solution.plot("output/duct.png")
PETSc.Sys.Print("wrote output/duct.pvd and output/duct.png")
