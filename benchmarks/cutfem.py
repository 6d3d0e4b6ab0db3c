"""The drag on the confined "cylinder" or the "sphere" in a duct, by ngsxfem's isoparametric CutFEM.

It prints one JSON line for each run.
"""

import json
import sys

import ngsolve as ng
import numpy as np
import xfem
from netgen import meshing, occ
from ngsolve.meshes import MakeStructured2DMesh
from timing import timed
from xfem.lsetcurv import LevelSetMeshAdaptation


def discretise(mesh, walls, h, order, mapping_order, penalty, ghost):
    """Taylor-Hood elements, Nitsche's method, and ghost penalties of weight `ghost`.

    Returns the space, the inverse, the matrix, and the vector that gives the force along x.
    """
    mapping = LevelSetMeshAdaptation(mesh, mapping_order, threshold=10.5, discontinuous_qn=True)
    deformation = mapping.CalcDeformation(1 - ng.sqrt(ng.x**2 + ng.y**2 + ng.z**2))
    level = mapping.lset_p1
    cut = xfem.CutInfo(mesh, level)
    wet, crossed = cut.GetElementsOfType(xfem.HASNEG), cut.GetElementsOfType(xfem.IF)
    facets = xfem.GetFacetsWithNeighborTypes(mesh, a=wet, b=crossed)
    velocities = ng.VectorH1(mesh, order=order, dirichlet=walls)
    parts = [
        ng.Compress(s, xfem.GetDofsOfElements(s, wet))
        for s in (velocities, ng.H1(mesh, order=order - 1))
    ]
    space = ng.FESpace(parts, dgjumps=bool(ghost))
    (u, p), (v, q) = space.TnT()
    n = ng.Normalize(ng.grad(level))
    dx = xfem.dCut(level, xfem.NEG, definedonelements=wet, deformation=deformation)
    ds = xfem.dCut(level, xfem.IF, definedonelements=crossed, deformation=deformation)
    patches = xfem.dFacetPatch(definedonelements=facets, deformation=deformation)
    alpha = penalty * order**2 / h

    def traction(u, p):
        return ng.Grad(u) * n - p * n

    form = xfem.RestrictedBilinearForm(space, "a", wet, facets, check_unused=False)
    volume = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)
    # The factorisation does not pivot, and in 3D it breaks down without the last term.
    form += (volume - 1e-9 * p * q if mesh.dim == 3 else volume) * dx
    form += (alpha * u * v - traction(u, p) * v - traction(v, q) * u) * ds
    if ghost:
        form += ghost / h**2 * (u - u.Other()) * (v - v.Other()) * patches
        form += -ghost * (p - p.Other()) * (q - q.Other()) * patches
    form.Assemble()
    # Integrate() would ignore the deformation, so the force is a LinearForm.
    force = ng.LinearForm((alpha * v[0] - traction(v, q)[0]) * ds).Assemble()
    inverse = form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    return space, inverse, form.mat, force.vec


def cylinder(order, across, along):
    """With fewer than 4 times as many cells `along` the channel, they grow towards its ends."""

    def position(x, y):
        s, share = 2 * x - 1, along / across / 4
        return 8 * (share * s + (1 - share) * s**5), 4 * y - 2

    mesh = MakeStructured2DMesh(quads=False, nx=along, ny=across, mapping=position)
    walls = "left|top|bottom"
    space, inverse, matrix, force = discretise(mesh, walls, 4 / across, order, order, 10, 0.01)
    w = ng.GridFunction(space)
    w.components[0].Set((1.5 * (1 - ng.y**2 / 4), 0), definedon=mesh.Boundaries("left"))
    w.vec.data -= inverse * (matrix * w.vec)
    return f"order {order}, {along} × {across} cells", space.ndof, ng.InnerProduct(force, w.vec)


def duct(near, far, grading):
    """Tetrahedra of size `near` at the sphere, which they do not fit, and up to `far` elsewhere."""
    box = occ.Box((-4, -2, -2), (4, 2, 2))
    box.faces.name = "wall"
    box.faces.Min(occ.X).name = box.faces.Max(occ.X).name = "end"
    sizes = meshing.MeshingParameters(maxh=far, grading=grading)
    for point in np.random.default_rng(0).normal(size=(500, 3)):
        sizes.RestrictH(*point / np.linalg.norm(point), near)
    return ng.Mesh(occ.OCCGeometry(box).GenerateMesh(sizes))


def sphere(order, mapping_order, near, far, grading, ghost):
    mesh = duct(near, far, grading)
    space, inverse, _, force = discretise(mesh, "wall", near, order, mapping_order, 3, ghost)
    # For a unit speed along x, the load is the force's own vector.
    slip = ng.GridFunction(space)
    slip.components[0].Set((1, 0, 0))
    slip.vec.data -= inverse * force
    label = f"order {order}, mapping {mapping_order}, cells of {near} to {far}"
    return label + ", no ghost penalty" * (not ghost), space.ndof, ng.InnerProduct(force, slip.vec)


SIZES = {3: (16, 24, 32), 4: (8, 10, 12, 16), 5: (6, 8, 10, 12), 6: (6, 8)}
#: The quickest of a wider search. At order 3, a mapping of order 4 cuts the error up to fourfold.
SPHERES = [
    (3, 4, 0.74, 2, 0.6),
    (3, 4, 0.65, 1.35, 0.9),
    (3, 4, 0.74, 1.5, 0.6),
    (3, 4, 0.55, 1.35, 0.9),
    (4, 4, 0.74, 2, 0.9),
]
CASES = {
    "cylinder": (cylinder, [(k, n, m * n) for k in SIZES for n in SIZES[k] for m in (2, 4)]),
    "sphere": (sphere, [(*run, ghost) for ghost in (0, 0.001) for run in SPHERES]),
}

if __name__ == "__main__":
    ng.ngsglobals.msg_level = 0
    for result in timed(*CASES[sys.argv[1]]):
        print(json.dumps(result), flush=True)
