"""Steady flow past a cylinder at a Reynolds number of 20: the DFG 2D-1 benchmark."""

from firedrake import RectangleMesh
from firedrake.petsc import PETSc
from reference import DFG

import sbm_firedrake as sbm

cylinder = sbm.Ball((0.2, 0.2), 0.05, name="cylinder")
mesh = RectangleMesh(75, 14, 2.2, 0.41, diagonal="crossed")
mesh = sbm.refine_at_boundary(mesh, cylinder, levels=4)
domain = sbm.SurrogateDomain(mesh, solid=cylinder)
inflow = sbm.Velocity(lambda x: (4 * 0.3 * x[1] * (0.41 - x[1]) / 0.41**2, 0))
problem = sbm.NavierStokesProblem(
    domain, density=1, viscosity=1e-3, element="P3/P2", bcs={1: inflow, (3, 4): sbm.NoSlip()}
)
solution = problem.solve(options="-snes_monitor")

drag, lift = 2 / (0.2**2 * 0.1) * solution.force("cylinder", corrected=True)
_, (front, back) = solution.sample([(0.15, 0.2), (0.25, 0.2)])
results = {
    "drag coefficient": (drag, DFG["2D-1"][0]),
    "lift coefficient": (lift, DFG["2D-1"][1]),
    "pressure drop": (front - back, 0.11752016697),
}
for name, (ours, published) in results.items():
    PETSc.Sys.Print(f"{name:17}{ours:10.6f}, off by {abs(ours / published - 1):.1e}")
solution.plot("output/navier_stokes.png")
