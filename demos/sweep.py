"""Move a cylinder through a fixed mesh, across one cell in 20 steps.

The active cells change on the way, and the plain drag jumps when they do. The corrected drag does
not. Only the first step compiles anything.
"""

import matplotlib.pyplot as plt
import numpy as np
import reference
from firedrake.petsc import PETSc

mesh = reference.channel(32)  # 16 cells across the cylinder
steps = np.linspace(0, 1, 21)
plain, corrected = [], []
for step in steps:
    # Each position gets a new domain on the same background.
    solution = reference.confined_cylinder(mesh, centre=(step / 8, step / 8)).solve()
    plain.append(solution.force("cylinder")[0])
    corrected.append(solution.force("cylinder", corrected=True)[0])

smooth = np.polynomial.Polynomial.fit(steps, corrected, 2)(steps)
wobble = np.abs(corrected / smooth - 1).max()
PETSc.Sys.Print(f"largest distance from a parabola: corrected {wobble:.1e}")
PETSc.Sys.Print(
    f"                                      plain {np.abs(plain / smooth - 1).max():.1e}"
)

figure, axes = plt.subplots(layout="constrained")
axes.plot(steps, plain, "o-", label="plain")
axes.plot(steps, corrected, "o-", label="corrected")
axes.set(xlabel="diagonal displacement, in cells", ylabel="drag")
axes.legend()
reference.save(figure, "sweep")
