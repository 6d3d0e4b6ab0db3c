"""The warm time to a given error in the drag, beside ngsxfem.

The cases are the confined cylinder, to 1e-5, and a sphere that moves along a square duct, to 1e-3.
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

import firedrake as fd  # noqa: E402
import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402


def cylinder(across, levels, corrected):
    mesh = reference.channel(across, quadrilateral=False)
    mesh = sbm.refine_at_boundary(mesh, sbm.Ball((0, 0), 1), levels)
    problem = reference.confined_cylinder(mesh, element="P3/P2")
    label = f"P3/P2, {across} across, refined {levels} times" + ", corrected" * corrected
    return label, problem.space.dim(), problem.solve("direct").force("cylinder", corrected)[0]


def sphere(across):
    """A unit sphere in a duct of 8 × 4 × 4 with open ends. This finds all six motions."""
    mesh = fd.BoxMesh(2 * across, across, across, 8, 4, 4, hexahedral=True)
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((4, 2, 2), 1, name="sphere"))
    walls = {(3, 4, 5, 6): sbm.NoSlip()}
    drag = sbm.resistance(domain, "sphere", walls, options="-ksp_rtol 1e-3").matrix[0, 0]
    return f"Q2/Q1, {across} across", sbm.StokesProblem(domain).space.dim(), drag


def ours(case, runs):
    case(*runs[0])
    for run in runs:
        start = time.perf_counter()
        yield *case(*run), time.perf_counter() - start


def theirs(case, runs):
    python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    lines = subprocess.check_output([python, HERE / "cutfem.py", case.__name__], text=True)
    return [json.loads(line) for line in lines.splitlines() if line.startswith("[")]


def compare(case, runs, exact, tolerance):
    best = {}
    for side, results in {"ngsxfem": theirs, "sbm_firedrake": ours}.items():
        for label, unknowns, value, seconds in results(case, runs):
            error = abs(value / exact - 1)
            print(f"| {side} | {label} | {unknowns:,} | {error:.1e} | {seconds:.2f} |")
            if error <= tolerance:
                best[side] = min(seconds, best.get(side, seconds))
    print(
        f"time to {tolerance:g}, ours to ngsxfem's: {best['sbm_firedrake'] / best['ngsxfem']:.2f}"
    )


plane = [(n, k, c) for n in (6, 8) for k in (2, 3, 4) for c in (True, False)]
compare(cylinder, plane, reference.CYLINDER_DRAG, 1e-5)
compare(sphere, [(n,) for n in (7, 9, 11, 13, 15)], reference.DUCT_SPHERE_DRAG, 1e-3)
