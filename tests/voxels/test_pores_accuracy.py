"""The pore method, against exact and published values, and against Firedrake's assembly."""

import firedrake as fd
import known_images
import numpy as np
import pytest
import reference
import scipy.sparse
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.mesh import plex_from_cell_list
from scipy import ndimage

import sbm_firedrake as sbm
from sbm_firedrake.bridge.workarounds import declare_affine
from sbm_firedrake.forms.weighted import Weighted, brinkman, weighted_stokes
from sbm_firedrake.voxels.grid.box import even_grid
from sbm_firedrake.voxels.grid.cells import ALPHA, Cells
from sbm_firedrake.voxels.grid.topology import voxel_topology
from sbm_firedrake.voxels.samples.permeameter import held_on_sides, unit_force
from sbm_firedrake.voxels.solvers.operators import Operators
from sbm_firedrake.voxels.solvers.system import System


def along_x(solid, **choices):
    return sbm.permeability(sbm.PoreSpace(solid, **choices), axis=0)


def slit(width, dimension=2, below=3, above=4):
    solid = np.ones((5, below + width + above, 3)[:dimension], dtype=bool)
    solid[:, below : below + width] = False
    return solid


def wavy(vertices):
    """Shifts that are small enough to need no scaling."""
    return 0.09 * np.sin(vertices[:, ::-1] * 1.7 + vertices), np.ones(vertices.shape)


@pytest.mark.filterwarnings("ignore:Applying str.. to a metadata value")
@pytest.mark.parametrize("spacing, drag", [((1.0, 1.6), 0), ((1.0, 1.6), 3), ((1.3, 1.0, 1.7), 0)])
def test_the_kernels_give_what_firedrake_assembles_from_the_forms(spacing, drag):
    dimension, spacing = len(spacing), np.array(spacing)
    kept = np.pad(np.random.default_rng(1).random((4, 3, 3)[:dimension]) < 0.8, 1)
    lengths, nowhere = spacing * kept.shape, (False,) * dimension
    grid = even_grid(0 * spacing, lengths, kept.shape, nowhere, fd.COMM_SELF)
    topology, drags = voxel_topology(grid, kept), np.linspace(0.1, drag, kept.sum())
    cells = Cells(grid, topology, lambda at: wavy(topology.vertices[at]), drags if drag else None)
    system = System(Operators(cells), held_on_sides(cells, 0, "slip"))

    order = [0, 2, 3, 1] if dimension == 2 else [0, 2, 6, 4, 1, 5, 7, 3]
    corners, points = cells.nodes[:, order].astype(np.int32), cells.vertices * spacing
    mesh = fd.Mesh(plex_from_cell_list(dimension, corners, points, fd.COMM_SELF), comm=fd.COMM_SELF)
    declare_affine(mesh)
    V, Q = fd.VectorFunctionSpace(mesh, "Q", 1), fd.FunctionSpace(mesh, "Q", 1)
    x, n, constants = mesh.coordinates, fd.FacetNormal(mesh), fd.FunctionSpace(mesh, "DQ", 0)
    centres = fd.Function(fd.VectorFunctionSpace(mesh, "DQ", 0)).interpolate(x)
    ours = np.ravel_multi_index((centres.dat.data_ro // spacing).astype(int).T, kept.shape)
    ours = np.flatnonzero(kept).searchsorted(ours)
    nodes = np.empty(cells.owned, dtype=int)  # ours, for each of Firedrake's
    theirs = Q.cell_node_list
    offsets = np.rint(x.dat.data_ro[theirs] / spacing - cells.vertices[cells.nodes[ours, :1]])
    nodes[theirs] = cells.nodes[
        ours[:, None], (offsets @ 2 ** np.arange(dimension)[::-1]).astype(int)
    ]
    d = fd.Function(V, val=(wavy(cells.vertices)[0] * spacing)[nodes])
    gaps = fd.assemble(fd.dot(d, n) * fd.TestFunction(constants) * fd.ds(degree=2)).dat.data_ro
    theta = fd.Function(constants, val=1 + gaps / spacing.prod())
    tau = fd.Function(constants, val=cells.tau[ours].astype(float))
    alpha = ALPHA / sum(abs(n[i]) * spacing[i] for i in range(dimension))
    method = Weighted(fd.dx(degree=3), fd.ds(degree=3), n, d, centres - x, theta, tau, alpha)

    w, force = fd.Function(V * Q), fd.Constant(np.eye(dimension)[1])
    vector = np.random.default_rng(0).standard_normal((dimension + 1) * cells.owned)
    for function, values in zip(w.subfunctions, system.parts(vector), strict=True):
        function.dat.data[:] = values[nodes]
    (u, p), (v, q), form = fd.split(w), fd.TestFunctions(V * Q), 0
    if drag:
        beta, viscosity, k = (
            fd.Function(constants, val=values[ours].astype(float))
            for values in (*cells.brinkman[:2], 1 / drags)
        )
        method = method._replace(resolved=beta, viscosity=viscosity)
        trapezium = QuadratureRule(PointSet([[0, 0], [0, 1], [1, 0], [1, 1]]), [0.25] * 4)
        form = brinkman(u, v, k, method, fd.dx(scheme=trapezium))
    form += weighted_stokes(u, p, v, q, force, method)
    expected, product = fd.assemble(form), np.empty_like(vector)
    system.multiply(vector, product)
    assembled = scipy.sparse.csr_array(system.assembled().getValuesCSR()[::-1])
    assert np.allclose(assembled @ vector, product, atol=1e-12)
    assert abs(assembled - assembled.T).max() < 1e-13
    load = np.zeros_like(vector)
    unit_force(system.operators, 1).add(*system.parts(load))
    residual = system.parts(product - load)
    for function, values in zip(expected.subfunctions, residual, strict=True):
        # The shifts and the weights are stored in single precision.
        assert np.allclose(function.dat.data_ro, values[nodes], rtol=0, atol=2e-6)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 8, 20])
