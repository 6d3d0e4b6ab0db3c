"""The drag on a cylinder in a channel, with and without the correction."""

from firedrake import RectangleMesh
from firedrake.petsc import PETSc
from reference import CYLINDER_DRAG

import sbm_firedrake as sbm

mesh = RectangleMesh(128, 32, 8, 2, originX=-8, originY=-2, quadrilateral=True)
# A body needs a name for us to ask about it.
domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0, 0), 1, name="cylinder"))
inflow = sbm.Velocity(lambda x: (1.5 * (1 - x[1] ** 2 / 4), 0))
solution = sbm.StokesProblem(domain, bcs={1: inflow, (3, 4): sbm.NoSlip()}).solve()

# The correction takes one more solve for each component, with the same preconditioner. It is far
# more accurate, and comes with an estimate of its error.
plain = solution.force("cylinder")[0]
drag = solution.force("cylinder", corrected=True)[0]
estimate = solution.force_error("cylinder")[0]

PETSc.Sys.Print(f"reference  {CYLINDER_DRAG:.5f}\nplain      {plain:.5f}")
PETSc.Sys.Print(f"corrected  {drag:.5f} ± {estimate:.2g}")
PETSc.Sys.Print(f"flow rate  {solution.flux(2):.5f}, of 4")
solution.plot("output/cylinder.png")
