import firedrake as fd
import graded
import numpy as np
import pytest
import reference
from firedrake.mesh import plex_from_cell_list
from scipy.spatial import Delaunay

import sbm_firedrake as sbm
from sbm_firedrake.bridge.sampling import cell_values
from sbm_firedrake.domain import cells

BALL = sbm.Ball((0.47, 0.52, 0.51), 0.15)


def gathered(mesh, values):
    return np.concatenate(mesh.comm.allgather(values))


def sizes(mesh):
    """The side of the square or the cube that such cells would fill."""
    vertices = cell_values(mesh.coordinates)
    return np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1])) ** (1 / vertices.shape[2])


def smallest(mesh):
    return gathered(mesh, sizes(mesh)).min()


def centres(mesh):
    return gathered(mesh, cell_values(mesh.coordinates).mean(axis=1))


def aspect_ratios(mesh):
    """The longest edge over the size."""
    return gathered(
        mesh, np.linalg.norm(cells.edge_vectors(mesh), axis=2).max(axis=1) / sizes(mesh)
    )


def area(mesh, marker, label="Face Sets"):
    vertices = cells.facet_vertices(mesh, *cells.marked_facets(mesh, marker, label))
    sides = vertices[:, 1:] - vertices[:, :1]
    return mesh.comm.allreduce(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum()) / 2


def unstructured():
    """The unit cube, with no markers."""
    points = np.indices((4, 4, 4)).reshape(3, -1).T / 3
    moves = np.random.default_rng(0).uniform(-0.08, 0.08, points.shape)
    points += moves * (0 < points) * (points < 1)
    vertices = Delaunay(points).simplices
    is_flat = np.abs(np.linalg.det(np.diff(points[vertices], axis=1))) < 1e-12
    return fd.Mesh(plex_from_cell_list(3, vertices[~is_flat], points, fd.COMM_WORLD))


@pytest.mark.parallel([1, 3])
def test_tetrahedra_are_halved_at_the_boundary_and_keep_their_shape():
    mesh = sbm.refine_at_boundary(fd.UnitCubeMesh(4, 4, 4), BALL, levels=2)
    domain = sbm.SurrogateDomain(mesh, solid=BALL)
    assert np.allclose(gathered(mesh, sizes(domain.mesh)[domain.facets[0]]), 1 / 16)
    assert len(centres(mesh)) < 0.5 * 6 * 16**3
    # Bisection makes three shapes out of a cube's tetrahedra, and no more.
    assert len(np.unique(aspect_ratios(mesh).round(6))) <= 3


@pytest.mark.parallel([1, 3])
def test_an_unstructured_mesh_stays_conforming():
    coarse = unstructured()
    mesh = sbm.refine_at_boundary(coarse, sbm.Ball((0.1, 0.2, 0), 0.25), levels=2)
    assert np.isclose(gathered(mesh, sizes(mesh) ** 3).sum(), 6)
    # A facet with a vertex in its middle would have no neighbour, and count as a wall.
    assert np.isclose(area(mesh, 1, "exterior_facets"), 6)
    assert aspect_ratios(mesh).max() < 2 * aspect_ratios(coarse).max()


@pytest.mark.parallel([1, 3])
def test_markers_and_moved_coordinates_are_kept():
    box = fd.UnitCubeMesh(2, 2, 2)
    box.coordinates.dat.data[:] *= (2, 3, 4)
    left = fd.Function(fd.FunctionSpace(box, "DG", 0))
    left.dat.data[:] = cell_values(box.coordinates).mean(axis=1)[:, 0] < 1
    coarse = fd.RelabeledMesh(box, [left], [7])
    mesh = sbm.refine_at_boundary(coarse, sbm.Ball((1, 0.1, 0.2), 0.7), levels=2)
    for marker, expected in zip(range(1, 7), (12, 12, 8, 8, 6, 6), strict=True):
        assert np.isclose(area(mesh, marker), expected)
        normal = np.eye(3)[(marker - 1) // 2] * (-1) ** marker
        assert np.allclose(cells.wall_normal(mesh, marker), normal)
    marked = cells.labelled(mesh, "Cell Sets", 7)[cells.entities(mesh, 3)[: mesh.cell_set.size, 0]]
    assert (gathered(mesh, marked) == (centres(mesh)[:, 0] < 1)).all()


@pytest.mark.parallel([1, 3])
def test_units_a_shift_and_the_ranks_change_nothing():
    """The cells are stretched, so that their longest edges come to tie."""

    def refined(scale, offset, comm):
        mesh = fd.BoxMesh(2, 2, 4, 1, 1, 1, comm=comm)
        mesh.coordinates.dat.data[:] = scale * mesh.coordinates.dat.data_ro + offset
        mesh = sbm.refine_at_boundary(mesh, BALL.scaled(scale).translated([offset] * 3), levels=2)
        return np.unique(((centres(mesh) - offset) / scale).round(8), axis=0)

    assert np.array_equal(refined(1, 0, fd.COMM_SELF), refined(1e-6 / 3, 1e-4, fd.COMM_WORLD))


def disc(x, y):
    return sbm.Ball((x, y), 0.2)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "shape, halvings",
    [
        (disc(0.51, 0.52), 0),
        (disc(0.51, 0.24), 1),  # gaps to a wall
        (disc(0.51, 0.22), 2),
        (disc(0.29, 0.51) | disc(0.71, 0.51), 2),  # between two parts
        (disc(0.51, 0.2), 3),  # none is fine enough for a contact
        (disc(0.51, 0.03), 0),  # a corner is no gap
        (disc(0.45, 0.51) | disc(0.6, 0.51), 0),
        (~sbm.Box((-1, 0.49), (2, 0.51)), 2),  # a slit
        (sbm.Box((-1, 0.49), (2, 0.51)), 0),  # a plate
    ],
)
def test_narrow_gaps_get_two_cells(shape, halvings):
    mesh = sbm.refine_at_boundary(fd.UnitSquareMesh(8, 8), shape, levels=2)
    assert np.isclose(smallest(mesh), 1 / 32 / 2**halvings)


