"""Add convection to the public forms, and solve the DFG 2D-1 benchmark with Firedrake's Newton."""

from firedrake import Function, RectangleMesh, TestFunctions, dot, grad, solve, split
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

cylinder = sbm.Ball((0.2, 0.2), 0.05, name="cylinder")
mesh = sbm.refine_at_boundary(RectangleMesh(110, 20, 2.2, 0.41), cylinder, levels=5)
domain = sbm.SurrogateDomain(mesh, solid=cylinder)
inflow = sbm.Velocity(lambda x: (4 * 0.3 * x[1] * (0.41 - x[1]) / 0.41**2, 0))
choices = {"element": "P3/P2", "viscosity": 1e-3, "bcs": {1: inflow, (3, 4): sbm.NoSlip()}}
problem = sbm.StokesProblem(domain, **choices)

# The Stokes residual, and one more term.
w = Function(problem.space)
(u, _), (v, _) = split(w), TestFunctions(problem.space)
residual = problem.residual(w) + dot(grad(u) * u, v) * domain.dx(degree=8)
solve(residual == 0, w, bcs=problem.dirichlet_bcs())

# The same flow solves the Stokes problem whose body force is minus the convection. That gives a
# solution object, whose forces account for the convection in the gap.
velocity = w.subfunctions[0]
solution = sbm.StokesProblem(domain, body_force=-grad(velocity) * velocity, **choices).solve(
    "direct"
)
drag, lift = 2 / (0.2**2 * 0.1) * solution.force("cylinder")
_, (front, back) = solution.sample([(0.15, 0.2), (0.25, 0.2)])

results = {
    "drag coefficient": (drag, 5.57953523384),
    "lift coefficient": (lift, 0.010618948146),
    "pressure drop": (front - back, 0.11752016697),
}
for name, (ours, published) in results.items():
    PETSc.Sys.Print(f"{name:17}{ours:10.6f}, off by {abs(ours / published - 1):.1e}")
solution.plot("output/navier_stokes.png")
