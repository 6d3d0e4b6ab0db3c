"""Polygons, cylinders, packings, transformed shapes, surfaces and images."""

import operator
from functools import reduce

import numpy as np
import pytest
import trimesh
from cases import square

import sbm_firedrake as sbm

RNG = np.random.default_rng(0)
PLANE, SPACE = RNG.uniform(-1, 2, (400, 2)), RNG.uniform(-1, 2, (400, 3))


def assert_same(shape, other, points, tolerance=1e-9):
    assert (shape.contains(points) == other.contains(points)).all()
    ours, theirs = (
        np.linalg.norm(s.closest_point(points) - points, axis=1) for s in (shape, other)
    )
    assert np.abs(ours - theirs).max() < tolerance


def surface(*meshes):
    whole = trimesh.util.concatenate(meshes)
    return sbm.Surface(whole.vertices, whole.faces)


def cuboid(lower, upper):
    return trimesh.creation.box(bounds=[lower, upper])


@pytest.mark.parametrize("order", [1, -1])
def test_a_polygon_with_a_re_entrant_corner(order):
    corners = [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1), (0, 0)][::order]
    assert_same(sbm.Polygon(corners), sbm.Box((0, 0), (1, 1)) - sbm.Box((0.5, 0.5), (2, 2)), PLANE)


def test_a_cylinder_is_a_disc_in_each_slice():
    feet = sbm.Cylinder((0.2, 0.3, 9), (0, 0, 2), 0.4).closest_point(SPACE)
    assert np.allclose(feet[:, :2], sbm.Ball((0.2, 0.3), 0.4).closest_point(SPACE[:, :2]))
    assert np.allclose(feet[:, 2], SPACE[:, 2])


def test_shapes_move_turn_and_scale():
    box = sbm.Box((0, 0), (1, 0.5), name="box")
    moved = box.scaled(0.5).rotated(np.pi / 2, about=(0.5, 0)).translated((0.1, 1))
    assert_same(moved, sbm.Box((0.35, 0.5), (0.6, 1)), PLANE)
    assert sbm.SurrogateDomain(square(12), solid=moved.translated((0, -0.3))).names == ("box",)
    tube = sbm.Cylinder((0, 1, 0), (1, 0, 0), 0.3).rotated(np.pi / 2, axis=(0, 0, 1))
    assert_same(tube, sbm.Cylinder((-1, 0, 0), (0, 1, 0), 0.3), SPACE)


@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
def test_a_packing_is_the_union_of_its_balls():
    rng = np.random.default_rng(3)
    centres, radii = rng.random((25, 2)), rng.uniform(0.01, 0.2, 25)
    packing, union = sbm.Balls(centres, radii), reduce(operator.or_, map(sbm.Ball, centres, radii))
    assert_same(packing, union, rng.random((300, 2)))
    ours, theirs = (sbm.SurrogateDomain(square(20), solid=s).active for s in (packing, union))
    assert (ours == theirs).all()


def test_a_surface_is_mended():
    box = cuboid((0, 0, 0), (1, 0.5, 1))
    soup = box.triangles.copy()
    soup[::3] = soup[::3, ::-1]
    sliver = [[(0, 0, 0), (0.5, 0, 0), (1, 0, 0)], [(5, 5, 5)] * 3]
    soup = np.concatenate([soup, soup[:2], soup[4:5, ::-1], sliver]).reshape(-1, 3)
    mended = sbm.Surface(soup, np.arange(len(soup)).reshape(-1, 3))
    assert_same(mended, sbm.Box((0, 0, 0), (1, 0.5, 1)), SPACE)


def test_surfaces_that_nest_touch_or_overlap():
    outer, inner = ((0, 0, 0), (1, 1, 1)), ((0.1, 0.1, 0.1), (0.9, 0.9, 0.9))
    assert_same(surface(cuboid(*outer), cuboid(*inner)), sbm.Box(*outer) - sbm.Box(*inner), SPACE)
    for other in (((1, 0, 0), (1.8, 1, 1)), ((0.5, 0.2, 0.3), (1.5, 0.7, 1.6))):
        both, expected = surface(cuboid(*outer), cuboid(*other)), sbm.Box(*outer) | sbm.Box(*other)
        assert (both.contains(SPACE) == expected.contains(SPACE)).all()
        assert_same(both, expected, SPACE[~expected.contains(SPACE)])


