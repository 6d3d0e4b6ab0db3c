"""The flow through a part, with a density."""

import itertools

import numpy as np
import parts
import pytest
import ufl
from mpi4py import MPI
from pytest_mpi import parallel_assert

import sbm_firedrake as sbm
from sbm_firedrake.forms.weighted import Weighted, inertia
from sbm_firedrake.voxels.grid.box import corners
from sbm_firedrake.voxels.grid.element import _Q1, GAUSS, element
from sbm_firedrake.voxels.solvers import kernels

#: A cone that narrows, and then widens again.
VENTURI = sbm.Part(parts.turned([(1, 0), (1, 0.5), (0.6, 2), (0.9, 4), (0.9, 5)], 48))


def test_the_kernel_gives_the_integral_of_the_form():
    """UFL evaluates it, since compiling it would take half a minute."""
    cell, points = element((1.0,) * 3), np.array(list(itertools.product(GAUSS, repeat=3)))
    state, test = np.random.default_rng(0).standard_normal((2, 8, 4))
    mesh = ufl.Mesh(_Q1(3, (3,)))
    u, v = (ufl.Coefficient(ufl.FunctionSpace(mesh, _Q1(3, (3,)))) for _ in range(2))
    p, q = (ufl.Coefficient(ufl.FunctionSpace(mesh, _Q1(3, ()))) for _ in range(2))

    def trilinear(values):
        def at(x, axes=()):
            factors = np.where(corners(3), x, 1 - np.array(x))
            factors[:, axes] = 2 * corners(3)[:, axes] - 1
            return factors.prod(axis=1) @ values * (len(set(axes)) == len(axes))

        return at

    fields = map(trilinear, (state[:, :3], state[:, 3], test[:, :3], test[:, 3]))
    functions = dict(zip((u, p, v, q), fields, strict=True))
    to_centre = ufl.as_vector([0.5] * 3) - ufl.SpatialCoordinate(mesh)
    cells = Weighted(1, None, to_centre, None, to_centre, 0.8, 0.07, None)
    integrand = inertia(u, p, v, q, 3.0, 0.02, cells)
    nodes, out = np.arange(8, dtype=np.uint32)[None], np.zeros((8, 4))
    kernels.inertia(nodes, np.array([[0.8, 3, 0.02, 0.07]]), state, out, cell.inside)
    assert np.isclose(np.vdot(out, test), np.mean([integrand(tuple(x), functions) for x in points]))


def test_inertia_leaves_a_straight_pipe_as_it_is():
    part = sbm.Part(parts.pipe(parts.circle(), 6))
    flow = sbm.internal_flow(part, pressures={1: 48}, density=50, cells=36)
    assert abs(flow.inflows["1"] - np.pi) < min(0.01 * np.pi, flow.inflow_errors["1"])
    assert np.isclose(flow.reynolds, 100, rtol=0.01)
    assert np.isclose(flow.wall_shear.mean, 4, rtol=0.03)


@pytest.fixture(scope="module")
def venturi():
    return sbm.internal_flow(VENTURI, rates={1: np.pi}, density=25, cells=40)


def test_a_venturi(venturi):
    """The values are from NGSolve, on an axisymmetric mesh, between tubes 30 radii long."""
    error = abs(venturi.pressures["1"] - 158.82)
    assert error < 0.02 * 158.82 and error < venturi.pressure_errors["1"] < 0.1 * 158.82
    assert np.isclose(venturi.velocity((0, 0, 2))[2], 3.719, rtol=0.02)
    assert abs(sum(venturi.inflows.values())) < 1e-12


def test_other_units_and_conditions_give_the_same_flow(venturi):
    """In SI, with the drop of that flow across the part and a resistance."""
    part = sbm.Part(parts.turned([(1, 0), (1, 0.5), (0.6, 2), (0.9, 4), (0.9, 5)], 48), scale=1e-3)
    speed, viscosity = 0.025, 1e-3
    rate, drop = 1e-6 * np.pi * speed, venturi.pressures["1"] * viscosity * speed / 1e-3
    conditions = {"pressures": {1: 3 * drop}, "resistances": {2: 2 * drop / rate}}
    flow = sbm.internal_flow(part, viscosity=viscosity, density=1000, cells=40, **conditions)
    assert np.isclose(flow.inflows["1"] / rate, 1, rtol=5e-4)
    assert np.isclose(flow.pressures["2"], 2 * drop, rtol=5e-4)


def test_a_slow_flow_is_stokes_flow_and_none_is_none():
    stokes, slow = (sbm.internal_flow(VENTURI, density=rho, cells=26) for rho in (None, 1e-6))
    assert np.isclose(slow.inflows["1"], stokes.inflows["1"], rtol=3e-3)
    still = sbm.internal_flow(VENTURI, pressures={1: 5, 2: 5}, density=1, cells=26)
    assert still.inflows["1"] == still.reynolds == 0


def test_no_steady_flow_is_an_error():
    with pytest.raises(sbm.ConvergenceError, match="No steady flow was found"):
        sbm.internal_flow(VENTURI, rates={1: np.pi}, density=1e5)


@pytest.mark.parallel(3)
def test_ranks_give_the_serial_answer():
    conditions = {"rates": {2: 1}, "resistances": {1: 30}, "density": 20, "cells": 32}
    part, comms = sbm.Part(parts.tee(1, 2, 1)), (MPI.COMM_SELF, MPI.COMM_WORLD)
    serial, shared = (sbm.internal_flow(part, comm=comm, **conditions) for comm in comms)
    parallel_assert(np.isclose(shared.inflows["1"], serial.inflows["1"], rtol=1e-3))
    parallel_assert(np.isclose(shared.pressures["2"], serial.pressures["2"], rtol=1e-3))
