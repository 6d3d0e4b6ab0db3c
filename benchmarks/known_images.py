"""Images of shapes whose permeability is known, at random places and tilts. Each is periodic.

A function returns the level set at the voxels' centres, negative in the solid, and the exact
permeability along x, in voxel².
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import reference  # noqa: E402


def _across(rng, reach, tilt, section):
    """A straight passage in a box that holds `reach` voxels on each side of it.

    With a `tilt` of 0, 1 or 2 it crosses that many of the box's other sides. `section` gives the
    level from the two coordinates across it. Also returns what turns a flow rate into k.
    """
    while True:
        shape = rng.integers(2 * reach + 4, 5 * reach + 12, 3)
        shape[0] = shape[0] if tilt else 4
        along = shape * (np.arange(3) <= tilt)
        tangent = along / np.linalg.norm(along)
        periods = (np.argwhere(np.ones((3, 3, 3))) - 1) * shape
        apart = np.linalg.norm(np.cross(periods, tangent), axis=1)
        if apart[apart > 1e-9].min() > 2 * reach + 3:
            break
    first = np.cross(tangent, rng.standard_normal(3))
    frame = np.array([first, np.cross(tangent, first)]) / np.linalg.norm(first)
    points = (np.moveaxis(np.indices(shape), 0, -1) + rng.random(3) - shape / 2) @ frame.T
    level = np.max([section(*np.moveaxis(points + p, -1, 0)) for p in periods @ frame.T], axis=0)
    return level, np.linalg.norm(along) * tangent[0] ** 2 / shape.prod()


def tube(rng, radius, tilt=2, room=0):
    level, factor = _across(rng, radius + room, tilt, lambda x, y: radius - np.hypot(x, y))
    return level, factor * np.pi * radius**4 / 8


def ellipse(rng, radius, tilt=2):
    """`radius` is the shorter half-axis."""
    a, b = radius * rng.uniform(1.3, 2.5), radius
    level, factor = _across(rng, a, tilt, lambda x, y: b * (1 - np.hypot(x / a, y / b)))
    return level, factor * np.pi * a**3 * b**3 / 4 / (a**2 + b**2)


def square(rng, radius, tilt=2):
    level, factor = _across(
        rng, 1.42 * radius, tilt, lambda x, y: radius - np.maximum(abs(x), abs(y))
    )
    return level, factor * 0.0351443 * (2 * radius) ** 4


def triangle(rng, radius, tilt=2):
    """Equilateral, with this inner radius."""
    level, factor = _across(
        rng, 2 * radius, tilt, lambda x, y: radius - np.maximum(-y, (3**0.5 * abs(x) + y) / 2)
    )
    return level, factor * 9 * 3**0.5 / 20 * radius**4


def annulus(rng, radius, tilt=2):
    """`radius` is half of the gap."""
    inner = radius * rng.uniform(1, 2)
    outer = inner + 2 * radius
    level, factor = _across(
        rng, outer, tilt, lambda x, y: radius - abs(np.hypot(x, y) - inner - radius)
    )
    flow = outer**4 - inner**4 - (outer**2 - inner**2) ** 2 / np.log(outer / inner)
    return level, factor * np.pi / 8 * flow


def slit(rng, radius, tilt=2):
    """`radius` is half of its width."""
    while True:
        shape = rng.integers(2 * radius + 4, 8 * radius + 20, 3)
        shape[[0, 2]] = np.where([tilt > 0, tilt > 1], shape[[0, 2]], 4)
        wave = np.array([tilt > 0, 1, tilt > 1]) / shape
        if (period := 1 / np.linalg.norm(wave)) > 2 * radius + 3:
            break
    heights = ((np.moveaxis(np.indices(shape), 0, -1) @ wave + rng.random()) % 1 - 0.5) * period
    return radius - abs(heights), 2 * radius**3 / 3 / period * (1 - (wave[0] * period) ** 2)


def spheres(rng, radius, lattice=None):
    """Those of a `lattice` touch. With none, they are apart on a simple cubic one."""
    if lattice:
        size, drag = reference.TOUCHING_RADII[lattice], reference.TOUCHING_SPHERES[lattice]
    else:
        fraction = rng.choice(list(reference.SPHERE_ARRAYS))
        size, drag = reference.radius_for(fraction, 3), reference.SPHERE_ARRAYS[fraction]
    centres, n = reference.LATTICES[lattice or "sc"] + rng.random(3), round(radius / size)
    level = n * reference.array_distances(centres, size, n)
    return level, n**2 / (6 * np.pi * size * drag * len(centres))


def discs(rng, radius):
    fraction = rng.choice(list(reference.CYLINDER_ARRAYS))
    size = reference.radius_for(fraction, 2)
    n = round(radius / size)
    level = n * reference.array_distances(rng.random((1, 2)), size, n)
    return level, n**2 / reference.CYLINDER_ARRAYS[fraction]
