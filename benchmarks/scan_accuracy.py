"""The pore method's errors, in per cent: spheres, slits, discs, a packing, and crops of rock.

Name the parts to run, or none for all. With --scan, the crops come from that binary image.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*")
parser.add_argument("--scan")
arguments, sys.argv[1:] = parser.parse_known_args()

import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402

warnings.simplefilter("ignore")
#: For insulating spheres that touch.
FORMATION_FACTORS = {"sc": 2.91, "bcc": 4.6, "fcc": 6.25}


def along_x(solid, **choices):
    result = sbm.permeability(sbm.PoreSpace(solid, **choices), axis=0)
    return result.tensor[0, 0], result.error[0, 0]


def span(errors):
    return f"{100 * np.min(errors):+.1f} to {100 * np.max(errors):+.1f}"


def spheres():
    """Binary images, at random offsets."""
    rng, everything = np.random.default_rng(0), []
    cases = [
        ("sc", reference.radius_for(fraction, 3), drag, reference.rayleigh(fraction))
        for fraction in (0.125, 0.216, 0.343)
        for drag in [reference.SPHERE_ARRAYS[fraction]]
    ]
    for name, drag in reference.TOUCHING_SPHERES.items():
        cases.append((name, reference.TOUCHING_RADII[name], drag, FORMATION_FACTORS[name]))
    print("| Array | Solid | k, 24 a diameter | k, 36 | F, 24 | F, 36 |\n" + "|---" * 6 + "|")
    for name, radius, drag, factor in cases:
        centres, found = np.array(reference.LATTICES[name]), []
        for diameter, offsets in ((24, 8), (36, 3)):
            n, errors = int(np.ceil(diameter / 2 / radius)), []
            for offset in rng.random((offsets, 3)):
                image = sbm.Image(
                    reference.array_distances(centres + offset, radius, n) < 0, 1 / n, inside=1
                )
                k = along_x(image, periodic=True)[0] * 6 * np.pi * radius * drag * len(centres)
                errors.append(
                    (k, sbm.formation_factor(sbm.PoreSpace(image, periodic=True)) / factor)
                )
            found.append(np.transpose(errors) - 1)
            everything += list(np.abs(found[-1][0]))
        spans = " | ".join(span(errors[i]) for i in (0, 1) for errors in found)
        print(f"| {name} | {len(centres) * 4 / 3 * np.pi * radius**3:.3f} | {spans} |", flush=True)
    print(f"k, of all: median {np.median(everything):.2%}, worst {max(everything):.2%}")


def slits():
    for width in (1, 2, 3, 4, 5, 8, 20):
        solid = np.ones((6, width + 9, 4), dtype=bool)
        solid[:, 4 : 4 + width] = False
        exact = width**3 / 12 / (width + 9)
        print(f"slit of {width}: {along_x(sbm.Image(solid, inside=1))[0] / exact - 1:+.1%}")


def discs():
    """Grey images, whose edges are blurred over about a pixel and a half."""
    radius, centres = reference.radius_for(0.5, 2), np.random.default_rng(0).random((8, 1, 2))
    for n in (16, 32, 64, 128):
        greys = (-np.tanh(reference.array_distances(c, radius, n) * n / 1.5) for c in centres)
        ks = [along_x(sbm.Image(grey, 1 / n, threshold=0), periodic=True)[0] for grey in greys]
        errors = np.array(ks) * reference.CYLINDER_ARRAYS[0.5] - 1
        print(f"discs, {n} pixels a side: {np.sqrt(np.mean(errors**2)):.3%} rms")


def packing():
    """10,648 touching balls, as a shape, on a grid that does not repeat with them."""
    balls = sbm.Balls(np.argwhere(np.ones((22, 22, 22))) + 0.5, 0.5)
    start = time.perf_counter()
    k, error = along_x(balls, cells=185, box=((0, 0, 0), (22, 22, 22)))
    exact, seconds = 1 / (3 * np.pi * reference.TOUCHING_SPHERES["sc"]), time.perf_counter() - start
    print(f"packing: {k / exact - 1:+.1%}, with an estimate of {error / k:.1%}, in {seconds:.0f} s")


def crops():
    """Whether the estimate covers the change to two cells a voxel."""
    scan = arguments.scan
    solid = sbm.Image.from_file(scan).voxels if scan else reference.rock((200,) * 3, 0.25, 3)
    rng, corner, rows = np.random.default_rng(1), np.zeros(3, dtype=int), []
    while len(rows) < 11:
        image = sbm.Image(solid[tuple(slice(start, start + 64) for start in corner)], inside=1)
        k, error = along_x(image)
        if k:
            rows.append((along_x(image, cells=128)[0] / k - 1, error / k))
            print(
                f"crop at {corner}: k {k:.5f}, change {rows[-1][0]:+.2%}, estimate {error / k:.2%}"
            )
        corner = rng.integers(0, np.subtract(solid.shape, 64))
    changes, estimates = np.abs(rows[1:]).T
    print(
        f"the estimate covers {(changes <= estimates).sum()} of the 10 random crops; "
        f"medians: change {np.median(changes):.2%}, estimate {np.median(estimates):.2%}"
    )


for part in (spheres, slits, discs, packing, crops):
    if part.__name__ in (arguments.parts or [part.__name__]):
        part()
