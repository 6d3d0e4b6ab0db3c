"""The warm time to a given error in the drag, beside ngsxfem.

The cases are the confined cylinder, to 1e-5, and the sphere in a duct of `fitted_sphere.py`, to
1e-3. Each side tries several orders and meshes, and its fastest run within the error counts. A time
covers all from making the mesh to the drag. ngsxfem runs in its own process, and may be in another
environment: give that Python as the argument.
"""

import json
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "demos"))

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
import reference  # noqa: E402
from timing import timed  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402

#: From fitted_sphere.py. Its two finest runs give 38.603805 and 38.603801.
SPHERE_DRAG = 38.6038


def cylinder(across, levels):
    """Triangles that are refined at the cylinder, or with no `levels` a graded grid."""
    if levels:
        mesh = reference.channel(across, quadrilateral=False)
        mesh = sbm.refine_at_boundary(mesh, sbm.Ball((0, 0), 1), levels)
        label = f"P3/P2, {across} across, refined {levels} times"
    else:
        inner, near = np.linspace(-1.001, 1.001, across + 1), 1 + 2 / across
        outer = np.array([near, 1.5, 2.2, 3.3, 5, 8]), np.array([near, 1.55, 2])
        lines = (np.r_[-side[::-1], inner, side] for side in outer)
        mesh = fd.TensorRectangleMesh(*lines, quadrilateral=True)
        label = f"Q3/Q2, graded, {across} across the cylinder"
    problem = reference.confined_cylinder(mesh, element="Q3/Q2")
    return label, problem.space.dim(), problem.solve("direct").force("cylinder", True)[0]


def duct(across):
    """Equal cells in a box that just holds the sphere, and a few long ones around it."""
    inner = np.linspace(-1.001, 1.001, across + 1)
    lines = [np.r_[-4, -2.4, -1.5, inner, 1.5, 2.4, 4], *[np.r_[-2, inner, 2]] * 2]
    counts = [len(line) - 1 for line in lines]
    mesh = fd.BoxMesh(*counts, *counts, hexahedral=True)
    x = mesh.coordinates.dat.data
    x[:] = np.transpose([line[i] for line, i in zip(lines, np.rint(x.T).astype(int), strict=True)])
    return mesh


def sphere(across, motions):
    """ngsxfem finds only the first motion."""
    domain = sbm.SurrogateDomain(duct(across), solid=sbm.Ball((0, 0, 0), 1, name="sphere"))
    walls = {(3, 4, 5, 6): sbm.NoSlip()}
    choices = {"motions": range(motions), "solver": "block" if motions == 1 else None}
    drag = sbm.resistance(domain, "sphere", walls, options="-ksp_rtol 1e-3", **choices).matrix[0, 0]
    scalars = (fd.FunctionSpace(domain.mesh, "Lagrange", k).dim() for k in (2, 2, 2, 1))
    return f"Q2/Q1, {across} across the sphere, {motions} of 6 motions", sum(scalars), drag


def theirs(case):
    python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    lines = subprocess.check_output([python, HERE / "cutfem.py", case.__name__], text=True)
    return [json.loads(line) for line in lines.splitlines() if line.startswith("[")]


def compare(case, runs, exact, tolerance):
    best = {}
    for side, results in {"ngsxfem": theirs(case), "sbm_firedrake": timed(case, runs)}.items():
        for label, unknowns, value, seconds in results:
            error = value / exact - 1
            print(f"| {side} | {label} | {unknowns:,} | {error:.1e} | {seconds:.2f} |", flush=True)
            if abs(error) <= tolerance:
                best[side] = min(seconds, best.get(side, seconds))
    ratio = best["sbm_firedrake"] / best["ngsxfem"]
    print(f"{case.__name__}, time to {tolerance:.0e}, ours to ngsxfem's: {ratio:.2f}")


plane = [(n, k) for n in (6, 8) for k in (2, 3)] + [(n, 0) for n in (10, 12, 14, 16, 18)]
compare(cylinder, plane, reference.CYLINDER_DRAG, 1e-5)
compare(sphere, [*((n, 1) for n in range(3, 11)), (6, 6)], SPHERE_DRAG, 1e-3)
