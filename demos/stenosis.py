"""The pressure drop and the wall shear in a narrowed artery, without inertia and with it.

The same from the command line:
    sbm flow output/stenosis.stl --scale mm --viscosity 3.5cP --density 1060 --rate 1=30mL/min
"""

from pathlib import Path

import numpy as np
import parts
import trimesh
from mpi4py.MPI import COMM_WORLD

import sbm_firedrake as sbm

say = print if COMM_WORLD.rank == 0 else lambda *_: None

# This stands in for your segmentation: a vessel in millimetres, open at both ends.
z = np.linspace(-8, 12, 81)
radii = 2 - 0.7 * np.exp(-((z / 3.5) ** 2))
radii[z > 0] -= 0.2 * (1 - np.exp(-((z[z > 0] / 6) ** 2)))
if COMM_WORLD.rank == 0:
    Path("output").mkdir(exist_ok=True)
    trimesh.Trimesh(*parts.turned(zip(radii, z, strict=True), 64)).export("output/stenosis.stl")
COMM_WORLD.barrier()

# The holes are the ports. The larger is "1".
part = sbm.Part.from_file("output/stenosis.stl", scale=1e-3)
say(part)

# Port 2 has no condition, so its pressure is zero.
viscosity, rate = 3.5e-3, 0.5e-6
stokes = sbm.internal_flow(part, rates={"1": rate}, viscosity=viscosity)

# A slender tube resists by 8μ/π ∫ (1 + 4/3 R'²) / R⁴ dz.
integral = 1e9 * np.trapezoid((1 + 4 / 3 * np.gradient(radii, z) ** 2) / radii**4, z)
slender = 8 * viscosity / np.pi * integral * rate
drop, error = stokes.pressures["1"], stokes.pressure_errors["1"]
say(f"Stokes flow: {drop:.2f} ± {error:.2f} Pa, against {slender:.2f}")

# With a density, the jet from the narrowing loses more.
flow = sbm.internal_flow(part, rates={"1": rate}, viscosity=viscosity, density=1060)
say(f"Re = {flow.reynolds:.0f}: {flow.pressures['1']:.2f} ± {flow.pressure_errors['1']:.2f} Pa")
say(f"wall shear: mean {flow.wall_shear.mean:.3f} Pa, greatest {flow.wall_shear.max:.3f} Pa")

flow.write("output/stenosis.pvd")
flow.plot("output/stenosis.png")
