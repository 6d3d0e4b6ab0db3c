"""Three discs and a plank settle in a closed tank, until one comes too close to something."""

from functools import reduce
from operator import or_

import matplotlib.pyplot as plt
import numpy as np
from firedrake import RectangleMesh
from firedrake.petsc import PETSc
from reference import save

import sbm_firedrake as sbm

shapes = {
    "small": sbm.Ball((1.3, 6.9), 0.35),
    "large": sbm.Ball((2.9, 6.8), 0.5),
    "low": sbm.Ball((4.5, 5.4), 0.4),
    "plank": sbm.Box((1.1, 4.8), (2.7, 5.2)).rotated(0.5, about=(1.9, 5)),
}
areas = {"small": np.pi * 0.35**2, "large": np.pi * 0.5**2, "low": np.pi * 0.4**2, "plank": 0.64}
solid = reduce(or_, (shape.named(name) for name, shape in shapes.items()))
domain = sbm.SurrogateDomain(RectangleMesh(54, 72, 6, 8, quadrilateral=True), solid=solid)
# The force is the weight less the buoyancy.
bcs = {name: sbm.FreeBody(force=(0, -10 * area)) for name, area in areas.items()}
problem = sbm.StokesProblem(domain, bcs=bcs | {"on_boundary": sbm.NoSlip()})

path = []
try:
    for t, poses, solution in sbm.trajectory(problem, dt=1, end=8, output="output/settling.pvd"):  # noqa: B007
        path.append([pose.centre for pose in poses.values()])
except sbm.ContactError as contact:
    PETSc.Sys.Print(contact)
falls = dict(zip(poses, np.subtract(path[0], path[-1])[:, 1], strict=True))
PETSc.Sys.Print(f"by t = {t:g} they fell", *(f"{name} {fall:.2f}" for name, fall in falls.items()))

figure, axes = plt.subplots(figsize=(5.5, 6), layout="constrained")
solution.plot(axes=axes)
axes.plot(*np.transpose(path, (2, 0, 1)), ".-", color="red", linewidth=0.8)
save(figure, "settling")
