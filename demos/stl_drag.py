"""The drag on an STL body in unbounded fluid: a 2:1 spheroid, whose drag is known exactly.

The same from the command line:  sbm drag output/spheroid.stl --velocity 1 0 0 --plot drag.png
"""

from pathlib import Path

import numpy as np
import trimesh
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

# This stands in for your CAD export.
if COMM_WORLD.rank == 0:
    Path("output").mkdir(exist_ok=True)
    trimesh.creation.icosphere(4).apply_scale((2, 1, 1)).export("output/spheroid.stl")
COMM_WORLD.barrier()

# The study makes its own mesh. It finds the resistance to all six rigid motions.
body = sbm.Surface.from_file("output/spheroid.stl")
result = sbm.unbounded_resistance(body, progress=PETSc.Sys.Print)

# The exact values for a prolate spheroid with semi-axis 2 and eccentricity e.
e = np.sqrt(3) / 2
log = np.log((1 + e) / (1 - e))
exact = {
    "along": 32 * np.pi * e**3 / ((1 + e**2) * log - 2 * e),
    "across": 64 * np.pi * e**3 / (2 * e + (3 * e**2 - 1) * log),
}
differences = []
for axis, (direction, value) in enumerate(exact.items()):
    drag, error = result.matrix[axis, axis], result.error[axis, axis]
    differences.append(drag / value - 1)
    PETSc.Sys.Print(f"{direction:7}{drag:.3f} ± {error:.2g}, against {value:.3f}")

result.solution(velocity=(1, 0, 0)).plot("output/stl_drag.png")