def test_slits_along_the_grid(dimension, width):
    solid = slit(width, dimension)
    result = along_x(sbm.Image(solid))
    exact = width**3 / 12 / solid.shape[1]
    assert abs(result.tensor[0, 0] / exact - 1) < (0.05 if width < 5 else 0.01)
    assert abs(result.tensor[0, 0] - exact) < result.error[0, 0]
    assert np.isclose(result.surface_sensitivity[0], 60 / width, rtol=0.05)
    assert result.porosity == result.connected_porosity == width / solid.shape[1]


@pytest.mark.parametrize("size", [(1, 3, 2), (4, 1, 1), (1, 1, 5)])
def test_voxels_that_are_not_cubes(size):
    result = along_x(sbm.Image(slit(6, 3), 1e-6 * np.array(size)))
    assert np.isclose(result.tensor[0, 0], (6e-6 * size[1]) ** 2 / 12 * 6 / 13, rtol=0.01, atol=0)
    assert np.isclose(result.surface_sensitivity[0], 10, rtol=0.02)


def test_a_sphere_array_in_voxels_that_are_not_cubes():
    radius = reference.radius_for(0.216, 3)
    distances = reference.array_distances([(0.4, 0.3, 0.6)], radius, 96)[1::3, 1::3, ::2]
    image = sbm.Image(-distances, (1 / 32, 1 / 32, 1 / 48), threshold=0)
    result = sbm.permeability(sbm.PoreSpace(image, periodic=True))
    drags = reference.array_drag(np.diag(result.tensor), 0.216, 3)
    assert np.allclose(drags, reference.SPHERE_ARRAYS[0.216], rtol=0.01)
    assert (np.abs(result.tensor - np.diag(np.diag(result.tensor))) <= result.error).all()


@pytest.mark.parametrize("lattice", reference.LATTICES)
def test_binary_images_of_touching_spheres(lattice):
    radius = reference.TOUCHING_RADII[lattice]
    centres = reference.LATTICES[lattice] + np.random.default_rng(0).random(3)
    n = int(np.ceil(12 / radius))
    image = sbm.Image(reference.array_distances(centres, radius, n) < 0, 1 / n)
    drag = 1 / along_x(image, periodic=True).tensor[0, 0] / (6 * np.pi * radius * len(centres))
    assert abs(reference.TOUCHING_SPHERES[lattice] / drag - 1) < 0.025


def test_the_formation_factor_of_spheres_follows_rayleigh():
    distances = reference.array_distances([(0.2, 0.7, 0.4)], reference.radius_for(0.216, 3), 33)
    factor = sbm.formation_factor(sbm.PoreSpace(sbm.Image(distances < 0), periodic=True), axis=2)
    assert np.isclose(factor, reference.rayleigh(0.216), rtol=0.005)


