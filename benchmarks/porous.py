"""The errors with a porous phase, and with a depth. With --scan, also as K goes to zero in that."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scan")
arguments, sys.argv[1:] = parser.parse_known_args()

import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402

warnings.simplefilter("ignore")
PERMEABILITIES = [1e-9, 1e-6, 1e-3, 0.01, 0.039, 0.041, 0.2, 1, 10, 100]


def along_x(solid, **choices):
    return sbm.permeability(sbm.PoreSpace(solid, **choices), axis=0)


def row(name, pairs):
    errors = [100 * (result.tensor[0, 0] / exact - 1) for result, exact in pairs]
    print(f"| {name} | {min(errors):+.2f} to {max(errors):+.2f}% |", flush=True)


def filled(case, permeabilities, **choices):
    for k in permeabilities:
        labels, exact = case(k)
        yield along_x(sbm.Image(labels, porous={2: k}), **choices), exact


def post_in_3d(radius, depth, n=48):
    """Half of the depth, with a mirror in its middle and one layer of cells for the lid."""
    layers = max(round(n * depth / 2), 8)
    height = depth / 2 * (layers + 1) / layers
    solid = sbm.Cylinder((0.5, 0.5, 0), (0, 0, 1), radius) | sbm.Box((-1, -1, depth / 2), (2, 2, 3))
    result = along_x(solid, cells=(n, n, layers + 1), box=((0, 0, 0), (1, 1, height)))
    return result.tensor[0, 0] * (layers + 1) / layers


print("| Case | Error of k |\n|---|---|")
row("Layers in series", filled(reference.layers_in_series, PERMEABILITIES))
row("Layers in parallel", filled(reference.layers_in_parallel, PERMEABILITIES))
row("A slit of 20 voxels that is filled", filled(reference.filled_slit, PERMEABILITIES))
for share in (0.2, 0.4):
    cases = filled(lambda k, s=share: reference.round_pores(k, s, 32), [1e-9, 1e-3], periodic=True)
    row(f"Round pores that are {share} of a tight solid", cases)
if arguments.scan:
    solid = sbm.Image.from_file(arguments.scan, crop=np.s_[:64, :64, :64]).voxels
    for k in (0, 1e-9, 0.0399, 0.0401):
        result = along_x(sbm.Image(solid, porous=k and {1: k}))
        print(f"K = {k}: k = {result.tensor[0, 0]:.6f} in {result.solutions[0].iterations} steps")

print("\n| Case | Error of k |\n|---|---|")
channel = sbm.Image(np.pad(np.zeros((4, 20)), [(0, 0), (2, 2)], constant_values=1))
ducts = ((along_x(channel, depth=d), reference.duct(20, d) / 1.2) for d in 2.0 ** np.arange(-1, 10))
row("Ducts 20 pixels wide, and 0.5 to 512 deep", ducts)
square = {"cells": 48, "box": ((0, 0), (1, 1))}
posts = (
    (along_x(sbm.Ball((0.5, 0.5), radius), depth=depth, **square), post_in_3d(radius, depth))
    for radius in (0.2, 0.4)
    for depth in (0.1, 0.3, 1)
)
row("Posts, 0.1 to 1 of their spacing deep, against our solve in 3D", posts)
for radius, (least, most) in reference.WAGNER.items():
    post = sbm.Image(reference.array_distances([(0.5, 0.5)], radius, 200) < 0, 5e-6)
    k = along_x(post, depth=91e-6).tensor[0, 0]
    print(f"Wagner's {radius} mm: {1e11 * k:.2f}, against {1e11 * least:.3g} to {1e11 * most:.3g}")
