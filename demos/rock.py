"""The permeability and the formation factor of a scan of rock, with one cell for each pore voxel.

The same from the command line:  sbm permeability output/rock.tif --voxel-size 5um --tortuosity
"""

from pathlib import Path

import numpy as np
import reference
import tifffile
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

# This stands in for your micro-CT scan. The pores are 0, and the grains 255.
solid, voxel_size = reference.rock((96, 96, 48), porosity=0.3, grain=3), 5e-6
if COMM_WORLD.rank == 0:
    Path("output").mkdir(exist_ok=True)
    tifffile.imwrite("output/rock.tif", np.uint8(255) * solid)
COMM_WORLD.barrier()

pores = sbm.PoreSpace(sbm.Image.from_file("output/rock.tif", voxel_size))
result = sbm.permeability(pores, axis=0, progress=PETSc.Sys.Print)
permeability, factor = result.tensor[0, 0], sbm.formation_factor(pores, axis=0)
porosity = result.connected_porosity
archie = -np.log(factor) / np.log(porosity)

PETSc.Sys.Print(
    f"porosity          {result.porosity:.4f}, of which {porosity:.4f} is connected\n"
    f"permeability      {permeability:.3e} ± {result.total_error[0, 0]:.1e} m²\n"
    f"  it changes by   {result.surface_sensitivity[0]:.1f}% for a tenth of a voxel\n"
    f"formation factor  {factor:.2f}, so Archie's exponent is {archie:.2f}"
)

# flow.velocity and flow.pressure are arrays on the scan's own grid.
flow = result.solutions[0]
flow.write("output/rock.pvd")
flow.plot("output/rock.png")
