"""The permeability of periodic arrays of cylinders, or with --spheres, of spheres."""

import sys

import reference
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

dimension, n = (3, 24) if "--spheres" in sys.argv else (2, 64)
published = reference.SPHERE_ARRAYS if dimension == 3 else reference.CYLINDER_ARRAYS
PETSc.Options().delValue("--spheres")  # or PETSc would list it as unused
mesh = reference.periodic_cell(n, dimension)

PETSc.Sys.Print("fraction        drag   published  difference    estimate")
differences = []
for fraction, theirs in published.items():
    # Shapes repeat with the mesh's period, so the body may cross its boundary.
    body = sbm.Ball((0.75, 0.5, 0.5)[:dimension], reference.radius_for(fraction, dimension))
    # Without axis=, the result is the whole tensor.
    result = sbm.permeability(sbm.SurrogateDomain(mesh, solid=body), axis=0)
    drag = reference.array_drag(result.tensor[0, 0], fraction, dimension)
    differences.append(drag / theirs - 1)
    estimate = result.error[0, 0] / result.tensor[0, 0]
    PETSc.Sys.Print(f"{fraction:8}{drag:12.4f}{theirs:12}{differences[-1]:12.1e}{estimate:12.1e}")
    if 0.25 < fraction < 0.35:
        result.solutions[0].plot("output/arrays.png")
