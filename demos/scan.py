"""Q2/Q1 on a voxel image: a 64³ scan of an array of spheres, with a published answer.

This suits a few smooth bodies of many voxels each. For real rock, see rock.py. From the command
line:  sbm permeability output/scan.tif --voxel-size 2um --element Q2/Q1 --cells 16
"""

from pathlib import Path

import numpy as np
import reference
import tifffile
from firedrake import COMM_WORLD, CubeMesh
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

# This stands in for your micro-CT scan.
fraction, voxels, voxel_size = 0.216, 64, 2e-6
if COMM_WORLD.rank == 0:
    Path("output").mkdir(exist_ok=True)
    radii = np.linalg.norm((np.indices([voxels] * 3) + 0.5) / voxels - 0.5, axis=0)
    tifffile.imwrite("output/scan.tif", np.uint8(255) * (radii < reference.radius_for(fraction, 3)))
COMM_WORLD.barrier()

# A smooth boundary is recovered from the voxels, so the cells can be several voxels wide.
grains = sbm.Image.from_file("output/scan.tif", voxel_size)
side = voxels * voxel_size
domain = sbm.SurrogateDomain(CubeMesh(16, 16, 16, side, hexahedral=True), solid=grains)
PETSc.Sys.Print(domain)

# A scan is not periodic, so drive the flow along one axis, between sealed sides.
result = sbm.permeability(domain, axis=0)
permeability = result.tensor[0, 0]
drag = reference.array_drag(permeability / side**2, fraction, 3)
difference = drag / reference.SPHERE_ARRAYS[fraction] - 1
PETSc.Sys.Print(f"porosity      {result.porosity:.4f}")
PETSc.Sys.Print(f"permeability  {permeability:.4e} ± {result.error[0, 0]:.1e} m²")
PETSc.Sys.Print(f"the drag differs from the published one by {difference:.2%}")
result.solutions[0].plot("output/scan.png")
