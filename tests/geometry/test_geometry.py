import operator

import firedrake as fd
import numpy as np
import pytest
from cases import square
from scipy.spatial import KDTree

import sbm_firedrake as sbm
from sbm_firedrake.geometry.search import lattice


def test_primitives_have_their_known_closest_points():
    ball, box = sbm.Ball((1, 1), 2), sbm.Box((0, 0, 0), (1, 2, 3))
    assert np.allclose(ball.closest_point([[1, 5], [1.3, 1.4]]), [[1, 3], [2.2, 2.6]])
    assert np.isclose(np.linalg.norm(ball.closest_point((1, 1)) - 1), 2)
    assert np.allclose(box.closest_point([[2, 3, 1], [0.4, 1.9, 1]]), [[1, 2, 1], [0.4, 2, 1]])
    half = sbm.HalfSpace((0, 1), (0, 5))
    assert np.allclose(half.closest_point((3, -2)), (3, 1))
    assert half.contains([[0, 0], [0, 1], [0, 2]]).tolist() == [True, False, False]


def random_shape(rng, dimension):
    centre = rng.uniform(0.35, 0.65, dimension)
    if rng.random() < 0.5:
        return sbm.Ball(centre, rng.uniform(0.15, 0.3))
    half = rng.uniform(0.1, 0.3, dimension)
    return sbm.Box(centre - half, centre + half)


@pytest.mark.parametrize("dimension, n", [(2, 500), (3, 70)])
@pytest.mark.parametrize("seed", range(8))
def test_combined_shapes_agree_with_a_fine_grid(dimension, n, seed):
    rng = np.random.default_rng(seed)
    a, b, c = (random_shape(rng, dimension) for _ in range(3))
    combine = [operator.or_, operator.and_, operator.sub][seed % 3]
    shape = combine(a | b, c) if seed < 4 else combine(a, b | c)
    grid = lattice(tuple(np.linspace(0, 1, n)), dimension)
    inside = shape.contains(grid)
    trees = KDTree(grid[inside]), KDTree(grid[~inside])
    points = rng.random((200, dimension))
    feet = shape.closest_point(points)

    # Not buried: the level is zero, and no grid point of the other side is nearer.
    assert np.abs(shape.level(feet)).max() < 1e-9
    across = np.where(shape.contains(points), trees[1].query(points)[0], trees[0].query(points)[0])
    assert (np.linalg.norm(feet - points, axis=1) <= across + 1e-9).all()


def test_the_face_that_two_boxes_share_is_buried():
    both = sbm.Box((0, 0), (1, 1)) | sbm.Box((1, 0), (2, 1))
    assert np.allclose(both.closest_point([[0.95, 0.7], [1, 0.2]]), [[0.95, 1], [1, 0]])


def test_a_crease_is_found():
    pair = sbm.Ball((-0.6, 0), 1) | sbm.Ball((0.6, 0), 1)
    assert np.allclose(pair.closest_point((0.01, 0.5)), (0, 0.8))
    assert np.allclose((~pair).closest_point((0.01, -0.5)), (0, -0.8))


@pytest.mark.parametrize("size", [1e-6, 1, 1e3])
@pytest.mark.parametrize("profile", [lambda s: s - 1, lambda s: 1e6 * fd.tanh(s - 1), fd.ln])
def test_a_level_set_need_not_be_a_distance(size, profile):
    ellipse = sbm.LevelSet(lambda x: profile((x[0] / size / 2) ** 2 + (x[1] / size) ** 2))
    points = np.random.default_rng(0).uniform(-1, 1, (300, 2)) * (2.6, 1.5)
    feet = ellipse.closest_point(size * points) / size
    angles = np.linspace(0, 2 * np.pi, 200_000)
    nearest, _ = KDTree(np.column_stack([2 * np.cos(angles), np.sin(angles)])).query(points)
    assert np.abs((feet[:, 0] / 2) ** 2 + feet[:, 1] ** 2 - 1).max() < 1e-10
    assert np.allclose(np.linalg.norm(feet - points, axis=1), nearest, atol=1e-6)


def test_a_level_set_is_left_from_its_centre():
    sphere = sbm.LevelSet(lambda x: fd.dot(x, x) - 4)
    assert np.isclose(np.linalg.norm(sphere.closest_point((0, 0, 0))), 2)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("form", ["expression", "function", "callable", "mixed"])
def test_every_form_of_level_set_gives_the_ball(form):
    mesh = square(12)
    x, radius = fd.SpatialCoordinate(mesh), fd.Constant(0.3)
    square_distance = fd.Function(fd.FunctionSpace(mesh, "CG", 2))
    square_distance.interpolate((x[0] - 0.5) ** 2 + (x[1] - 0.45) ** 2)
    phi = {
        "expression": (x[0] - 0.5) ** 2 + (x[1] - 0.45) ** 2 - radius**2,
        "function": square_distance.copy(deepcopy=True).assign(square_distance - 0.09),
        "callable": lambda x: fd.sqrt((x[0] - 0.5) ** 2 + (x[1] - 0.45) ** 2) - radius,
        "mixed": lambda x: square_distance - radius**2,
    }[form]
    domain = sbm.SurrogateDomain(mesh, solid=sbm.LevelSet(phi))
    radius.assign(0.1)  # the domain keeps the value that it was made with
    ball = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0.5, 0.45), 0.3))
    assert mesh.comm.allreduce(int((domain.active != ball.active).sum())) == 0
    tip = fd.SpatialCoordinate(domain.mesh) + domain.shift(2) - fd.Constant((0.5, 0.45))
    radii = fd.Function(fd.FunctionSpace(domain.mesh, "CG", 2)).interpolate(fd.sqrt(tip**2))
    misses = np.abs(radii.dat.data_ro[domain.boundary(2).nodes] - 0.3)
    assert max(mesh.comm.allgather(misses.max(initial=0))) < 1e-10


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sbm.Ball((0, 0), 0), "radius is 0"),
        (lambda: sbm.Ball((0, 0), -1), "above zero"),
        (lambda: sbm.Ball((0, 0), float("nan")), "radius is nan"),
        (lambda: sbm.Ball((0, np.nan), 1), "centre"),
        (lambda: sbm.Ball((0,), 1), "2 or 3 finite numbers"),
        (lambda: sbm.Ball((0, 0), 1, name=3), "name"),
        (lambda: sbm.Box((0, 0), (1, 0)), "empty"),
        (lambda: sbm.HalfSpace((0, 0), (0, 0)), "normal is zero"),
        (lambda: sbm.Ball((0, 0), 1) | sbm.Ball((0, 0, 0), 1), "2D shape"),
        (lambda: sbm.Ball((0, 0), 1).contains((0, 0, 0)), "dimension"),
        (lambda: sbm.LevelSet(lambda x: x[0] < 0).contains((0, 0)), "not a condition"),
        (
            lambda: sbm.LevelSet(fd.Function(fd.FunctionSpace(square(2), "DQ", 0))).contains(
                (0, 0)
            ),
            "continuous space",
        ),
        (lambda: sbm.LevelSet(3), "scalar that varies"),
        (lambda: sbm.LevelSet(lambda x: x[2]).contains((0, 0)), "2D mesh"),
        (lambda: sbm.LevelSet(lambda x: fd.sqrt(x[0])).contains((-1, 0)), "NaN"),
        (lambda: sbm.LevelSet(lambda x: x[0] ** 2 + 1).closest_point((1, 0)), "No point"),
        (lambda: (sbm.Ball((0, 0), 1) & sbm.Ball((5, 0), 1)).closest_point((0, 1)), "No point"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(sbm.InputError, match=message):
        make()
