import firedrake as fd
import numpy as np
import pytest
from cases import CIRCLE, SPHERE, body_in, mesh_of, square

import sbm_firedrake as sbm
from sbm_firedrake.domain.cells import corners


def cells_kept(n, **shape):
    return sbm.SurrogateDomain(square(n), **shape).mesh.num_cells()


def test_a_circle_that_bulges_through_an_edge_removes_the_cell():
    # No vertex is in the circle, which sits in one cell and pokes into its left neighbour.
    assert cells_kept(4, solid=sbm.Ball((0.56, 0.41), 0.0601)) == 14
    assert cells_kept(4, solid=sbm.Ball((0.56, 0.41), 0.0599)) == 15


@pytest.mark.parametrize("kind", ["quadrilaterals", "graded", "hexahedra"])
def test_clear_cells_are_those_beyond_the_radius(kind):
    mesh, rng = mesh_of(kind, 7), np.random.default_rng(1)
    boxes = corners(mesh)
    for _ in range(10):
        centre, radius = rng.random(mesh.geometric_dimension), rng.uniform(0.02, 0.4)
        nearest = np.clip(centre, boxes.min(axis=1), boxes.max(axis=1))
        expected = np.linalg.norm(nearest - centre, axis=1) > radius
        assert (sbm.Ball(centre, radius).clears(boxes, +1) == expected).all()


@pytest.mark.parametrize("kind", ["quadrilaterals", "triangles", "hexahedra", "tetrahedra"])
@pytest.mark.parametrize("degree", [1, 3])
def test_the_shift_reaches_the_true_boundary(kind, degree):
    mesh = mesh_of(kind, 6)
    ball = body_in(mesh)
    domain = sbm.SurrogateDomain(mesh, solid=ball)
    shift = domain.shift(degree)
    space = shift.function_space()
    x = fd.Function(space).interpolate(fd.SpatialCoordinate(domain.mesh)).dat.data_ro
    nodes = fd.DirichletBC(space, 0, domain.marker).nodes
    spokes = x[nodes] - ball.centre
    expected = spokes * (ball.radius / np.linalg.norm(spokes, axis=1, keepdims=True) - 1)
    assert len(nodes) and np.allclose(shift.dat.data_ro[nodes], expected)
    assert not np.delete(shift.dat.data_ro, nodes, axis=0).any()


def test_a_boundary_on_grid_lines_leaves_a_whole_cell():
    domain = sbm.SurrogateDomain(square(8), solid=sbm.Box((0.25, 0.25), (0.5, 0.5)))
    assert np.isclose(fd.assemble(1 * domain.ds), 2)
    assert np.isclose(fd.assemble(1 * domain.dx), 0.75)


def test_abutting_boxes_of_fluid_have_no_wall_between_them():
    left, right = sbm.Box((0.1, 0.1), (0.5, 0.9)), sbm.Box((0.5, 0.1), (0.9, 0.9))
    assert cells_kept(8, fluid=left | right) == 36
    assert cells_kept(7, fluid=left | right) == 25


def test_a_shape_that_misses_the_mesh_gives_the_fitted_answer():
    with pytest.warns(sbm.ResolutionWarning, match="misses the mesh"):
        domain = sbm.SurrogateDomain(square(4), solid=sbm.Ball((5, 5), 1))
    solution = sbm.StokesProblem(domain, body_force=(1, 0), bcs={(3, 4): sbm.NoSlip()}).solve()
    assert np.isclose(fd.assemble(solution.velocity[0] * domain.dx), 1 / 12)


@pytest.mark.parametrize(
    "shape, message",
    [
        ({"solid": sbm.Ball((0, 0), 9)}, "No cell lies wholly in the fluid"),
        ({"fluid": sbm.Ball((0.5, 0.5), 0.1)}, "Refine the mesh"),
        ({"solid": SPHERE}, "shape is 3D but the mesh is 2D"),
        ({"solid": CIRCLE, "fluid": CIRCLE}, "exactly one"),
        ({}, "exactly one"),
        ({"solid": [CIRCLE]}, "Join several with"),
    ],
)
def test_bad_domains_are_refused(shape, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.SurrogateDomain(square(4), **shape)


def test_an_extruded_mesh_is_refused():
    with pytest.raises(sbm.InputError, match="extruded"):
        sbm.SurrogateDomain(fd.ExtrudedMesh(square(2), 2), solid=SPHERE)
