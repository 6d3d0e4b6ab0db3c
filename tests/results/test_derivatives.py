"""Derivatives with respect to shape."""

import firedrake as fd
import numpy as np
import pytest
import reference
from cases import square

import sbm_firedrake as sbm


@pytest.mark.parallel([1, 3])
def test_a_growing_disc_in_a_housing_converges_to_the_exact_derivative():
    exact = -(reference.housed_drag(0.4 + 1e-6) - reference.housed_drag(0.4 - 1e-6)) / 2e-6
    errors = []
    for n in (32, 96):
        bcs = {"body": sbm.Velocity((1, 0))}
        solution = sbm.StokesProblem(reference.housed(n), bcs=bcs).solve()
        normal, radial = solution.force_derivative("body", [1, lambda x: x / 0.4])
        np.testing.assert_allclose(normal, radial, atol=1e-8 * abs(exact))
        errors.append(np.linalg.norm(normal / exact - (1, 0)))
    assert errors[0] < 5e-3 and errors[1] < errors[0] / 3


def blob(size):
    """A shape with no symmetry, and the normal displacement that a change of `size` makes."""

    def bump(x):
        return (x[0] - 0.5) * (1 + 4 * x[1]) + 0.3

    def level(x):
        a, b = x[0] - 0.48, x[1] - 0.53
        return a**2 + 1.7 * b**2 + 0.6 * a * b + a**3 - 0.05 - fd.Constant(size) * bump(x)

    def displacement(x):
        return bump(x) / fd.sqrt(fd.dot(fd.grad(level(x)), fd.grad(level(x))))

    return sbm.LevelSet(level, name="body"), displacement


def finite_difference(f, h=4e-3):
    """Of fourth order, so that the steps can be long beside the error of the grid."""
    return (8 * (f(h) - f(-h)) - f(2 * h) + f(-2 * h)) / (12 * h)


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {
            "gradient": "symmetric",
            "viscosity": lambda x: 1 + x[0],
            "body_force": lambda x: (20 * x[1], 30 * x[0] ** 2),
        },
    ],
)
def test_a_spinning_blob_against_finite_differences(choices):
    def solve(size):
        bcs = {1: sbm.Velocity(lambda x: (x[1] * (1 - x[1]), 0)), (3, 4): sbm.NoSlip()}
        bcs["body"] = sbm.Velocity(lambda x: (0.5 - x[1], x[0] - 0.4))
        domain = sbm.SurrogateDomain(square(72), solid=blob(size)[0])
        return sbm.StokesProblem(domain, bcs=bcs, **choices).solve()

    def loads(size):
        solution = solve(size)
        torques = [solution.torque("body", about, corrected=True) for about in (None, (0.1, 0.7))]
        return np.append(solution.force("body", corrected=True), torques)

    difference, solution, displacement = finite_difference(loads), solve(0), blob(0)[1]
    force = solution.force_derivative("body", displacement)
    assert np.linalg.norm(force - difference[:2]) < 5e-3 * np.linalg.norm(difference[:2])
    torques = [solution.torque_derivative("body", displacement, x) for x in (None, (0.1, 0.7))]
    assert np.linalg.norm(torques - difference[2:]) < 5e-3 * np.linalg.norm(difference[2:])


@pytest.mark.parallel([1, 3])
def test_a_growing_shaft_has_couettes_torque():
    """It is −4πa²/(1 − a²), and a shift of the shaft changes it only at second order."""
    spin = sbm.Velocity(lambda x: (-x[1], x[0]))
    solution = sbm.StokesProblem(reference.housed(32), bcs={"body": spin}).solve()
    exact = -8 * np.pi * 0.4 / (1 - 0.4**2) ** 2
    found = solution.torque_derivative("body", [1, (1, 0)])
    np.testing.assert_allclose(found / exact, (1, 0), atol=5e-3)


def test_a_permeability_against_finite_differences():
    def result(size):
        solid = blob(size)[0] & sbm.Box((0.1, 0.1), (0.9, 0.9))
        return sbm.permeability(sbm.SurrogateDomain(reference.periodic_cell(48), solid=solid))

    difference = finite_difference(lambda size: result(size).tensor)
    grown, shifted = result(0).derivative([blob(0)[1], (0.1, 0.2)])
    assert np.abs([grown - difference, shifted]).max() < 5e-3 * np.abs(difference).max()


def test_a_growing_sphere_in_unbounded_fluid():
    result = sbm.unbounded_resistance(sbm.Ball((0, 0, 0), 1), cells=14)
    found = result.solution((1, 0, 0)).force_derivative("body", 1)
    assert np.linalg.norm(found / (6 * np.pi) + (1, 0, 0)) < 5e-3
    found = result.solution((1, 0, 0), (0, 0, 1)).torque_derivative("body", 1, about=(0, 1, 0))
    assert np.linalg.norm(found / (30 * np.pi) + (0, 0, 1)) < 1e-2


def test_bad_input():
    bcs = {"housing": sbm.Velocity(lambda x: (-x[1], x[0])), "body": sbm.Slip()}
    solution = sbm.StokesProblem(reference.housed(16), bcs=bcs, gradient="symmetric").solve()
    for name, displacement, message in [
        ("body", 1, "not Slip"),
        ("housing", (1, 0, 0), "vector of 2"),
        ("housing", [], "empty"),
        ("housing", lambda x: fd.sqrt(x[0]), "NaN"),
    ]:
        with pytest.raises(sbm.InputError, match=message):
            solution.force_derivative(name, displacement)
    with pytest.raises(sbm.InputError, match="SurrogateDomain"):
        space = sbm.PoreSpace(
            sbm.Ball((0.5, 0.5), 0.3), cells=16, box=((0, 0), (1, 1)), periodic=True
        )
        sbm.permeability(space).derivative(1)
