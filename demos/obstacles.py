"""Flow past three obstacles: Arrangement 2 of the paper.

PETSc options work on the command line. Try `-ksp_monitor`, or
`-pc_fieldsplit_schur_fact_type lower` for another member of the paper's family.
"""

from firedrake import RectangleMesh
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

# The background mesh knows nothing of the obstacles.
mesh = RectangleMesh(64, 64, 2, 1, originX=-2, originY=-1, quadrilateral=True)

# Shapes combine with |, & and -. The domain keeps the cells that lie wholly in the fluid, and
# finds the shift from their staircase boundary to the circles.
circles = sbm.Ball((0.45, 0), 0.2) | sbm.Ball((-0.45, 0.45), 0.2) | sbm.Ball((-0.45, -0.45), 0.2)
domain = sbm.SurrogateDomain(mesh, solid=circles)

# A unit force drives the fluid to the right. Markers 3 and 4 are the bottom and the top. What is
# left out takes its default: no-slip on the circles, and open ends.
problem = sbm.StokesProblem(domain, element="Q2/Q1", body_force=(1, 0), bcs={(3, 4): sbm.NoSlip()})

# "block" is the paper's solver: GMRES with a block triangular preconditioner.
solution = problem.solve(solver="block")
PETSc.Sys.Print(f"unknowns: {problem.space.dim()}")
PETSc.Sys.Print(f"iterations: {solution.iterations}")

# solution.velocity and solution.pressure are ordinary Functions, on domain.mesh.
solution.write("output/obstacles.pvd")
solution.plot("output/obstacles.png")
PETSc.Sys.Print("wrote output/obstacles.pvd and output/obstacles.png")
