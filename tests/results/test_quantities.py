"""Volumes, integrals, samples, fluxes, forces and torques, against exact values."""

import firedrake as fd
import numpy as np
import pytest
import reference
from cases import CIRCLE, SPHERE, cube, manufactured, mesh_of, smooth_flow, square

import sbm_firedrake as sbm

SMALL = sbm.Ball((0.05, 0.05), 0.13)
CAP = 0.3**2 * np.arccos(1 / 3) - 0.1 * np.sqrt(0.08)  # what a wall cuts from the ball below


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "kind, shape, volume",
    [
        ("quadrilaterals", CIRCLE, 1 - np.pi * 0.23**2),
        ("triangles", ~CIRCLE, np.pi * 0.23**2),
        ("quadrilaterals", sbm.Ball((0.5, 0.1), 0.3), 1 - np.pi * 0.3**2 + CAP),
        ("quadrilaterals", sbm.HalfSpace((0.5, 0.4), (0.3, 1)), 0.6),
        ("hexahedra", SPHERE, 1 - 4 / 3 * np.pi * 0.23**3),
    ],
    ids=["outside", "inside", "across a wall", "oblique", "3D"],
)
def test_the_volume_is_that_of_the_true_fluid(kind, shape, volume):
    mesh = mesh_of(kind, 12 if kind == "hexahedra" else 24)
    assert np.isclose(sbm.SurrogateDomain(mesh, solid=shape).volume, volume, rtol=2e-5)


@pytest.mark.parallel([1, 3])
@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
@pytest.mark.parametrize("kind", ["quadrilaterals", "triangles", "hexahedra"])
def test_the_volume_counts_sharp_edges_and_closed_holes(kind):
    mesh = mesh_of(kind, 8 if kind == "hexahedra" else 16)
    ones = np.ones(mesh.geometric_dimension)
    hole = sbm.Ball(0.42 * ones, 0.05)
    part = sbm.Box(0.25 * ones, 0.75 * ones) - hole - sbm.Box(0.6 * ones, ones)
    part = part.rotated(0.3, (1, 2, 3) if len(ones) == 3 else None, 0.5 * ones)
    exact = (0.5 * ones).prod() - (0.15 * ones).prod()
    exact -= np.pi * 0.05**2 * (1 if len(ones) == 2 else 4 / 3 * 0.05)
    assert np.isclose(1 - sbm.SurrogateDomain(mesh, solid=part).volume, exact, rtol=2e-3)


@pytest.fixture(scope="module")
def smooth():
    return manufactured(sbm.SurrogateDomain(square(32), solid=CIRCLE), smooth_flow).solve()


def test_an_integral_reaches_the_gap(smooth):
    domain, u = smooth.domain, smooth.velocity
    moments = domain.integrate(lambda x: x)
    assert np.allclose(moments, 0.5 - np.pi * 0.23**2 * CIRCLE.centre, rtol=1e-6)
    exact, _ = smooth_flow(fd.SpatialCoordinate(domain.background))
    energy = domain.integrate(fd.grad(exact) ** 2 + exact**2)
    assert np.isclose(domain.integrate(fd.grad(u) ** 2 + u**2), energy, rtol=1e-3)


@pytest.mark.parallel([1, 2])
def test_samples_reach_the_gap_and_no_further(smooth):
    angles = np.linspace(0, 6, 40)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    points = CIRCLE.centre + np.array([0.23, 0.235, 0.4])[:, None, None] * rays
    x, y = 3 * points[..., 0], 3 * points[..., 1]
    exact = np.stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)], axis=-1)
    assert np.abs(smooth.sample(points)[0] - exact).max() < 2e-3
    velocity, pressure = smooth.sample([CIRCLE.centre + (0.22, 0), (1.01, 0.5)])
    assert np.isnan(velocity).all() and np.isnan(pressure).all()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("drive", ["traction", "force"])
def test_a_slit_that_cuts_the_inlet_carries_the_poiseuille_flux(drive):
    slit = sbm.Box((-1, 0.23), (2, 0.71), name="slit")
    data = {"bcs": {1: sbm.Traction((3, 0))}} if drive == "traction" else {"body_force": (3, 0)}
    solution = sbm.StokesProblem(sbm.SurrogateDomain(square(12), fluid=slit), **data).solve()
    assert np.allclose([-solution.flux(1), solution.flux(2)], 3 * 0.48**3 / 12, rtol=1e-6)
    assert solution.flux((3, 4)) == 0
    assert np.isclose(solution.force("slit")[0], 3 * 0.48, rtol=1e-6)


