"""Flows with known answers, which the demos, the tests and the benchmarks share.

docs/validation.md gives the sources.
"""

from pathlib import Path

import firedrake as fd
import numpy as np
import ufl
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

#: Wagner and others, 2021: a square cell of 1 mm, 91 µm deep, with a post of this radius in mm.
#: The least and the greatest permeability in m², of three codes.
WAGNER = {0.35: (25.7e-11, 26.7e-11), 0.40: (17.4e-11, 17.7e-11), 0.45: (7.54e-11, 8.14e-11)}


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


def layers_in_series(k):
    """This and the next three give labels, of which 2 has the permeability k, and their own."""
    return np.pad(np.zeros((16, 3)), [(8, 8), (0, 0)], constant_values=2), 2 * k


def layers_in_parallel(k, width=12, thickness=10):
    labels = np.pad(np.zeros((3, width)), [(0, 0), (thickness, thickness)], constant_values=2)
    slip = k + k**0.5 * width / 2 / np.tanh(thickness / k**0.5)
    return labels, k + (width**3 / 12 + width * slip) / labels.shape[1]


def filled_slit(k):
    labels, s = np.pad(np.full((3, 20), 2), [(0, 0), (2, 2)], constant_values=1), 10 / k**0.5
    return labels, k * (1 - np.tanh(s) / s) * 20 / 24


def round_pores(k, share, n):
    """Rayleigh's formula for a simple cubic array of perfect conductors."""
    labels = 2 * (array_distances([(0.3, 0.1, 0.7)], radius_for(share, 3), n) > 0)
    return labels, k * (1 + 3 * share / (1 - share - 1.305 * share ** (10 / 3)))


def duct(width, depth):
    """The mean velocity in a rectangular duct, for a unit force."""
    odd, (short, long) = np.arange(1, 99, 2), sorted((width, depth))
    series = (np.tanh(odd * np.pi * long / short / 2) / odd**5).sum()
    return short**2 / 12 * (1 - 192 * short / long / np.pi**5 * series)


def rock(shape, porosity=0.25, grain=2.5, seed=0):
    """Solid voxels that look like sandstone: smoothed noise, cut at a level. It is periodic."""
    noise = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    noise = ndimage.gaussian_filter(noise, grain, mode="wrap")
    return noise > np.quantile(noise, porosity)


def periodic_cell(n, dimension=2, **kwargs):
    if dimension == 2:
        return fd.PeriodicUnitSquareMesh(n, n, quadrilateral=True, **kwargs)
    return fd.PeriodicUnitCubeMesh(n, n, n, hexahedral=True, **kwargs)


#: The DFG benchmarks: the coefficients of drag and lift. For "2D-3", the greatest in time.
DFG = {
    "2D-1": (5.57953523384, 0.010618948146),
    "2D-3": (2.950921575, 0.47795),
    "3D-1Z": (6.18533, 0.009401),
}


def graded(*axes, finer=1):
    """A mesh of boxes. Each axis maps positions to cell sizes, which vary linearly in between."""
    lines = []
    for sizes in axes:
        x = np.linspace(min(sizes), max(sizes), 10_000)
        counts = np.cumsum(1 / np.interp(x, *zip(*sizes.items(), strict=True))) * (x[1] - x[0])
        ends = np.linspace(counts[0], counts[-1], finer * round(counts[-1]) + 1)
        lines.append(np.interp(ends, counts, x))
    if len(lines) == 2:
        return fd.TensorRectangleMesh(*lines, quadrilateral=True)
    mesh = fd.UnitCubeMesh(*(len(line) - 1 for line in lines), hexahedral=True)
    for x, line in zip(mesh.coordinates.dat.data.T, lines, strict=True):
        x[:] = np.interp(x, np.linspace(0, 1, len(line)), line)
    return mesh


def squirmer(direction):
    """Its surface moves backwards at sin θ. Unbounded, it swims at 1/2 in 2D and 2/3 in 3D."""

    def slip(x):
        e, n = fd.as_vector(direction), fd.FacetNormal(ufl.domain.extract_unique_domain(x))
        return fd.dot(e, n) * n - e

    return sbm.FreeBody(slip=slip)


def squirmer_speed(ratio, dimension):
    """At the centre of a round housing, with this ratio of the radii."""
    if dimension == 2:
        return (1 - ratio**2) / (1 + ratio**2) / 2
    return 2 / 3 * (1 - 2.5 * ratio**3 + 1.5 * ratio**5) / (1 - ratio**5)


def housed_drag(ratio):
    """F/(μU) of a disc at the centre of a round housing."""
    return 4 * np.pi / (-np.log(ratio) - (1 - ratio**2) / (1 + ratio**2))


def wall_drag(gap, dimension):
    """F/(μU) of a unit disc (Jeffrey and Onishi) or sphere (Brenner) that moves at a plane wall."""
    alpha = np.arccosh(1 + gap)
    if dimension == 2:
        return 4 * np.pi / (alpha - np.tanh(alpha))
    n = np.arange(1, 20 / alpha + 1)
    m = 2 * n + 1
    above = 2 * np.sinh(m * alpha) + m * np.sinh(2 * alpha)
    below = 4 * np.sinh(m * alpha / 2) ** 2 - (m * np.sinh(alpha)) ** 2
    return 8 * np.pi * np.sinh(alpha) * np.sum(n * (n + 1) / (m**2 - 4) * (above / below - 1))


def housed(n, radius=0.4, dimension=2, centre=None, **kwargs):
    """A ball named "body" in a housing of radius one, on a grid that is not centred."""
    mesh = (
        fd.UnitSquareMesh(n, n, quadrilateral=True, **kwargs)
        if dimension == 2
        else fd.UnitCubeMesh(n, n, n, hexahedral=True, **kwargs)
    )
    mesh.coordinates.dat.data[:] = 2.1 * mesh.coordinates.dat.data - (1.06, 1.03, 1.05)[:dimension]
    origin = np.zeros(dimension)
    body = sbm.Ball(origin if centre is None else centre, radius, name="body")
    return sbm.SurrogateDomain(mesh, fluid=sbm.Ball(origin, 1, name="housing") - body)


def slipping_sphere(n, length):
    """A unit sphere in a stream, with the exact flow on the walls of a box, and its exact drag."""
    share = 2 / 3 if length is None else (1 + 2 * length) / (1 + 3 * length)

    def flow(x):
        e, r = fd.as_vector([1, 0, 0]), fd.sqrt(fd.dot(x, x))
        radial = x[0] * x / r**2
        return e - 0.75 * share * (e + radial) / r - (0.75 * share - 0.5) * (e - 3 * radial) / r**3

    mesh = fd.UnitCubeMesh(n, n, n, hexahedral=True)
    mesh.coordinates.dat.data[:] = 4 * mesh.coordinates.dat.data - (2.03, 1.98, 2.05)
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0, 0, 0), 1, name="sphere"))
    bcs = {"on_boundary": sbm.Velocity(flow), "sphere": sbm.Slip(length)}
    return sbm.StokesProblem(domain, bcs=bcs, gradient="symmetric"), 6 * np.pi * share


def save(figure, name):
    """Rank 0 writes output/`name`.png."""
    if fd.COMM_WORLD.rank == 0:
        Path("output").mkdir(exist_ok=True)
        figure.savefig(f"output/{name}.png")