def test_a_tilted_slit_has_the_exact_tensor_and_tortuosity():
    x, y = np.indices((60, 120)) + 0.5
    heights = ((y - 2 * x) % 120 - 60) / 5**0.5  # it rises by one period in each
    pores = sbm.PoreSpace(sbm.Image(np.abs(heights) - 8, threshold=0), periodic=True)
    result, porosity, tangent = sbm.permeability(pores), 16 * 5**0.5 / 120, np.array([1, 2])
    assert np.allclose(result.tensor, porosity * 16**2 / 12 * np.outer(tangent, tangent) / 5, 0.01)
    assert np.isclose(sbm.formation_factor(pores, axis=0) * porosity, 5, rtol=0.01)


def test_a_grey_image_of_discs_converges_at_second_order():
    radius, errors = reference.radius_for(0.3, 2), []
    for n in (16, 32, 64):
        drags = []
        for centre in np.random.default_rng(0).random((4, 1, 2)):
            grey = -np.tanh(reference.array_distances(centre, radius, n) * n / 1.5)
            drags.append(
                1 / along_x(sbm.Image(grey, 1 / n, threshold=0), periodic=True).tensor[0, 0]
            )
        errors.append(np.sqrt(np.mean((np.array(drags) / reference.CYLINDER_ARRAYS[0.3] - 1) ** 2)))
    assert np.log2(errors[0] / errors[2]) / 2 > 1.7 and errors[2] < 2e-3


def test_shapes_in_a_box():
    """Eight touching balls with mirror sides are the simple cubic array."""
    centres = 3 + np.argwhere(np.ones((2, 2, 2))) + 0.5
    result = along_x(sbm.Balls(centres, 0.5), cells=48, box=((3, 3, 3), (5, 5, 5)))
    exact = 1 / (3 * np.pi * reference.TOUCHING_SPHERES["sc"])
    assert abs(result.tensor[0, 0] - exact) < result.error[0, 0] < 0.04 * exact
    assert np.isclose(result.porosity, 1 - np.pi / 6, rtol=5e-3)
    assert result.solutions[0].velocity.shape == (48, 48, 48, 3)


def test_a_shape_gets_enough_cells_by_default():
    disc = sbm.Ball((0.9, 0.2), reference.radius_for(0.5, 2))
    result = along_x(disc, box=((0, 0), (1, 1)), periodic=True)
    assert np.isclose(1 / result.tensor[0, 0], reference.CYLINDER_ARRAYS[0.5], rtol=3e-4)


def test_walls_make_a_duct():
    pores = sbm.PoreSpace(sbm.Image(np.zeros((3, 32, 32))))
    result = sbm.permeability(pores, axis=0, sides="wall")
    assert np.isclose(result.tensor[0, 0], 0.0351443 * 32**2, rtol=2e-3)


def test_walls_bound_a_cell_that_is_periodic_along_one_axis():
    pores = sbm.PoreSpace(sbm.Image(np.zeros((20, 4))), periodic=(False, True))
    result = sbm.permeability(pores)
    assert np.allclose(result.tensor, [[0, 0], [0, 400 / 12]], rtol=2e-3)
    assert "not periodic" in result.blocked[0]


def test_the_estimate_covers_refinement_in_rock():
    image = sbm.Image(reference.rock((32, 32, 32), 0.3))
    coarse, fine = along_x(image), along_x(image, cells=64)
    assert abs(coarse.tensor[0, 0] - fine.tensor[0, 0]) < coarse.error[0, 0]
    assert coarse.error[0, 0] < 0.1 * fine.tensor[0, 0]
    assert coarse.solutions[0].iterations <= 20 and fine.solutions[0].iterations <= 20


def test_the_sensitivity_is_the_change_when_the_surface_moves():
    n, box = 24, ((0, 0, 0), (1, 1, 1))
    results = [
        along_x(sbm.Ball((0.3, 0.1, 0.8), 0.4 + move / n), cells=n, box=box, periodic=True)
        for move in (-0.2, 0, 0.2)
    ]
    change = 25 * np.log(results[0].tensor[0, 0] / results[2].tensor[0, 0])
    assert np.isclose(results[1].surface_sensitivity[0], change, rtol=0.06)