@pytest.mark.parametrize("angle", [0, 0.4], ids=["aligned", "oblique"])
def test_a_slip_wall_is_a_symmetry_plane(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    mesh = fd.RectangleMesh(128, 16, 8, 2, originX=-8, quadrilateral=True)
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data @ turn
    along, across = map(fd.Constant, turn)
    inflow = sbm.Velocity(lambda x: 1.5 * (1 - fd.dot(x, across) ** 2 / 4) * along)
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0, 0), 1, name="half"))
    solution = sbm.StokesProblem(domain, bcs={1: inflow, 3: sbm.Slip(), 4: sbm.NoSlip()}).solve()
    drag = solution.force("half", corrected=True) @ turn[0]
    # On the oblique wall no unit motion is along the wall, so the drag is extrapolated.
    assert np.isclose(2 * drag, reference.CYLINDER_DRAG, rtol=2e-4 if angle == 0 else 2e-2)
    assert abs(solution.flux(3)) < 1e-3


def test_cubic_elements_give_the_confined_drag():
    solution = reference.confined_cylinder(reference.channel(32), element="Q3/Q2").solve()
    assert np.isclose(solution.force("cylinder", True)[0], reference.CYLINDER_DRAG, rtol=2e-5)


@pytest.mark.parallel([1, 2])
def test_refinement_at_the_boundary_gives_the_confined_drag():
    coarse = reference.channel(8, quadrilateral=False)
    coarse.coordinates.dat.data[:, 0] += 1
    mesh = sbm.refine_at_boundary(coarse, sbm.Ball((1, 0), 1), levels=4)
    problem = reference.confined_cylinder(mesh, centre=(1, 0), element="P3/P2")
    assert problem.space.dim() < 40_000
    assert np.isclose(
        problem.solve().force("cylinder", True)[0], reference.CYLINDER_DRAG, rtol=1e-4
    )


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("gradient", ["regular", "symmetric"])
def test_the_bearing_balances(gradient):
    solution = reference.bearing(48, gradient=gradient).solve()
    assert np.isclose(solution.torque("shaft"), reference.BEARING_TORQUE, rtol=5e-3)
    assert np.allclose(solution.force("shaft"), reference.BEARING_FORCE, atol=2e-2)
    torque = solution.torque("shaft", corrected=True)
    assert abs(torque - reference.BEARING_TORQUE) < solution.torque_error("shaft") < 2e-2
    total = sum(solution.torque(name, (0, 0), corrected=True) for name in ("shaft", "housing"))
    assert abs(total) < 1e-3


def test_buoyancy_is_the_weight_of_the_displaced_fluid():
    domain = sbm.SurrogateDomain(square(16), solid=CIRCLE)
    problem = sbm.StokesProblem(domain, body_force=(0, -2), bcs={"on_boundary": sbm.NoSlip()})
    for corrected in (False, True):
        force = problem.solve().force("body", corrected)
        assert np.allclose(force, (0, 2 * np.pi * 0.23**2), atol=2e-5)
    assert abs(force[1] - 2 * np.pi * 0.23**2) < problem.solve().force_error("body")[1] < 2e-4


def test_a_result_ignores_later_changes_to_its_data():
    viscosity = fd.Constant(2)
    solution = reference.confined_cylinder(reference.channel(16), viscosity=viscosity).solve()
    viscosity.assign(7)
    unit = reference.confined_cylinder(reference.channel(16)).solve()
    assert np.isclose(solution.force("cylinder", True)[0], 2 * unit.force("cylinder", True)[0])


def test_the_error_estimate_is_a_little_above_the_error():
    """benchmarks/estimates.py does this for many more placements."""
    ratios = []
    for offset in np.random.default_rng(0).uniform(-0.05, 0.05, (8, 2)):
        solution = reference.bearing(32, offset).solve()
        errors = np.abs(solution.force("shaft", corrected=True) - reference.BEARING_FORCE)
        ratios.append(solution.force_error("shaft") / errors)
    assert np.min(ratios) > 1 and np.median(ratios, axis=0)[1] < 10


def test_a_force_a_resistance_and_a_permeability_share_their_kernels(compilations):
    domain = sbm.SurrogateDomain(reference.periodic_cell(16), solid=CIRCLE | SMALL)
    sbm.StokesProblem(domain, body_force=(1, 0)).solve().force("body", corrected=True)
    compilations.clear()
    permeability = sbm.permeability(domain)
    sbm.resistance(domain, "body")
    # The porosity takes the volumes of the mesh, the cells and the gap.
    assert permeability.porosity < 1 and len(compilations) <= 3


@pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")
@pytest.mark.parallel([1, 2])
def test_the_estimate_sees_a_closed_passage():
    discs = sbm.Ball((0.5, 0.2), 0.18) | sbm.Ball((0.5, 0.62), 0.19)
    coarse, fine = (
        sbm.permeability(sbm.SurrogateDomain(reference.periodic_cell(n), solid=discs), axis=0)
        for n in (20, 80)
    )
    lost = fine.tensor[0, 0] - coarse.tensor[0, 0]
    assert 0.02 * fine.tensor[0, 0] < lost < coarse.error[0, 0] < 10 * lost


def test_the_later_steps_of_a_sweep_compile_nothing(compilations):
    mesh = reference.channel(12)
    for step, centre in enumerate([(0, 0), (0.03, 0.11), (-0.2, 0.05)]):
        solution = reference.confined_cylinder(mesh, centre, viscosity=1 + step).solve()
        solution.force("cylinder", corrected=True)
        solution.torque("cylinder", corrected=True)
        assert step == 0 or not compilations
        compilations.clear()


def test_concentric_spheres_have_the_exact_resistance():
    """Happel and Brenner's wall factors, for radii in the ratio 0.4."""
    a, ratio, centre = 0.19, 0.4, (0.5, 0.49, 0.51)
    fluid = sbm.Ball(centre, a / ratio) - sbm.Ball(centre, a, name="ball")
    result = sbm.resistance(sbm.SurrogateDomain(cube(18), fluid=fluid), "ball")
    walls = (1 - ratio**5) / (1 - 9 / 4 * ratio + 5 / 2 * ratio**3 - 9 / 4 * ratio**5 + ratio**6)
    exact = np.diag([6 * np.pi * a * walls] * 3 + [8 * np.pi * a**3 / (1 - ratio**3)] * 3)
    assert np.allclose(result.about, centre, atol=1e-4)
    assert (np.abs(result.matrix - exact) < result.error).all()
    assert np.allclose(np.diag(result.matrix), np.diag(exact), rtol=2e-2)


@pytest.mark.parametrize("motions", [[2], (2, 1)])
def test_some_motions_give_their_rows_and_columns(motions):
    domain = reference.bearing(48).domain
    whole, part = (sbm.resistance(domain, "shaft", motions=m) for m in (None, motions))
    assert np.allclose(part.matrix, whole.matrix[np.ix_(motions, motions)], rtol=1e-4)
    assert np.allclose(part.error, whole.error[np.ix_(motions, motions)], rtol=1e-3)


def test_the_resistance_matrix_holds_the_bearing():
    result = sbm.resistance(reference.bearing(48).domain, "shaft", viscosity=3)
    expected = -3 * np.append(reference.BEARING_FORCE, reference.BEARING_TORQUE)
    assert np.allclose(result.matrix[:, 2], expected, atol=2e-3)
    assert np.linalg.eigvalsh(result.matrix)[0] > 0


@pytest.mark.parallel([1, 2])
def test_bodies_that_the_mesh_cannot_tell_apart_get_a_warning():
    pair = sbm.Ball((0.3, 0.5), 0.19, name="left") | sbm.Ball((0.7, 0.5), 0.19, name="right")
    with pytest.warns(sbm.ResolutionWarning) as caught:
        domain = sbm.SurrogateDomain(square(16), solid=pair)
        sbm.StokesProblem(domain, body_force=(0, 1)).solve().force("left")
    assert any(
        "cannot tell 'left' from its neighbour near (0.4" in str(w.message)
        or "cannot tell 'left' from its neighbour near (0.5" in str(w.message)
        for w in caught
    )


def test_bad_questions_are_refused(smooth):
    domain = smooth.domain
    for ask, message in [
        (lambda: smooth.force("ball"), "Use one of: 'body'"),
        (lambda: smooth.torque("body", about=(0, 0, 0)), "2 finite numbers"),
        (lambda: smooth.flux(9), "1, 2, 3, 4"),
        (lambda: smooth.flux("bodi"), "body"),
        (lambda: smooth.sample([0, 0, 0]), "length 2"),
        (lambda: sbm.StokesProblem(domain, bcs={"body": sbm.Slip()}), "needs the true stress"),
        (lambda: sbm.StokesProblem(domain, bcs={"body": sbm.Traction(0)}), '"symmetric"'),
        (lambda: sbm.resistance(domain, "body"), "Nothing holds the fluid back"),
        (lambda: sbm.resistance(domain, "body", {1: sbm.Velocity((1, 0))}), "NoSlip"),
        (lambda: sbm.resistance(domain, "body", motions=[3]), "numbers from 0 to 2"),
        (lambda: sbm.resistance(domain, "body", motions=[0, 0]), "distinct"),
        (lambda: sbm.resistance(domain, "body", motions=0), "such as"),
        (lambda: sbm.refine_at_boundary(square(4), CIRCLE), "triangle mesh"),
    ]:
        with pytest.raises(sbm.InputError, match=message):
            ask()
