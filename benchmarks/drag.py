"""The error and the time of `sbm drag`, with default flags, beside a boundary element code.

Each case is a whole command in a fresh process, on one core. The unit of time is what the peer
takes for one direction on a cube of 768 triangles. It needs the `benchmark` extra, and may be in
another environment.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

HERE = Path(__file__).parent


def plate():
    """A plate of 2 × 2 × 0.1 with four square holes of side 0.4."""
    solid = np.ones((5, 5, 1), dtype=bool)
    solid[1::2, 1::2] = False
    boxes = trimesh.voxel.ops.multibox(np.argwhere(solid), remove_internal_faces=True)
    return boxes.apply_scale((0.4, 0.4, 0.1))


def bodies():
    """Each with its drags along x, y and z. docs/validation.md gives their sources."""
    make, turn = trimesh.creation, np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec((0.5, 0.3, 0.8)).as_matrix()
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(8)
    return {
        "Cube": (make.box(), 12.71),
        "Cube, turned off the axes": (make.box().apply_transform(turn), 12.71),
        "Tetrahedron": (trimesh.convex.convex_hull(corners), 6.966),
        "Disc, 1% of its radius thick": (
            make.cylinder(1, 0.01, sections=256),
            (32 / 3, 32 / 3, 16),
        ),
        "Torus, radii 1 and 0.1": (make.torus(1, 0.1, 256, 64), (np.nan, np.nan, 16.26224)),
        "Plate with four holes": (plate(), np.nan),
    }


def timed(command, **variables):
    start = time.perf_counter()
    output = subprocess.check_output(command, env=os.environ | variables, stderr=subprocess.DEVNULL)
    return json.loads(output), time.perf_counter() - start


def ours(path, **variables):
    return timed([sys.executable, "-m", "sbm_firedrake", "drag", path, "--json"], **variables)


def report(name, path, exact, unit):
    results, seconds = ours(path)
    errors = 100 * (np.diag(results["resistance"])[:3] / exact - 1)
    listed = ", ".join(f"{error:+.2f}" for error in errors if np.isfinite(error))
    estimate = 100 * results["relative_error"]
    print(
        f"| {name} | {listed} | {estimate:.1f} | {seconds:.1f} | {seconds / unit:.2f} |", flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has NGSolve")
    parser.add_argument(
        "--part", nargs=4, metavar=("FILE", "X", "Y", "Z"), help="one more, with its drags"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/body.stl"
        trimesh.creation.box().export(path)
        peer, _ = timed(
            [arguments.peer_python, HERE / "boundary_elements.py", path, "--refine", "3"]
        )
        unit = peer["seconds"]
        print(f"The peer takes {unit:.1f} s, and is {peer['drag'] / 12.71 - 1:+.2%} off.")
        caches = "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"
        first, second = (ours(path, **dict.fromkeys(caches, folder))[1] for _ in range(2))
        print(f"A first run takes {first - second:.0f} s more than a warm one.\n")
        ours(path)

        print("| Body | Errors, % | Estimate, % | Seconds | Units |\n" + "|---" * 5 + "|")
        for name, (surface, exact) in bodies().items():
            surface.export(path)
            report(name, path, exact, unit)
        if arguments.part:
            file, *drags = arguments.part
            report(Path(file).name, file, np.array(drags, dtype=float), unit)


if __name__ == "__main__":
    main()
