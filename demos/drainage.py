"""Relative permeability: porespy drains a generated rock, and each phase is solved on its own.

Run it with  scripts/with-firedrake --extras drainage,plot python3 demos/drainage.py
Each phase sticks to the other, as to the rock. That holds best for the more viscous one.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import porespy
import reference
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

# In porespy's arrays, True is pore.
pores, voxel_size = ~reference.rock((96, 96, 96), porosity=0.3, grain=4), 5e-6
inlet = np.zeros_like(pores)
inlet[0] = True
entry = porespy.filters.capillary_transform(pores, sigma=0.03, theta=180, voxel_size=voxel_size)
pressures = 2 * 0.03 / (voxel_size * np.array([4.5, 4, 3.5, 3, 2.5, 2, 1.5]))
invaded_at = porespy.simulations.drainage(pores, pc=entry, inlets=inlet, steps=pressures).im_pc


def along_x(phase):
    """The permeability to this phase, and its total error."""
    result = sbm.permeability(sbm.PoreSpace(sbm.Image(phase, voxel_size, outside=True)), axis=0)
    return np.array([result.tensor[0, 0], result.total_error[0, 0]])


absolute, rows = along_x(pores)[0], []
PETSc.Sys.Print(f"k = {absolute:.3e} m²\nkPa   water saturation   k_r of water    k_r of oil")
# Films of water are hardly wider than a voxel. The error bars say so.
warnings.simplefilter("ignore", sbm.ResolutionWarning)
for pressure in pressures:
    oil = pores & (invaded_at <= 1.001 * pressure)
    water = pores & ~oil
    rows.append([water.sum() / pores.sum(), *along_x(water) / absolute, *along_x(oil) / absolute])
    line = "{:4.1f}  {:16.2f}   {:.3f} ± {:.3f}   {:.3f} ± {:.3f}"
    PETSc.Sys.Print(line.format(pressure / 1e3, *rows[-1]))

saturation, k_water, water_error, k_oil, oil_error = np.transpose([[1, 1, 0, 0, 0], *rows])
figure, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
axes.errorbar(saturation, k_water, water_error, marker="o", label="water, which wets")
axes.errorbar(saturation, k_oil, oil_error, marker="s", label="oil, which invades")
axes.set(xlabel="water saturation", ylabel="relative permeability", xlim=(0, 1.02), ylim=(0, 1.1))
axes.legend()
reference.save(figure, "drainage")