def test_a_hole_is_capped_with_a_warning():
    box = cuboid((0, 0, 0), (1, 1, 1))
    with pytest.warns(UserWarning, match="not watertight"):
        open_box = sbm.Surface(box.vertices, box.faces[box.face_normals[:, 2] < 0.5])
    assert_same(open_box, sbm.Box((0, 0, 0), (1, 1, 1)), SPACE)


def test_a_tiny_surface_far_from_the_origin():
    box = cuboid((0, 0, 0), (1, 1, 1))
    far = sbm.Surface(1e-6 * box.vertices + 0.7, box.faces).translated([-0.7] * 3).scaled(1e6)
    assert_same(far, sbm.Box((0, 0, 0), (1, 1, 1)), SPACE, tolerance=1e-8)


def test_an_image_beats_its_staircase():
    disc = sbm.Ball((0.51, 0.48), 0.3)
    voxels = disc.contains((np.moveaxis(np.indices((64, 64)), 0, -1) + 0.5) / 64)
    misses = 64 * disc.level(sbm.Image(voxels, 1 / 64).closest_point(RNG.random((2000, 2))))
    # A staircase misses by a quarter of a voxel, in the mean square.
    assert np.sqrt(np.mean(misses**2)) < 0.15 and abs(misses.mean()) < 0.08


def test_an_image_keeps_what_is_one_voxel_thick():
    voxels = np.zeros((12, 12, 12), dtype=bool)
    voxels[3], voxels[8, 8], voxels[8, 3, 3] = True, True, True
    centres = np.moveaxis(np.indices(voxels.shape), 0, -1) + 0.5
    assert (sbm.Image(voxels, 1).contains(centres) == voxels).all()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sbm.Polygon([(0, 0), (1, 1), (2, 2)]), "no area"),
        (lambda: sbm.Polygon([(0, 0), (2, 2), (2, 0), (0, 1)]), "edges cross"),
        (lambda: sbm.Cylinder((0, 0), (0, 1), 1), "3 finite numbers"),
        (lambda: sbm.Balls([(0, 0), (1, 1)], [1, -1]), "radii"),
        (lambda: sbm.Ball((0, 0, 0), 1).rotated(1), "axis of a rotation"),
        (lambda: sbm.Ball((0, 0), 1).scaled(0), "scale factor"),
        (lambda: sbm.Surface(np.eye(3), [[0, 1, 3]]), "do not number"),
        (lambda: sbm.Image(np.arange(400).reshape(20, 20), 1), "threshold"),
        (lambda: sbm.Image(np.eye(4), 0), "voxel size"),
        (lambda: sbm.Image(np.eye(4), 1, inside=7), "Use one of: 0, 1"),
        (lambda: sbm.Image(np.ones(4), 1), "2D or 3D"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(sbm.InputError, match=message):
        make()


def test_grey_levels_place_the_boundary():
    disc = sbm.Ball((0.51, 0.48), 0.3)
    centres = (np.moveaxis(np.indices((64, 64)), 0, -1) + 0.5) / 64
    grey = np.rint(127.5 - 127.5 * np.tanh(40 * disc.level(centres.reshape(-1, 2)))).astype(
        np.uint8
    )
    image = sbm.Image(grey.reshape(64, 64), 1 / 64, threshold=127)
    assert np.abs(64 * disc.level(image.closest_point(RNG.random((500, 2))))).max() < 0.03


@pytest.mark.parametrize("width", [1, 2, 3, 6])
def test_an_image_keeps_the_width_of_a_slit(width):
    solid = np.ones((30, 20 + width), dtype=bool)
    solid[:, 10 : 10 + width] = False
    walls = sbm.Image(solid).closest_point([(15, 9.8), (15, 10.2 + width)])
    assert np.allclose(walls, [(15, 10), (15, 10 + width)], atol=0.01)


@pytest.mark.parametrize("labelled", [np.s_[12:], np.s_[5, 5]])
def test_a_threshold_on_labels_does_not_move_the_boundary(labelled):
    labels = 255 * (np.hypot(*(np.indices((24, 24)) - 9.3)) < 8)
    labels[labelled] //= 2
    points = 24 * RNG.random((100, 2))
    expected = sbm.Image(labels > 0).closest_point(points)
    assert np.array_equal(sbm.Image(labels, threshold=0).closest_point(points), expected)


def test_a_single_grey_level_along_a_wall_places_it():
    grey = np.tile(np.uint8([0] * 9 + [100] + [250] * 10), (20, 1))
    assert np.allclose(sbm.Image(grey, threshold=129.5).closest_point((10, 9)), (10, 9.697), 1e-3)
