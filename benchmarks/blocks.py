"""A scan in blocks, against its whole solve.

With no file: small generated samples that the estimate was not fitted to. With a file, and flags
of `sbm permeability`: that scan under SBM_MEMORY_GIB=2. --rock adds generated rock of that side.
"""

import argparse
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scans import measured, ours
from scipy import ndimage, special

parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
parser.add_argument("file", nargs="?")
parser.add_argument("--rock", type=int, metavar="SIDE")
parser.add_argument("--seed", type=int, default=0)
arguments, flags = parser.parse_known_args()
del sys.argv[1:]


def samples(rng):
    """Names, labels, the side of a block, and the arguments of Image and of PoreSpace."""

    def rock(shape, porosity, grain):
        noise = ndimage.gaussian_filter(rng.standard_normal(shape), grain)
        return np.uint8(noise > np.quantile(noise, porosity, axis=None))

    def grains(shape, porosity, radius):
        volume = np.pi * radius**2 * (4 / 3 * radius) ** (len(shape) - 2)
        is_centre = rng.random(shape) < -np.log(porosity) / volume
        return np.uint8(ndimage.distance_transform_edt(~is_centre) < radius)

    cube, plane = (96,) * 3, (640, 640)
    yield "rock", rock(cube, 0.2, 2.5), 48, {}, {}
    yield "tight rock", rock(cube, 0.15, 2), 32, {}, {}
    yield "bedded rock", rock(cube, 0.22, (1.5, 4, 4)), 32, {}, {}
    yield (
        "rock with long voxels",
        rock((96, 96, 48), 0.25, (3, 3, 1.5)),
        32,
        {"voxel_size": (1, 1, 2)},
        {},
    )
    yield "grains", grains(cube, 0.2, 7), 32, {}, {}
    yield "loose grains", grains((72,) * 3, 0.6, 5), 36, {}, {}
    halves = [rock((48, 96, 96), 0.2, 1.5), rock((48, 96, 96), 0.3, 4)]
    yield "two beds in series", np.concatenate(halves), 32, {}, {}
    cracked = rock(cube, 0.15, 2)
    x, y, z = np.indices(cube)
    cracked[np.abs(z - 20 - 0.55 * x + 5 * np.sin(y / 9)) < 2.5] = 0
    yield "a crack across the blocks", cracked, 32, {}, {}
    yield "vugs", rock(cube, 0.2, 2) > grains(cube, 0.9, 13), 32, {}, {}
    yield (
        "a core",
        np.where(np.hypot(y - 47.5, z - 47.5) < 47, rock(cube, 0.25, 2.5), 9),
        32,
        {"exterior": 9},
        {},
    )
    labels = rock((64,) * 3, 0.1, 2.5)
    labels[(labels == 1) & (rock((64,) * 3, 0.6, 4) == 0)] = 2
    for k in (1e-6, 0.01):
        yield f"a porous phase of {k:g}", labels, 32, {"porous": {2: k}, "inside": 1}, {}
    yield "discs", grains(plane, 0.6, 8), 160, {}, {}
    yield "discs between lids", grains(plane, 0.55, 10), 160, {}, {"depth": 6}
    yield "2D rock", rock(plane, 0.62, 4), 128, {}, {}


def small_samples():
    import sbm_firedrake as sbm

    warnings.simplefilter("ignore")
    print("| Sample | Blocks | Their mean | Joined | Its estimate |\n" + "|---" * 5 + "|")
    for name, labels, size, reading, lids in samples(np.random.default_rng(arguments.seed)):
        image = sbm.Image(labels, **reading)
        whole = sbm.permeability(sbm.PoreSpace(image, **lids), axis=0).tensor[0, 0]
        if whole:
            joined = sbm.permeability(sbm.Blocks(image, size, **lids), axis=0)
            mean = np.mean([block.permeability for block in joined.blocks])
            print(
                f"| {name} | {len(joined.blocks)} | {mean / whole - 1:+.0%} "
                f"| {joined.tensor[0, 0] / whole - 1:+.1%} | {joined.joining_error / whole:.1%} |",
                flush=True,
            )


def save_rock(path, side, porosity=0.2, grain=3.5):
    """Smoothed noise with Berea's porosity and width of pores, made a slab at a time."""
    reach, level = round(3 * grain), special.ndtri(porosity) * (2 * np.pi**0.5 * grain) ** -1.5

    def layer(number):
        noise = np.random.default_rng(number).standard_normal((side, side), dtype=np.float32)
        return ndimage.gaussian_filter(noise, grain, mode="wrap", radius=reach)

    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / grain) ** 2)
    layers = np.array([layer(number) for number in range(len(weights))])
    with open(path, "wb") as file:
        for number in range(side):
            rolled = np.roll(weights / weights.sum(), number).astype(np.float32)
            file.write(np.uint8(np.tensordot(rolled, layers, 1) > level).tobytes())
            layers[number % len(weights)] = layer(number + len(weights))


def run(name, path, *words):
    result, wall, _, peak = measured(ours(path, *words))
    k, pores = result["permeability"], result["porosity"] * np.prod(result["voxels"])
    print(
        f"| {name} | {len(result.get('blocks', [0]))} | {k:.5g} "
        f"| {result.get('joining_error', 0) / k:.1%} | {wall:.0f} | {1e6 * wall / pores:.1f} "
        f"| {peak / 2**30:.2f} |",
        flush=True,
    )


def large_scans():
    columns = (
        "Run | Blocks | k | Joining error | Seconds | µs a pore voxel | GiB of the largest process"
    )
    print(f"| {columns} |\n" + "|---" * 7 + "|")
    run("whole", arguments.file, *flags)
    if arguments.rock:
        with tempfile.TemporaryDirectory() as folder:
            save_rock(path := Path(folder, "rock.raw"), arguments.rock)
            run("rock", path, "--shape", *[str(arguments.rock)] * 3)
    os.environ["SBM_MEMORY_GIB"] = "2"
    run("in 2 GiB, on one core", arguments.file, *flags, "--jobs", "1")


if __name__ == "__main__":
    large_scans() if arguments.file else small_samples()
