"""The cost of large geometry, and an image's smooth boundary against its staircase.

Each case runs in a fresh process, so that its peak memory is its own.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

CASES = ("surface 50000", "surface 500000", "balls 10000", "image 64")
if len(sys.argv) == 1:
    for case in CASES:
        subprocess.run([sys.executable, __file__, *case.split()], check=True)
    sys.exit()

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
import problems  # noqa: E402
import reference  # noqa: E402
import trimesh  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402
from sbm_firedrake.conditions import NormalFlow  # noqa: E402

warnings.simplefilter("ignore")


def timed(label, mesh, make_shape, solve):
    start = time.perf_counter()
    domain = sbm.SurrogateDomain(mesh, solid=make_shape())
    domain.shift(2)
    built, memory = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    iterations = solve(domain).iterations
    building, solving = built - start, time.perf_counter() - built
    if label:
        print(f"| {label} | {building:.1f} | {memory:.2f} | {solving:.1f} | {iterations} |")


def duct(domain):
    return problems.duct_flow(domain).solve("multigrid")


def surface(count):
    ring = round(np.sqrt(count / 2))
    torus = trimesh.creation.torus(0.28, 0.12, major_sections=ring, minor_sections=ring)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "torus.stl")
        torus.apply_translation((0.5, 0.5, 0.5)).export(path)
        label = f"{len(torus.faces):,} triangles, 32³ cells"
        timed(None, problems.cube(8), problems.two_balls, duct)
        timed(label, problems.cube(32), lambda: sbm.Surface.from_file(path), duct)


def balls(count):
    """Discs on a shaken lattice, with 2.5 cells across each. In 3D, no such mesh would fit here."""
    side, rng = round(np.sqrt(count)), np.random.default_rng(0)
    centres = np.indices((side, side)).reshape(2, -1).T + rng.uniform(0.4, 0.6, (side**2, 2))

    def flow(domain):
        return sbm.StokesProblem(domain, body_force=(1, 0)).solve(options="-ksp_rtol 1e-5")

    for label, length in ((None, 8), (f"{side**2:,} discs, {6 * side}² cells", side)):
        mesh = fd.SquareMesh(6 * length, 6 * length, length, quadrilateral=True)
        timed(label, mesh, lambda: sbm.Balls(centres, 0.21), flow)


def image(n, fraction=0.216):
    """The staircase is a fitted mesh with one cell a voxel. By symmetry, an octant is enough."""
    radii = np.linalg.norm((np.indices([n] * 3) + 0.5) / n - 0.5, axis=0)
    voxels = radii < reference.radius_for(fraction, 3)
    octant = fd.CubeMesh(n // 2, n // 2, n // 2, 0.5, hexahedral=True)
    centres = fd.Function(fd.VectorFunctionSpace(octant, "DQ", 0)).interpolate(octant.coordinates)
    fluid = fd.Function(fd.FunctionSpace(octant, "DQ", 0))
    fluid.dat.data[:] = ~voxels[tuple((n * centres.dat.data_ro).astype(int).T)]
    mesh = fd.Submesh(fd.RelabeledMesh(octant, [fluid], [1]), subdomain_id=1)
    fitted = sbm.SurrogateDomain(fd.Mesh(mesh.coordinates), solid=sbm.Ball((9, 9, 9), 1))
    bcs = {(1, 2): NormalFlow(), (3, 4, 5, 6): sbm.Slip(), 7: sbm.NoSlip()}
    flow = sbm.StokesProblem(fitted, body_force=(1, 0, 0), bcs=bcs).solve(options="-ksp_rtol 1e-5")
    results = {"staircase": 8 * fd.assemble(flow.velocity[0] * fitted.dx)}
    for cells in (16, 32):
        domain = sbm.SurrogateDomain(problems.cube(cells), solid=sbm.Image(voxels, 1 / n))
        study = sbm.permeability(domain, axis=0, options="-ksp_rtol 1e-5")
        results[f"smooth, {cells}³ cells"] = study.tensor[0, 0]
    for label, k in results.items():
        error = reference.array_drag(k, fraction, 3) / reference.SPHERE_ARRAYS[fraction] - 1
        print(f"| {label} | {error:.2%} |")


{"surface": surface, "balls": balls, "image": image}[sys.argv[1]](int(sys.argv[2]))
