"""The reference drag on the sphere in a duct, by NGSolve on curved, body-fitted meshes.

A unit sphere moves at unit speed along the axis of a duct of 8 × 4 × 4, with no-slip sides,
do-nothing ends and μ = 1. The drag is then the dissipation ∫|∇u|². By symmetry, an eighth of the
duct is enough.
"""

import ngsolve as ng
from netgen import occ


def octant(size):
    ball = occ.Sphere((0, 0, 0), 1)
    ball.faces.name, ball.faces.maxh = "sphere", size / 2
    duct = occ.Box((0, 0, 0), (4, 2, 2))
    duct.faces.name = "wall"
    duct.faces.Max(occ.X).name = "end"
    for name, axis in zip("xyz", (occ.X, occ.Y, occ.Z), strict=True):
        duct.faces.Min(axis).name = name
    return ng.Mesh(occ.OCCGeometry(duct - ball).GenerateMesh(maxh=size))


def drag(order, size):
    """Isoparametric Taylor-Hood elements."""
    mesh = octant(size)
    mesh.Curve(order)
    fixed = {f"dirichlet{axis}": f"sphere|wall|x|{axis}" for axis in "yz"}
    velocities = ng.VectorH1(mesh, order=order, dirichletx="sphere|wall", **fixed)
    space = velocities * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    terms = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)
    # The last term lets the factorisation do without pivoting.
    matrix = ng.BilinearForm((terms - 1e-10 * p * q) * ng.dx(bonus_intorder=4)).Assemble().mat
    w = ng.GridFunction(space)
    w.components[0].Set((1, 0, 0), definedon=mesh.Boundaries("sphere"))
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    for _ in range(3):
        w.vec.data -= inverse * (matrix * w.vec)
    gradient = ng.Grad(w.components[0])
    return 8 * ng.Integrate(ng.InnerProduct(gradient, gradient), mesh, order=2 * order + 4)


for size, orders in {0.8: (3, 4, 5, 6), 0.5: (3, 4, 5)}.items():
    for order in orders:
        print(f"cells of {size}, order {order}: {drag(order, size):.6f}", flush=True)
