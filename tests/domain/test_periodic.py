import firedrake as fd
import numpy as np
import pytest
import reference
from reference import periodic_cell

import sbm_firedrake as sbm


def permeability(n, **shape):
    return sbm.permeability(sbm.SurrogateDomain(periodic_cell(n), **shape))


def circle(centre):
    return sbm.LevelSet(lambda x: (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2 - 0.09)


@pytest.mark.parallel([1, 2, 3])
def test_a_body_can_cross_the_periodic_boundary():
    expected = permeability(16, solid=sbm.Ball((0.51, 0.52), 0.3))
    assert np.isclose(expected.porosity, 1 - np.pi * 0.09, rtol=1e-5)
    for shape in (
        {"solid": sbm.Ball((0.26, 0.52), 0.3)},
        {"solid": sbm.Ball((3.01, -0.98), 0.3)},
        {"fluid": ~sbm.Ball((0.885, 0.02), 0.3)},
        {"solid": circle((0.01, 0.895))},
        {"fluid": sbm.LevelSet(lambda x: -circle((0.01, 0.895)).phi(x))},
    ):
        assert np.allclose(permeability(16, **shape).tensor, expected.tensor, atol=1e-8)


def test_triangles_give_the_same_array():
    ball = sbm.Ball((0.9, 0.1), reference.radius_for(0.3, 2))
    result = sbm.permeability(sbm.SurrogateDomain(fd.PeriodicUnitSquareMesh(32, 32), solid=ball))
    assert np.allclose(1 / np.diag(result.tensor), reference.CYLINDER_ARRAYS[0.3], rtol=1e-3)


@pytest.mark.parallel([1, 2])
def test_a_sphere_array_has_the_published_drag():
    ball = sbm.Ball((0.1, 0.5, 0.9), reference.radius_for(0.125, 3))
    result = sbm.permeability(sbm.SurrogateDomain(periodic_cell(14, 3), solid=ball), axis=2)
    drag = reference.array_drag(result.tensor[2, 2], 0.125, 3)
    assert np.isclose(drag, reference.SPHERE_ARRAYS[0.125], rtol=1e-2)


def test_oblique_slits_have_the_exact_tensor():
    """The slits lie along (1, 1), and are half as wide as they are apart."""
    result = permeability(32, solid=sbm.LevelSet(lambda x: fd.sin(2 * np.pi * (x[0] - x[1]) + 0.3)))
    along = 0.5 * (0.5 / np.sqrt(2)) ** 2 / 12
    assert np.allclose(result.tensor, along / 2, rtol=1e-5)
    assert not result.blocked


@pytest.mark.parallel([1, 3])
def test_a_direction_with_no_path_has_permeability_zero():
    result = permeability(16, solid=sbm.Box((-1, 0.83), (2, 1.14)))
    assert np.allclose(result.tensor, [[0.69**3 / 12, 0], [0, 0]], rtol=1e-6, atol=0)
    assert list(result.blocked) == [1] and "No path" in result.blocked[1]
    # A pore that lies across the seam touches both ends, and still leads nowhere.
    assert list(permeability(16, fluid=sbm.Ball((0, 0), 0.4)).blocked) == [0, 1]


def test_the_forces_balance_the_drive_in_a_periodic_cell():
    bodies = sbm.Ball((0.05, 0.2), 0.2, name="a") | sbm.Ball((0.55, 0.7), 0.15, name="b")
    domain = sbm.SurrogateDomain(periodic_cell(32), solid=bodies)
    solution = sbm.StokesProblem(domain, body_force=(1, 2)).solve()
    drive = np.array([1, 2]) * (1 - np.pi * (0.2**2 + 0.15**2))
    total = sum(solution.force(name, corrected=True) for name in "ab")
    assert (np.abs(total - drive) < sum(map(solution.force_error, "ab"))).all()
    assert np.allclose(sum(map(solution.force, "ab")), drive, rtol=1e-5)


@pytest.mark.parallel([1, 2])
def test_a_body_across_the_boundary_spins_as_one():
    def torque(x, y):
        domain = sbm.SurrogateDomain(periodic_cell(16), solid=sbm.Ball((x, y), 0.2, name="ball"))
        spin = sbm.Velocity(lambda p: (y - p[1], p[0] - x))
        return sbm.StokesProblem(domain, bcs={"ball": spin}).solve().torque("ball", corrected=True)

    assert np.isclose(torque(0.01, 0.96), torque(0.51, 0.46), rtol=1e-6)


def test_a_sample_that_is_not_periodic_has_mirror_sides():
    ball = sbm.Ball((0.5, 0.5), reference.radius_for(0.3, 2))
    domain = sbm.SurrogateDomain(fd.UnitSquareMesh(32, 32, quadrilateral=True), solid=ball)
    result = sbm.permeability(domain, axis=1)
    assert np.isclose(1 / result.tensor[1, 1], reference.CYLINDER_ARRAYS[0.3], rtol=1e-3)
    with pytest.raises(sbm.InputError, match="periodic mesh"):
        sbm.permeability(domain)


@pytest.mark.filterwarnings("ignore:The shape's boundary misses")
def test_a_periodic_cell_needs_a_periodic_solid():
    with pytest.raises(sbm.InputError, match="no solid"):
        permeability(8, solid=sbm.LevelSet(lambda x: 2 + fd.sin(2 * np.pi * x[0])))
    with pytest.raises(sbm.InputError, match="does not repeat .* along y"):
        permeability(8, solid=sbm.HalfSpace((0, 0.3), (0, 1)))
