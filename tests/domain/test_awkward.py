"""Geometry that trips up unfitted methods. A warning that no test expects is a failure."""

import firedrake as fd
import numpy as np
import pytest
import trimesh
from cases import cube, square

import sbm_firedrake as sbm

pytestmark = pytest.mark.filterwarnings("error::sbm_firedrake.ResolutionWarning")

WALLS = {(3, 4): sbm.NoSlip()}
FLOOR = sbm.Box((-1, -1), (2, 0.53))


def flux(domain, solver=None, element="Q2/Q1"):
    problem = sbm.StokesProblem(domain, element=element, body_force=(1, 0), bcs=WALLS)
    return problem.solve(solver).flux(2)


@pytest.mark.parametrize("solver", ["direct", "block", "multigrid"])
def test_a_sealed_pocket_changes_nothing(solver):
    domain = sbm.SurrogateDomain(square(20), solid=FLOOR - sbm.Ball((0.5, 0.25), 0.17))
    assert np.isclose(flux(domain, solver), 0.47**3 / 12, rtol=1e-6)
    assert np.isclose(domain.volume, 0.47 + np.pi * 0.17**2, rtol=1e-4)
    assert "separate pieces: 2; pockets dropped: 0" in str(domain)


@pytest.mark.parallel([1, 3])
def test_a_pocket_of_one_cell_is_dropped():
    with pytest.warns(sbm.ResolutionWarning, match="pocket is too narrow"):
        domain = sbm.SurrogateDomain(square(20), solid=FLOOR - sbm.Ball((0.525, 0.225), 0.04))
    assert "separate pieces: 1; pockets dropped: 1; max |d|/h: 0.40" in str(domain)
    assert np.isclose(flux(domain), 0.47**3 / 12, rtol=1e-6)


def test_a_corner_that_the_solid_cuts_off_is_not_dropped_in_silence():
    ring = sbm.Ball((0, 0), 0.5) - sbm.Ball((0, 0), 0.16)
    with pytest.warns(sbm.ResolutionWarning, match="pocket is too narrow"):
        domain = sbm.SurrogateDomain(square(16), solid=ring)
    assert "pockets dropped: 1" in str(domain)


@pytest.mark.parametrize("element", ["Q2/Q1", "Q2/DG0"])
def test_cells_that_meet_at_a_corner_carry_no_flow(element):
    fluid = sbm.Box((-1, 0.24), (0.51, 0.51)) | sbm.Box((0.49, 0.49), (0.76, 0.76))
    with pytest.warns(sbm.ResolutionWarning, match="corner or an edge near \\(0.5, 0.5\\)"):
        domain = sbm.SurrogateDomain(square(16), fluid=fluid)
    solution = sbm.StokesProblem(domain, element=element, bcs={1: sbm.Traction((1, 0))}).solve()
    assert fd.norm(solution.velocity) < 1e-8


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("angle", [0, 0.3])
def test_no_fluid_passes_through_a_thin_plate(angle):
    plate = sbm.Box((0.52, -1), (0.5201, 2)).rotated(angle, about=(0.5, 0.5))
    with pytest.warns(sbm.ResolutionWarning, match="thinner than a cell near"):
        domain = sbm.SurrogateDomain(square(16), solid=plate)
    assert abs(flux(domain)) < 1e-9


def test_a_body_inside_one_cell_is_felt():
    with pytest.warns(sbm.ResolutionWarning, match=r"near \(0.53.*about 0.02 wide.*size 0.01"):
        domain = sbm.SurrogateDomain(square(16), solid=sbm.Ball((0.53, 0.53), 0.01))
    assert flux(domain) < 0.7 / 12


def test_a_thin_fibre_is_reported():
    with pytest.warns(sbm.ResolutionWarning, match="thinner than a cell"):
        domain = sbm.SurrogateDomain(cube(6), solid=sbm.Cylinder((0.4, 0.4, 0), (0, 0, 1), 0.005))
    assert domain.mesh.num_cells() == 6**3 - 6


