"""Surfaces of parts, for the demos, the tests and the benchmarks. Each is (vertices, triangles)."""

import numpy as np


def lofted(rings):
    """The open tube through rings of points, which are given by (ring, point, axis)."""
    count, sides = np.shape(rings)[:2]
    here = np.arange((count - 1) * sides).reshape(-1, sides)
    after = np.roll(here, -1, axis=1)
    quads = np.stack([here, after, after + sides, here + sides], axis=-1).reshape(-1, 4)
    return np.reshape(rings, (-1, 3)), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def circle(sides=128):
    """A polygon with the area of the unit circle."""
    angles = 2 * np.pi * np.arange(sides) / sides
    radius = np.sqrt(angles[1] / np.sin(angles[1]))
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def pipe(section, length):
    return lofted([np.insert(section, 2, z, axis=1) for z in (0, length)])


def turned(profile, sides=128):
    """The tube that a line of points (radius, z) gives when it goes round the z axis."""
    return lofted([np.insert(radius * circle(sides), 2, z, axis=1) for radius, z in profile])


def coil(radius, pitch, turns, sides=48, steps=96):
    """A pipe of radius one, along a helix."""
    angles = np.linspace(0, 2 * np.pi * turns, round(steps * turns) + 1)
    outward = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    centres = radius * outward + np.outer(angles, [0, 0, pitch / (2 * np.pi)])
    tangents = np.cross([0, 0, radius], outward) + [0, 0, pitch / (2 * np.pi)]
    upward = np.cross(outward, tangents / np.linalg.norm(tangents[0]))
    return lofted(centres[:, None] + circle(sides) @ np.stack([outward, upward], axis=1))


def blocks(filled):
    """The closed surface of the unit cubes that a 3D array marks."""
    padded, quads = np.pad(filled, 1).astype(int), []
    for axis in range(3):
        square = np.roll([(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)], axis, axis=1)
        lowest = np.argwhere(np.diff(padded, axis=axis)) - 1 + np.eye(3)[axis]
        quads.append(lowest[:, None] + square)
    corners = np.concatenate(quads)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return corners, np.arange(len(corners)).reshape(-1, 3)


def tee(left=3, right=5, stem=4):
    """Square ducts of side one. The stem's end is port 2, between the arms' ends."""
    filled = np.zeros((left + 1 + right, stem + 1, 1), dtype=bool)
    filled[:, 0] = filled[left] = True
    return blocks(filled)
