"""Poisson's equation inside a flower, with a known solution.

The staircase is a whole cell away from the boundary in places, yet the error falls as h³, as it
would with quadratic elements on a fitted mesh.
"""

import numpy as np
from firedrake import SpatialCoordinate, UnitSquareMesh, atan2, cos, errornorm, exp, sin, sqrt
from firedrake.petsc import PETSc

import sbm_firedrake as sbm


# A level set is negative inside the shape. It need not be a distance.
def flower(x):
    dx, dy = x[0] - 0.5, x[1] - 0.5
    return sqrt(dx**2 + dy**2) - 0.38 - 0.05 * cos(5 * atan2(dy, dx))


# Data can be callables of x too. Boundary data is evaluated on the true boundary.
def exact(x):
    return exp(x[0]) * sin(3 * x[1])


errors = []
for n in (16, 32, 64, 128):
    mesh = UnitSquareMesh(n, n, quadrilateral=True)
    # fluid= keeps the inside of the shape. Its name is its key in bcs.
    domain = sbm.SurrogateDomain(mesh, fluid=sbm.LevelSet(flower, name="flower"))
    problem = sbm.PoissonProblem(
        domain, degree=2, source=lambda x: 8 * exact(x), bcs={"flower": sbm.Dirichlet(exact)}
    )
    solution = problem.solve()
    # In forms of your own, take the coordinates from domain.mesh.
    errors.append(errornorm(exact(SpatialCoordinate(domain.mesh)), solution.u))
    PETSc.Sys.Print(f"{n:4} cells across: L2 error {errors[-1]:.2e}")
    if n == 32:
        solution.plot("output/poisson.png")

rate = np.log2(errors[0] / errors[-1]) / 3
PETSc.Sys.Print(f"rate: {rate:.2f}; wrote output/poisson.png")