@pytest.mark.parametrize("width", [0.005, 0.04, 0.08])
def test_a_channel_that_the_grid_closes_is_reported_with_a_size_that_opens_it(width):
    dam = sbm.Box((0.3, -1), (0.7, 2)) - sbm.Box((0, 0.515), (1, 0.515 + width))
    with pytest.warns(sbm.ResolutionWarning, match="too narrow") as caught:
        assert abs(flux(sbm.SurrogateDomain(square(16), solid=dam))) < 1e-9
    size = float(str(caught[0].message).split("Cells of size ")[1].split()[0])
    assert np.isclose(size, width / 3, rtol=0.1)


@pytest.mark.parametrize("gap", [0.01, 0, -0.002])
def test_bodies_that_nearly_touch_are_solved_and_reported(gap):
    pair = sbm.Ball((0.5, 0.35 - gap / 2), 0.15) | sbm.Ball((0.5, 0.65 + gap / 2), 0.15)
    with pytest.warns(sbm.ResolutionWarning, match="too narrow"):
        fluxes = [flux(sbm.SurrogateDomain(square(n), solid=pair)) for n in (48, 64)]
    assert np.isclose(*fluxes, rtol=0.02)


def test_a_body_that_nearly_touches_a_wall_is_reported():
    with pytest.warns(sbm.ResolutionWarning, match="solid and a wall"):
        sbm.SurrogateDomain(square(16), solid=sbm.Ball((0.5, 0.22), 0.2))


@pytest.mark.parametrize(
    "shape, area",
    [
        (
            sbm.Polygon([(0.3, 0.3), (0.7, 0.3), (0.7, 0.5), (0.5, 0.5), (0.5, 0.7), (0.3, 0.7)]),
            0.12,
        ),
        (sbm.Box((0.3, 0.3), (0.7, 0.7)).rotated(0.5, about=(0.5, 0.5)), 0.16),
        (
            sbm.Ball((0.4, 0.5), 0.2) | sbm.Ball((0.6, 0.5), 0.2),
            0.04 * (4 * np.pi / 3 + 3**0.5 / 2),
        ),
    ],
    ids=["re-entrant", "turned", "overlapping"],
)
def test_corners_need_no_warning_and_converge(shape, area):
    coarse, fine = (sbm.SurrogateDomain(square(n), solid=shape) for n in (48, 96))
    assert np.isclose(1 - fine.volume, area, rtol=2e-3)
    assert np.isclose(flux(coarse), flux(fine), rtol=0.03)


def wedge(degrees):
    half = 0.6 * np.tan(np.radians(degrees) / 2)
    tip = sbm.Polygon([(0.8, 0.5), (0.2, 0.5 + half), (0.2, 0.5 - half)])
    return tip.rotated(0.1, about=(0.5, 0.5))


def test_a_sharp_corner_gets_no_cell_size():
    assert not sbm.SurrogateDomain(square(32), solid=wedge(20)).unresolved
    for shape in (wedge(5), sbm.Box((0.3, 0.2), (0.9, 0.8)) - wedge(25)):
        with pytest.warns(sbm.ResolutionWarning, match="meet at a sharp angle") as caught:
            sbm.SurrogateDomain(square(32), solid=shape)
        assert not any("would resolve" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("rounding", [0, 1e-15, -1e-15, 1e-7, -1e-7])
def test_faces_on_grid_lines_to_within_rounding(rounding):
    slit = sbm.Box((-1, 0.25 + rounding), (2, 0.75 - rounding))
    assert np.isclose(flux(sbm.SurrogateDomain(square(16), fluid=slit)), 0.5**3 / 12, rtol=1e-5)


def test_a_surface_on_grid_lines_has_its_volume():
    box = trimesh.creation.box(bounds=[[0.25] * 3, [0.75] * 3])
    domain = sbm.SurrogateDomain(cube(8), solid=sbm.Surface(box.vertices, box.faces))
    assert np.isclose(domain.volume, 7 / 8)


@pytest.mark.parallel([1, 2])
def test_a_body_splits_the_inlet_in_two():
    domain = sbm.SurrogateDomain(square(16), solid=sbm.Box((-1, 0.3), (2, 0.55)))
    assert np.isclose(flux(domain), (0.3**3 + 0.45**3) / 12, rtol=1e-6)