def test_thin_tubes_and_specks_keep_their_volume_in_conduction():
    solid = np.ones((6, 8, 8), dtype=bool)
    solid[:, 3, 3] = False
    assert np.isclose(sbm.formation_factor(sbm.PoreSpace(sbm.Image(solid))), 64)
    with pytest.warns(UserWarning, match="noisy"):
        specks = sbm.PoreSpace(sbm.Image(np.random.default_rng(0).random((16, 16, 16)) < 0.05))
    # Maxwell's value for a few insulating spheres
    assert np.isclose(sbm.formation_factor(specks), 1 + 1.5 * (1 / specks.porosity - 1), rtol=0.02)


@pytest.mark.parametrize("radius, tolerance", [(2.2, 0.04), (3.5, 0.02)])
def test_narrow_tubes_keep_their_flow(radius, tolerance):
    level, exact = known_images.tube(np.random.default_rng(0), radius, room=15)
    result = along_x(sbm.Image(level < 0), periodic=True)
    assert abs(result.tensor[0, 0] / exact - 1) < tolerance


@pytest.mark.filterwarnings("ignore:The throats or the grains")
def test_the_total_error_covers_shapes_that_it_was_not_fitted_to():
    rng, ratios = np.random.default_rng(5), []
    for shape in (known_images.ellipse, known_images.square, known_images.triangle):
        for tilt in (0, 1, 2) * 2:
            level, exact = shape(rng, rng.uniform(1.3, 4.5), tilt)
            result = along_x(sbm.Image(level < 0), periodic=True)
            ratios.append(result.total_error[0, 0] / abs(result.tensor[0, 0] - exact))
    assert np.mean(np.array(ratios) > 1) >= 0.9 and np.median(ratios) < 6


@pytest.mark.parametrize("fault", ["thick", "repeated", "blurred"])
@pytest.mark.filterwarnings("ignore:Each slice across z")
def test_the_total_error_covers_what_the_grid_cannot_see(fault):
    level = 48 * reference.array_distances([(0.3, 0.6, 0.2)], reference.radius_for(0.343, 3), 48)
    grey = ndimage.gaussian_filter((0.5 - level).clip(0, 1), 1.5, mode="wrap")
    image = {
        "thick": sbm.Image(level[..., ::6] < 0, (1, 1, 6)),
        "repeated": sbm.Image((level[..., ::4] < 0).repeat(4, 2)),
        "blurred": sbm.Image(grey, threshold=0.5),
    }[fault]
    result = along_x(image, periodic=True)
    exact = 48**2 * reference.array_drag(reference.SPHERE_ARRAYS[0.343], 0.343, 3)
    error = abs(result.tensor[0, 0] - exact)
    assert result.error[0, 0] < error < result.total_error[0, 0] < 10 * error


def test_the_resolution_that_is_asked_for_is_enough():
    """A wall along the grid may lie anywhere within a voxel."""
    coarse = along_x(sbm.Image(slit(8)))
    assert coarse.total_error[0, 0] / coarse.tensor[0, 0] > (8.6 / 8) ** 3 - 1
    fine = along_x(sbm.Image(slit(round(8 * coarse.refinement_needed[0]))))
    assert np.isclose(fine.total_error[0, 0] / fine.tensor[0, 0], 0.02, rtol=0.15)
    assert fine.refinement_needed[0] == 1


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("is_grey", [False, True])
@pytest.mark.filterwarnings("ignore:The throats or the grains")
def test_ranks_units_and_a_turn_leave_the_total_error(is_grey):
    array, choices = reference.rock((20, 18, 16), 0.4), {}
    if is_grey:
        array, choices = ndimage.gaussian_filter(1.0 * array, 0.7), {"threshold": 0.5}
    alone = along_x(sbm.Image(array, **choices), comm=fd.COMM_SELF)
    turned = sbm.Image(array.transpose(2, 0, 1)[::-1], 1e-6, **choices)
    shared = sbm.permeability(sbm.PoreSpace(turned), axis=1)
    assert np.isclose(1e12 * shared.total_error[1, 1], alone.total_error[0, 0], rtol=2e-3)


def test_a_shape_has_no_unknown_surface():
    result = along_x(sbm.Ball((0.5, 0.5), 0.3), cells=16, box=((0, 0), (1, 1)))
    assert result.total_error[0, 0] == result.error[0, 0] and result.refinement_needed[0] == 1
