"""The time and memory of `sbm permeability`, beside lattice Boltzmann, on 2 ranks, and when larger.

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
SMALL, LARGE = 128, 280


def measured(command):
    """The command's JSON, its seconds, and the peak bytes of its largest process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, command))}")
    return json.loads(output), time.perf_counter() - start, 1024 * usage.ru_maxrss


def ours(path, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    return [*launcher, sys.executable, "-m", "sbm_firedrake", "permeability", path, "--json"]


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
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has lbmpy")
    parser.add_argument("--save-to", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.save_to:
        del sys.argv[1:]  # PETSc would take them for its own
        return save_blocks(arguments.file, arguments.save_to)

    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, __file__, arguments.file, "--save-to", folder], check=True)
        small, large = (f"{folder}/{size}.npy" for size in (SMALL, LARGE))
        peer = [arguments.peer_python, HERE / "lattice_boltzmann.py", small, "--mirror"]
        measured([*ours(small), "--crop", "0:48,0:48,0:48"])  # compiles the kernels
        imports = "import sbm_firedrake.studies.permeability.scan; print(0)"
        idle = measured([sys.executable, "-c", imports])[2]
        cases = {
            "lattice Boltzmann": [*peer, "--tol", "1e-3"],
            "small": ours(small),
            "small, 2 ranks": ours(small, 2),
            "large": ours(large),
            "large, 2 ranks": ours(large, 2),
        }
        rounds = [
            {name: measured(case) for name, case in cases.items()} for _ in range(arguments.rounds)
        ]

    print("| Case | Cells | k | Seconds | Slowest | GiB | kB a cell |\n" + "|---" * 7 + "|")
    seconds, cells, memory = {}, {}, {}
    for name in cases:
        results, times, peaks = zip(*(found[name] for found in rounds), strict=True)
        result, seconds[name] = results[0], min(times)
        cells[name] = result["porosity"] * np.prod(result.get("voxels", [SMALL] * 3))
        memory[name] = (max(peaks) - idle) / cells[name] / 1000
        print(
            f"| {name} | {cells[name]:,.0f} | {result['permeability']:.5f} | {seconds[name]:.1f} "
            f"| {max(times):.1f} | {max(peaks) / 2**30:.2f} | "
            + (f"{memory[name]:.2f} |" if name in ("small", "large") else "|")
        )
    growth, ratio = cells["large"] / cells["small"], seconds["large"] / seconds["small"]
    print(f"\nOur time over the peer's: {seconds['small'] / seconds['lattice Boltzmann']:.2f}")
    for name in ("small", "large"):
        print(
            f"One rank's time over two's: {seconds[name] / seconds[f'{name}, 2 ranks']:.2f}, {name}"
        )
    print(f"At {growth:.1f} times the cells, each takes {ratio / growth:.2f} times the time")
    print(f"and {memory['large'] / memory['small']:.2f} times the memory")


main()
