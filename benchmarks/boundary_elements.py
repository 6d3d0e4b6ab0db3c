"""The drag on an STL body in unbounded fluid, by NGSolve's boundary elements, as JSON.

It solves the single-layer equation, with a constant traction on each triangle. The viscosity and
the speed are one.
"""

import argparse
import json
import os
import time

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--axis", type=int, default=0)
parser.add_argument("--refine", type=int, default=0, help="split each triangle in four, so often")
arguments = parser.parse_args()
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import netgen.meshing  # noqa: E402
import ngsolve as ng  # noqa: E402
import numpy as np  # noqa: E402
import trimesh  # noqa: E402
from ngsolve.bem import LameSL  # noqa: E402
from ngsolve.krylovspace import CGSolver  # noqa: E402

# NGSolve's own messages go to standard error.
output = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
ng.SetNumThreads(1)
start = time.perf_counter()
surface = trimesh.load_mesh(arguments.file)
for _ in range(arguments.refine):
    surface = surface.subdivide()
scale, mesh = surface.extents.max(), netgen.meshing.Mesh(dim=3)
mesh.AddPoints(np.ascontiguousarray((surface.vertices - surface.bounds.mean(axis=0)) / scale))
face = mesh.Add(netgen.meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
mesh.AddElements(dim=2, index=face, data=np.ascontiguousarray(surface.faces, np.int32), base=0)

with ng.TaskManager():
    space = ng.VectorValued(ng.SurfaceL2(ng.Mesh(mesh), order=0, dual_mapping=False), 3)
    u, v = space.TnT()
    # With these constants, Kelvin's solution is the Stokeslet.
    single_layer = LameSL(u * ng.ds, E=3.0, nu=0.5, fmm_minorder=5) * v * ng.ds
    load = ng.LinearForm(v[arguments.axis] * ng.ds).Assemble().vec
    diagonal = ng.BilinearForm(ng.specialcf.mesh_size * u * v * ng.ds).Assemble()
    solver = CGSolver(single_layer.mat, diagonal.mat.CreateSmoother(), tol=1e-5, maxiter=500)
    drag = scale * ng.InnerProduct(load, (solver * load).Evaluate())
assert solver.residuals[-1] <= 1e-5 * solver.residuals[0], "The solve did not converge."
print(json.dumps({"drag": drag, "seconds": time.perf_counter() - start}), file=output, flush=True)
