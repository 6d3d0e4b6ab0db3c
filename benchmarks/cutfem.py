"""The drag on the confined "cylinder", or the "sphere" in a duct, by ngsxfem's CutFEM.

It prints one JSON line for each run.
"""

import json
import sys
import time

import ngsolve as ng
import xfem
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from xfem.lsetcurv import LevelSetMeshAdaptation


def cylinder(across):
    """The mesh, the walls that fix the velocity, the inflow, and the body's velocity."""
    mesh = MakeStructured2DMesh(
        quads=False, nx=4 * across, ny=across, mapping=lambda x, y: (16 * x - 8, 4 * y - 2)
    )
    return mesh, "left|top|bottom", (1.5 * (1 - ng.y**2 / 4), 0), (0, 0)


def sphere(across):
    mesh = MakeStructured3DMesh(
        False, 2 * across, across, across, mapping=lambda x, y, z: (8 * x - 4, 4 * y - 2, 4 * z - 2)
    )
    return mesh, "left|right|top|bottom", (0, 0, 0), (-1, 0, 0)


def drag(case, order, across):
    """Taylor-Hood elements, Nitsche's method and ghost penalties."""
    mesh, walls, inflow, velocity = case(across)
    mapping = LevelSetMeshAdaptation(mesh, order=order, threshold=10.5, discontinuous_qn=True)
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
    form += -1e-9 * p * q * dx  # the factorisation does not pivot
    form.Assemble()
    w = ng.GridFunction(space)
    w.components[0].Set(inflow, definedon=mesh.Boundaries("left"))
    g, residual = ng.CF(velocity), (-form.mat * w.vec).Evaluate()
    if any(velocity):
        residual += ng.LinearForm((alpha * v - traction(v, q)) * g * ds).Assemble().vec
    w.vec.data += form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * residual
    # Integrate() would ignore the deformation, so the force is a LinearForm.
    force = ng.LinearForm((alpha * v[0] - traction(v, q)[0]) * ds).Assemble()
    total = ng.InnerProduct(force.vec, w.vec)
    if any(velocity):
        one = ng.GridFunction(space)
        one.components[0].Set(g)
        total -= ng.InnerProduct(force.vec, one.vec)
    return total, space.ndof


ng.ngsglobals.msg_level = 0
case, runs = {
    "cylinder": (cylinder, {3: (16, 24, 32), 4: (8, 10, 12, 16), 5: (6, 8, 10, 12), 6: (6, 8)}),
    "sphere": (sphere, {2: (5, 7, 9, 11), 3: (5, 7), 4: (5,)}),
}[sys.argv[1]]
drag(case, 2, 5)
for order, sizes in runs.items():
    for across in sizes:
        start = time.perf_counter()
        value, unknowns = drag(case, order, across)
        label = f"order {order}, {across} across"
        print(json.dumps([label, unknowns, value, time.perf_counter() - start]), flush=True)
