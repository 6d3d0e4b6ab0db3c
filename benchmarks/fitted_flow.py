"""The peer for flow through a part: TetGen's mesh, NGSolve's Taylor-Hood elements, direct solves.

The viscosity is one. Each port gets a straight tube, and pressures are read at the ports.
"""

import netgen.meshing
import ngsolve as ng
import numpy as np
import tetgen
import trimesh

from sbm_firedrake.geometry.triangles import rim_edges

#: The length of a tube in radii, and the rings of triangles that it has.
REACH, RINGS = 1.5, 4


def tubed(part):
    """The closed surface with its tubes. A triangle's label is 1 on the part's own wall, 2 on a
    tube's, and 3 + k at the end of tube k."""
    vertices = part.wall.vertices
    points, pieces = [vertices], [(part.wall.triangles, 1)]
    for port, cap in enumerate(part.caps):
        start, end = rim_edges(cap.triangles).T
        step, below = REACH * np.sqrt(cap.area / np.pi) / RINGS * cap.normal, 0
        for ring in range(1, RINGS + 1):
            above = len(points) * len(vertices)
            points.append(vertices + ring * step)
            pieces.append((np.column_stack([start + below, end + below, end + above]), 2))
            pieces.append((np.column_stack([start + below, end + above, start + above]), 2))
            below = above
        pieces.append((cap.triangles + below, 3 + port))
    triangles, labels = zip(*pieces, strict=True)
    used, rows = np.unique(np.vstack(triangles), return_inverse=True)
    labels = np.repeat(labels, list(map(len, triangles)))
    return np.vstack(points)[used], rows.reshape(-1, 3), labels


def meshed(part, volume):
    points, triangles, labels = tubed(part)
    mesher = tetgen.TetGen(points, triangles.astype(np.int32), labels.astype(np.int32))
    points, cells = mesher.tetrahedralize(switches=f"pq2.0/5a{volume:.12f}Q")[:2]
    grid = netgen.meshing.Mesh(dim=3)
    grid.AddPoints(np.ascontiguousarray(points))
    grid.AddElements(3, grid.AddRegion("fluid", dim=3), np.ascontiguousarray(cells, np.int32), 0)
    for label, name in enumerate(["wall", "tube", *(f"end{k}" for k in range(len(part.caps)))], 1):
        faces = np.ascontiguousarray(mesher.trifaces[mesher.triface_markers == label], np.int32)
        grid.AddElements(2, grid.AddRegion(name, dim=2), faces, 0)
    return ng.Mesh(grid)


def fitted_flow(part, volume, order, density=None, rate=None):
    """The pressures, the inflows, the mean wall shear and the unknowns, on cells of that volume.

    Without a density, the first port has pressure one and the others zero. With one, it takes in
    `rate`, and the far ends of the other tubes have pressure zero.
    """
    mesh = meshed(part, volume)
    space = ng.VectorH1(mesh, order=order, dirichlet="wall|tube") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    # The last term lets the factorisation do without pivoting.
    terms = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - ng.div(u) * q - ng.div(v) * p - 1e-10 * p * q
    matrix = ng.BilinearForm(terms * ng.dx, symmetric=True).Assemble().mat
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    inward = [ng.CF(tuple(-cap.normal)) for cap in part.caps]
    caps = [trimesh.Trimesh(c.vertices, c.triangles).subdivide().subdivide() for c in part.caps]

    def inflows(w):
        fluxes = (w.components[0] * n * ng.ds(f"end{k}") for k, n in enumerate(inward))
        return np.array([ng.Integrate(flux, mesh) for flux in fluxes])

    def pressures(w):
        values = (w.components[1](mesh(*cap.triangles_center.T)).ravel() for cap in caps)
        means = [np.average(p, weights=cap.area_faces) for p, cap in zip(values, caps, strict=True)]
        return np.array(means) - means[-1]

    flows, w = [ng.GridFunction(space) for _ in caps[:-1]], ng.GridFunction(space)
    for k, flow in enumerate(flows):
        load = ng.LinearForm(inward[k] * v * ng.ds(f"end{k}")).Assemble().vec
        flow.vec.data = inverse * load
        flow.vec.data += inverse * (load - matrix * flow.vec)
    del inverse
    if density is None:
        shares = np.linalg.inv([pressures(flow)[:-1] for flow in flows])[0]
        for share, flow in zip(shares, flows, strict=True):
            w.vec.data += float(share) * flow.vec
    else:
        w.vec.data = rate / inflows(flows[0])[0] * flows[0].vec
        form = ng.BilinearForm((terms + density * ng.InnerProduct(ng.Grad(u) * u, v)) * ng.dx)
        is_velocity = ng.BitArray([i < space.components[0].ndof for i in range(space.ndof)])
        free = space.FreeDofs() & ~(space.GetDofs(mesh.Boundaries("end0")) & is_velocity)
        ng.solvers.Newton(form, w, free, maxerr=1e-4, maxit=8, inverse="umfpack", printing=False)
    n = ng.specialcf.normal(3)
    traction = ng.BoundaryFromVolumeCF(2 * ng.Sym(ng.Grad(w.components[0]))) * n
    shear = ng.Integrate(ng.Norm(traction - (traction * n) * n) * ng.ds("wall"), mesh)
    return pressures(w), inflows(w), shear / part.wall_area, space.ndof
