"""The time and memory of `sbm permeability`, beside lattice Boltzmann, on all cores, and larger.

Each case is a whole, warm command in a fresh process. The cases take turns, and the best time of
each counts. With no file, the scan is generated rock.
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

HERE = Path(__file__).parent
SMALL, LARGE = 128, 300


def measured(command):
    """The command's JSON, its wall and CPU seconds, and the peak bytes of its largest process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, command))}")
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return json.loads(output), wall, cpu, 1024 * usage.ru_maxrss


def ours(path, *flags):
    return [sys.executable, "-m", "sbm_firedrake", "permeability", path, "--json", *flags]


def save_blocks(file, folder):
    """In a process of its own, since importing Firedrake starts MPI."""
    sys.path.insert(0, str(HERE.parent / "demos"))
    import reference

    import sbm_firedrake as sbm

    solid = sbm.Image.from_file(file).voxels if file else reference.rock((LARGE,) * 3, 0.22, 3)
    for size in (SMALL, LARGE):
        np.save(Path(folder, f"{size}.npy"), np.uint8(solid[:size, :size, :size]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default="", help=f"a binary scan, {LARGE}³ or more")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--skip", nargs="+", default=[], metavar="CASE", help="as in the table")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has lbmpy")
    parser.add_argument("--save-to", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.save_to:
        del sys.argv[1:]  # PETSc would take them for its own
        return save_blocks(arguments.file, arguments.save_to)

    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # a warm command does not compile its modules
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, __file__, arguments.file, "--save-to", folder], check=True)
        small, large = (f"{folder}/{size}.npy" for size in (SMALL, LARGE))
        peer = [arguments.peer_python, HERE / "lattice_boltzmann.py", small, "--mirror"]
        measured(ours(small, "--crop", "0:48,0:48,0:48"))  # compiles the kernels
        imports = "import sbm_firedrake.studies.permeability.scan; print(0)"
        idle = measured([sys.executable, "-c", imports])[-1]
        cases = {
            "lattice Boltzmann": [*peer, "--tol", "1e-3"],
            "small": ours(small, "--jobs", "1"),
            "small, by default": ours(small),
            "large": ours(large, "--jobs", "1"),
            "large, by default": ours(large),
        }
        cases = {name: case for name, case in cases.items() if name not in arguments.skip}
        rounds = [
            {name: measured(case) for name, case in cases.items()} for _ in range(arguments.rounds)
        ]

    print("| Case | Pore voxels | k | Seconds | CPU | GiB | Bytes a voxel |\n" + "|---" * 7 + "|")
    wall, cpu = {}, {}
    for name in cases:
        (result, *_), walls, cpus, peaks = zip(*(found[name] for found in rounds), strict=True)
        wall[name], cpu[name] = min(walls), min(cpus)
        pores = result["porosity"] * np.prod(result.get("voxels", [SMALL] * 3))
        print(
            f"| {name} | {pores:,.0f} | {result['permeability']:.5f} | {wall[name]:.1f} "
            f"| {cpu[name]:.1f} | {max(peaks) / 2**30:.2f} | "
            + (f"{(max(peaks) - idle) / pores:.0f} |" if name in ("small", "large") else "|")
        )
    print(f"\nThe bytes leave out the {idle / 2**30:.2f} GiB of an idle process.")
    for first, second, times, kind in (
        ("small", "lattice Boltzmann", cpu, "CPU"),
        ("small", "small, by default", wall, "wall"),
        ("large", "large, by default", wall, "wall"),
    ):
        if first in times and second in times:
            print(f"{first} over {second}, in {kind} time: {times[first] / times[second]:.3f}")


if __name__ == "__main__":
    main()