@pytest.mark.parallel([1, 3])
def test_a_gap_in_3d_is_opened_and_the_rest_is_left():
    ball = sbm.Ball((0.47, 0.52, 0.26), 0.2)
    mesh = sbm.refine_at_boundary(fd.UnitCubeMesh(3, 3, 3), ball, levels=2)
    assert np.isclose(smallest(mesh), 1 / 48)
    assert centres(mesh)[gathered(mesh, sizes(mesh)) < 1 / 47, 2].max() < 0.26
    assert not sbm.SurrogateDomain(mesh, solid=ball).unresolved


@pytest.mark.parallel([1, 3])
def test_a_shape_that_misses_the_mesh_changes_nothing():
    mesh = sbm.refine_at_boundary(fd.UnitCubeMesh(1, 1, 1), sbm.Ball((5, 5, 5), 1))
    assert len(centres(mesh)) == 6


@pytest.mark.parallel([1, 3])
def test_what_cannot_be_refined():
    for mesh, shape, message in [
        (fd.UnitCubeMesh(2, 2, 2, hexahedral=True), BALL, "hexahedral=True"),
        (fd.PeriodicUnitCubeMesh(3, 3, 3), BALL, "not periodic"),
        (fd.UnitCubeMesh(2, 2, 2), disc(0.5, 0.5), "2D but the mesh is 3D"),
    ]:
        with pytest.raises(sbm.InputError, match=message):
            sbm.refine_at_boundary(mesh, shape)


def test_a_sphere_near_a_wall_on_steeply_graded_tetrahedra():
    """The cells differ 64-fold in size, and the shift reaches over two of them."""
    ball = sbm.Ball((0.013, 0.021, 1 + graded.GAP), 1, name="ball")
    solution = graded.approach(graded.steep(ball), ball)
    assert solution.domain.shift_ratio > 2 and solution.iterations <= 60
    exact = reference.wall_drag(graded.GAP, 3)
    assert np.isclose(solution.force("ball", corrected=True)[2], exact, rtol=0.01)


def test_a_cell_that_fills_a_corner_leaves_no_pressure_free():
    """Mesh generators make such cells. All six of their edges lie in walls."""
    box = fd.UnitCubeMesh(5, 5, 5)
    points, vertices = box.coordinates.dat.data_ro, box.coordinates.cell_node_map().values
    base = vertices[np.isclose(points[vertices, 2], 0).sum(axis=1) == 3][0]
    base = base[np.isclose(points[base, 2], 0)]
    tip = points[base].mean(axis=0) - (0, 0, 0.1)
    vertices = np.vstack([vertices, [*base, len(points)]])
    plex = plex_from_cell_list(3, vertices, np.vstack([points, tip]), fd.COMM_WORLD)
    plex.markBoundaryFaces("Face Sets", 1)
    ball = sbm.Ball((0.5, 0.5, 0.5), 0.15, name="ball")
    domain = sbm.SurrogateDomain(fd.Mesh(plex), solid=ball)
    problem = sbm.StokesProblem(domain, body_force=(0, 0, 1), bcs={"on_boundary": sbm.NoSlip()})
    velocity, pressure = problem.solve("direct").sample([tip + (0, 0, 0.01), (0.1, 0.1, 0.9)])
    assert np.allclose(velocity, 0, atol=1e-9)
    assert np.isclose(pressure[1] - pressure[0], 0.99)  # it is hydrostatic
