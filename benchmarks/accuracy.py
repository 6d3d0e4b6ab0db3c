"""The warm time to a drag error of 1e-5 on the confined cylinder, beside ngsxfem.

Each side tries several orders and meshes, and its fastest run within the error counts. A time
covers all from making the mesh to the drag. ngsxfem runs in its own process, and may be in another
environment: give that Python as the argument.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "demos"))

import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402


def drag(across, levels, corrected):
    mesh = reference.channel(across, quadrilateral=False)
    mesh = sbm.refine_at_boundary(mesh, sbm.Ball((0, 0), 1), levels)
    problem = reference.confined_cylinder(mesh, element="P3/P2")
    return problem.solve("direct").force("cylinder", corrected)[0], problem.space.dim()


def ours():
    drag(6, 1, True)
    for case in [(n, k, c) for n in (6, 8) for k in (2, 3, 4) for c in (False, True)]:
        start = time.perf_counter()
        value, unknowns = drag(*case)
        label = f"P3/P2, {case[0]} across, refined {case[1]} times" + ", corrected" * case[2]
        yield label, unknowns, value, time.perf_counter() - start


def theirs():
    command = [sys.argv[1] if len(sys.argv) > 1 else sys.executable, HERE / "cutfem.py"]
    lines = subprocess.check_output(command, text=True).splitlines()
    return [json.loads(line) for line in lines if line.startswith("[")]


best = {}
for side, runs in {"ngsxfem": theirs, "sbm_firedrake": ours}.items():
    for label, unknowns, value, seconds in runs():
        error = abs(value / reference.CYLINDER_DRAG - 1)
        print(f"| {side} | {label} | {unknowns:,} | {error:.1e} | {seconds:.2f} |")
        if error <= 1e-5:
            best[side] = min(seconds, best.get(side, seconds))
print(f"time to 1e-5, ours to ngsxfem's: {best['sbm_firedrake'] / best['ngsxfem']:.2f}")
