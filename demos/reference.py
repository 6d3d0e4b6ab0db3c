"""Flows with known answers, which the demos, the tests and the benchmarks share.

docs/validation.md gives the sources.
"""

import firedrake as fd
import numpy as np
from scipy import ndimage

import sbm_firedrake as sbm

CYLINDER_DRAG = 132.35745
BEARING_FORCE, BEARING_TORQUE = np.array([0, 2.28069297]), -2.610518119

#: F/(μU) by solid fraction, for a square array of cylinders.
CYLINDER_ARRAYS = {
    0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.6: 1763,
}  # fmt: skip
#: F/(6πμaU) by solid fraction, for a simple cubic array of spheres.
SPHERE_ARRAYS = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4}
#: The same for each sphere of an array in which they touch, and the centres in its unit cell.
TOUCHING_SPHERES = {"sc": 42.1, "bcc": 163, "fcc": 438}
LATTICES = {
    "sc": [(0, 0, 0)],
    "bcc": [(0, 0, 0), (0.5, 0.5, 0.5)],
    "fcc": [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)],
}
TOUCHING_RADII = {"sc": 1 / 2, "bcc": 3**0.5 / 4, "fcc": 2**0.5 / 4}


def channel(across, quadrilateral=True, **kwargs):
    corner = {"originX": -8, "originY": -2}
    return fd.RectangleMesh(
        4 * across, across, 8, 2, quadrilateral=quadrilateral, **corner, **kwargs
    )


def confined_cylinder(mesh, centre=(0, 0), **choices):
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball(centre, 1, name="cylinder"))
    inflow = sbm.Velocity(lambda x: (1.5 * (1 - x[1] ** 2 / 4), 0))
    return sbm.StokesProblem(domain, bcs={1: inflow, (3, 4): sbm.NoSlip()}, **choices)


def bearing(n, offset=(0, 0), **choices):
    """A shaft spins off-centre in a housing. `offset` moves the mesh, and not the answer."""
    x, y = np.add(offset, (-1.12, -1.09))
    mesh = fd.RectangleMesh(n, n, x + 2.22, y + 2.22, originX=x, originY=y, quadrilateral=True)
    fluid = sbm.Ball((0, 0), 1, name="housing") - sbm.Ball((0.25, 0), 0.4, name="shaft")
    spin = sbm.Velocity(lambda x: (-x[1], x[0] - 0.25))
    return sbm.StokesProblem(sbm.SurrogateDomain(mesh, fluid=fluid), bcs={"shaft": spin}, **choices)


def radius_for(fraction, dimension):
    return (fraction / (np.pi if dimension == 2 else 4 * np.pi / 3)) ** (1 / dimension)


def array_drag(permeability, fraction, dimension):
    """The published tables' quantity, for a unit cell."""
    return 1 / permeability / (1 if dimension == 2 else 6 * np.pi * radius_for(fraction, 3))


def array_distances(centres, radius, n):
    """From the centres of n voxels a side to the surface of a periodic array in the unit cell."""
    x = (np.moveaxis(np.indices((n,) * len(centres[0])), 0, -1) + 0.5) / n
    return np.min([np.linalg.norm((x - c + 0.5) % 1 - 0.5, axis=-1) for c in centres], 0) - radius


def rayleigh(fraction):
    """The formation factor of a simple cubic array of spheres, for fractions up to about 0.35."""
    return 1 / (1 - 3 * fraction / (2 + fraction - 0.3914 * fraction ** (10 / 3)))


def rock(shape, porosity=0.25, grain=2.5, seed=0):
    """Solid voxels that look like sandstone: smoothed noise, cut at a level. It is periodic."""
    noise = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    noise = ndimage.gaussian_filter(noise, grain, mode="wrap")
    return noise > np.quantile(noise, porosity)


def periodic_cell(n, dimension=2, **kwargs):
    if dimension == 2:
        return fd.PeriodicUnitSquareMesh(n, n, quadrilateral=True, **kwargs)
    return fd.PeriodicUnitCubeMesh(n, n, n, hexahedral=True, **kwargs)
