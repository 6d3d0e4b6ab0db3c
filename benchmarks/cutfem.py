"""The confined cylinder by ngsxfem's isoparametric CutFEM. It prints one JSON line for each run."""

import json
import time

import ngsolve as ng
import xfem
from ngsolve.meshes import MakeStructured2DMesh
from xfem.lsetcurv import LevelSetMeshAdaptation


def drag(order, across):
    """Taylor-Hood elements, Nitsche's method and ghost penalties."""
    mesh = MakeStructured2DMesh(
        quads=False, nx=4 * across, ny=across, mapping=lambda x, y: (16 * x - 8, 4 * y - 2)
    )
    mapping = LevelSetMeshAdaptation(mesh, order=order, threshold=10.5, discontinuous_qn=True)
    deformation = mapping.CalcDeformation(1 - ng.sqrt(ng.x**2 + ng.y**2))
    level = mapping.lset_p1
    cut = xfem.CutInfo(mesh, level)
    wet, crossed = cut.GetElementsOfType(xfem.HASNEG), cut.GetElementsOfType(xfem.IF)
    facets = xfem.GetFacetsWithNeighborTypes(mesh, a=wet, b=crossed)
    velocities = ng.VectorH1(mesh, order=order, dirichlet="left|top|bottom")
    parts = [
        ng.Compress(s, xfem.GetDofsOfElements(s, wet))
        for s in (velocities, ng.H1(mesh, order=order - 1))
    ]
    space = ng.FESpace(parts, dgjumps=True)
    (u, p), (v, q) = space.TnT()
    h, n = 4 / across, ng.Normalize(ng.grad(level))
    dx = xfem.dCut(level, xfem.NEG, definedonelements=wet, deformation=deformation)
    ds = xfem.dCut(level, xfem.IF, definedonelements=crossed, deformation=deformation)
    patches = xfem.dFacetPatch(definedonelements=facets, deformation=deformation)
    alpha = 10 * order**2 / h

    def traction(u, p):
        return ng.Grad(u) * n - p * n

    form = xfem.RestrictedBilinearForm(space, "a", wet, facets, check_unused=False)
    form += (ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)) * dx
    form += (alpha * u * v - traction(u, p) * v - traction(v, q) * u) * ds
    form += 0.01 / h**2 * (u - u.Other()) * (v - v.Other()) * patches
    form += -0.01 * (p - p.Other()) * (q - q.Other()) * patches
    form.Assemble()
    w = ng.GridFunction(space)
    w.components[0].Set((1.5 * (1 - ng.y**2 / 4), 0), definedon=mesh.Boundaries("left"))
    w.vec.data -= form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * (form.mat * w.vec)
    # Integrate() would ignore the deformation, so the force is a LinearForm.
    force = ng.LinearForm((alpha * v[0] - traction(v, q)[0]) * ds).Assemble()
    return ng.InnerProduct(force.vec, w.vec), space.ndof


ng.ngsglobals.msg_level = 0
drag(2, 8)
for order, sizes in {3: (16, 24, 32), 4: (8, 10, 12, 16), 5: (6, 8, 10, 12), 6: (6, 8)}.items():
    for across in sizes:
        start = time.perf_counter()
        value, unknowns = drag(order, across)
        label = f"order {order}, {across} across"
        print(json.dumps([label, unknowns, value, time.perf_counter() - start]), flush=True)
