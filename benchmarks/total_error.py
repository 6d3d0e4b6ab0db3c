"""Narrow throats, and whether `total_error` covers the truth, on shapes that it was not fitted to.

With --scan, also whether it covers the change when crops of that binary image are coarsened by two.
"""

import argparse
import sys
import warnings

import numpy as np
from scipy import ndimage

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scan")
parser.add_argument("--seed", type=int, default=4)
arguments, sys.argv[1:] = parser.parse_known_args()

import known_images as known  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402

warnings.simplefilter("ignore")
rng = np.random.default_rng(arguments.seed)


def along_x(image, periodic=True):
    result = sbm.permeability(sbm.PoreSpace(image, periodic=periodic), axis=0)
    return result.tensor[0, 0], result.total_error[0, 0]


def tubes():
    """A short tube's voxels miss its volume by chance, so these are about 100 voxels long."""
    for radius in (1.4, 2.2, 3.5):
        errors = []
        for level, exact in (known.tube(rng, radius, room=15) for _ in range(8)):
            ratio = along_x(sbm.Image(level < 0, inside=1))[0] / exact
            volume = (level >= 0).sum() / (np.pi * radius**2 * np.linalg.norm(level.shape))
            errors.append((ratio - 1, ratio / volume**2 - 1))
        true, own = (f"{min(e):+.1%} to {max(e):+.1%}" for e in np.transpose(errors))
        print(
            f"tubes of radius {radius}: {true}; for the volume of their voxels, {own}", flush=True
        )


def size(least, most):
    return np.exp(rng.uniform(np.log(least), np.log(most)))


def overlapping_balls(rng):
    """Its reference is the solution for the exact shape, with three cells a voxel."""
    centres, radius, n = rng.random((rng.integers(12, 22), 3)), 0.23, rng.integers(16, 25)
    pores = sbm.PoreSpace(sbm.Balls(centres, radius), 3 * n, ((0, 0, 0), (1, 1, 1)), True)
    k = sbm.permeability(pores, axis=0).tensor[0, 0]
    return n * known.reference.array_distances(centres, radius, n), n**2 * k


def coverage():
    def passages(shape):
        return [shape(rng, size(1.3, 4.5), tilt) for tilt in (0, 1, 2) * 5]

    families = {
        "elliptical tubes": passages(known.ellipse),
        "square ducts": passages(known.square),
        "triangular ducts": passages(known.triangle),
        "annuli": [known.annulus(rng, size(1, 2.5), tilt) for tilt in (0, 1, 2) * 4],
        "arrays of discs": [known.discs(rng, size(5, 30)) for _ in range(20)],
        "overlapping balls": [overlapping_balls(rng) for _ in range(8)],
    }
    images = {
        name: [(sbm.Image(level < 0, inside=1), k) for level, k in cases]
        for name, cases in families.items()
    }
    some = [case for cases in families.values() for case in cases[::5]]
    greys = (ndimage.gaussian_filter((0.5 - f).clip(0, 1), 0.8, mode="wrap") for f, _ in some)
    images["some of those, grey and blurred"] = [
        (sbm.Image(grey, threshold=0.5), k) for grey, (_, k) in zip(greys, some, strict=True)
    ]
    print("| Shapes | Covered | Median error | Median ratio |\n" + "|---" * 4 + "|")
    everything = []
    for name, cases in images.items():
        found = [(*along_x(image), exact) for image, exact in cases]
        everything += found
        row(name, found)
    row("all", everything)


def row(name, found):
    k, estimate, exact = np.transpose(found)
    error = np.abs(k - exact)
    covered = f"{(error <= estimate).sum()} of {len(k)}"
    medians = f"{np.median(error / exact):.1%} | {np.median(estimate / error):.1f}"
    print(f"| {name} | {covered} | {medians} |", flush=True)


def coarsened(scan):
    """A coarse voxel takes the majority of its eight, and a tie goes by its first."""
    solid, found = sbm.Image.from_file(scan).voxels, []
    for corner in rng.integers(0, np.subtract(solid.shape, 128), (6, 3)):
        crop = solid[tuple(slice(start, start + 128) for start in corner)]
        votes = 2 * crop.reshape((64, 2) * 3).sum(axis=(1, 3, 5)) + crop[::2, ::2, ::2]
        fine, error = along_x(sbm.Image(crop, inside=1), periodic=False)
        k, estimate = along_x(sbm.Image(votes > 8, 2, inside=1), periodic=False)
        found.append((k, estimate, fine))
        print(f"{k / fine - 1:+.1%}; total errors {estimate / fine:.1%} and {error / fine:.1%}")
    row("crops, coarsened by two", found)


tubes()
coverage()
if arguments.scan:
    coarsened(arguments.scan)
