"""Ports, and the rims where two conditions meet."""

from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest
from cases import Channel, square

import sbm_firedrake as sbm


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("gradient", ["regular", "symmetric"])
def test_poiseuille_flow_between_two_ports_is_exact(gradient):
    channel = Channel(angle=0.5)
    along, across = channel.along, channel.across
    solution = channel.solve(sbm.Pressure(112), sbm.Pressure(100), gradient)
    assert [solution.flux("in"), solution.flux("out")] == pytest.approx([-2, 2], rel=1e-6)
    assert solution.flux(("in", "out", "wall")) == pytest.approx(0, abs=1e-6)
    means = [solution.mean_pressure(name) for name in ("in", "wall", "out")]
    assert means == pytest.approx([112, 106, 100], abs=1e-5)
    # The closest points are on the wall and on the inlet.
    found = solution.traction([2 * along + 0.9 * across, 0.01 * along + 0.5 * across])
    exact = [-3 * along - 106 * across, 112 * along + 1.5 * across]
    assert np.allclose(found, exact, atol=1e-4)
    assert solution.force("wall") == pytest.approx(24 * along, rel=1e-4)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("slant", [0, 0.7])
def test_a_uniform_inflow_arrives(slant):
    channel = Channel(angle=0.9, slant=slant)
    solution = channel.solve(inlet=sbm.Velocity(tuple(channel.along)), outlet=sbm.Pressure(3))
    assert [solution.flux("in"), solution.flux("out")] == pytest.approx([-2, 2], rel=1e-5)
    assert channel.flow_rate(solution, at=3) == pytest.approx(2, rel=1e-4)


def through_a_wall(**choices):
    sides = sbm.HalfSpace((0, 0.86), (0, 1)) & sbm.HalfSpace((0, 0.23), (0.1, -1))
    domain = sbm.SurrogateDomain(square(16), fluid=sides)
    return sbm.StokesProblem(domain, bcs={1: sbm.Velocity((1, 0))}, **choices).solve()


def test_an_element_that_loses_a_uniform_inflow_says_so():
    with pytest.warns(sbm.ResolutionWarning, match="Inflow and outflow differ by"):
        through_a_wall(element="Q2/DG0")


@pytest.mark.parallel([1, 3])
def test_a_uniform_inflow_on_a_wall_of_the_mesh_arrives():
    solution = through_a_wall()
    assert solution.flux(1) == pytest.approx(-0.63, rel=1e-9)
    assert solution.flux(2) == pytest.approx(0.63, rel=2e-3)


@pytest.mark.parametrize("gradient", ["regular", "symmetric"])
@pytest.mark.parametrize("angle", [0, 0.4])
def test_walls_of_the_mesh_are_ports_too(angle, gradient):
    mesh, turn = (
        square(4),
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
    )
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ turn
    with pytest.warns(sbm.ResolutionWarning, match="misses the mesh"):
        domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((5, 5), 1))
    bcs = {1: sbm.Pressure(17), 2: sbm.Pressure(5), (3, 4): sbm.NoSlip()}
    solution = sbm.StokesProblem(domain, bcs=bcs, gradient=gradient).solve()
    assert solution.flux(2) == pytest.approx(1, rel=1e-6)
    assert solution.mean_pressure(1) == pytest.approx(17, rel=1e-6)
    assert solution.traction((0.5, 0.1) @ turn) == pytest.approx((-6, 11) @ turn, rel=1e-5)


def test_the_paraview_file_has_the_stress_on_the_true_surface(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    channel = Channel(angle=0.5)
    channel.solve(inlet=sbm.Pressure(13), outlet=sbm.Pressure(1)).write(tmp_path / "flow.pvd")
    _, block = ElementTree.parse(tmp_path / "flow.pvd").iter("DataSet")
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(tmp_path / block.get("file")))
    reader.Update()
    surface = reader.GetOutput()
    points = vtk_to_numpy(surface.GetPoints().GetData())[:, :2]
    ends = points[vtk_to_numpy(surface.GetLines().GetConnectivityArray()).reshape(-1, 2)]
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(12, rel=1e-5)
    shear = vtk_to_numpy(surface.GetPointData().GetArray("wall_shear"))
    assert shear == pytest.approx(3 * np.abs(points @ channel.across), abs=1e-4)


@pytest.mark.parallel([1, 3])
def test_the_fluxes_of_a_rod_with_a_source():
    """u = 1 + cx − x²/2 along it."""
    channel, c = Channel(angle=0.5), 19 / 9
    bcs = {"in": sbm.Dirichlet(1), "out": sbm.Robin(2, 1), "wall": sbm.Neumann(0)}
    solution = sbm.PoissonProblem(channel.domain, source=1, bcs=bcs).solve()
    found = [solution.flux(name) for name in bcs]
    assert found == pytest.approx([2 * c, 2 * (4 - c), 0], abs=1e-5)


def test_the_fluxes_of_poisson_add_up_to_the_source():
    domain = sbm.SurrogateDomain(square(48), solid=sbm.Ball((0.4, 0.5), 0.2, name="hole"))
    x = fd.SpatialCoordinate(domain.mesh)
    u = fd.ln((x[0] - 0.4) ** 2 + (x[1] - 0.5) ** 2) - x[0] ** 2 / 2
    bcs = {("hole", "on_boundary"): sbm.Dirichlet(u)}
    solution = sbm.PoissonProblem(domain, source=1, bcs=bcs).solve()
    assert solution.flux("hole") == pytest.approx(4 * np.pi - 0.04 * np.pi, rel=1e-3)
    assert solution.flux(2) == pytest.approx(1 - 4 * np.arctan(0.5 / 0.6), rel=1e-3)
    assert solution.flux(("hole", "on_boundary")) == pytest.approx(domain.volume, abs=5e-3)


def test_a_function_in_the_real_space_stays_live():
    domain = sbm.SurrogateDomain(square(12), solid=sbm.Ball((0.5, 0.5), 0.2))
    t = fd.Function(fd.FunctionSpace(domain.mesh, "R", 0))
    inflow = sbm.Velocity(lambda x: ((1 + 4 * t) * x[1] * (1 - x[1]), 0))
    (bc,) = sbm.StokesProblem(domain, bcs={1: inflow}).dirichlet_bcs()
    t.assign(1)
    assert bc.function_arg.dat.data_ro.max() == pytest.approx(5 / 4)


def test_overlapping_names_are_refused():
    channel = Channel(angle=0.5)
    domain = sbm.SurrogateDomain(channel.mesh, fluid=channel.fluid.named("all"))
    solution = sbm.PoissonProblem(domain, source=1).solve()
    with pytest.raises(sbm.InputError, match="'all' and 'in' overlap"):
        solution.flux(("all", "in"))


@pytest.mark.parametrize("on_shape", [True, False])
def test_the_corrected_drag_counts_all_of_a_uniform_inflow(on_shape):
    """The cylinder is far enough from the inlet to meet Poiseuille's flow."""
    mesh = fd.RectangleMesh(100, 34, 8.2, 2.1, originX=-8.1, originY=-2.15, quadrilateral=True)
    fluid = sbm.Box((-9, -2), (9, 2)) - sbm.Ball((0, 0), 1, name="body")
    inflow = sbm.Velocity((1, 0))
    if on_shape:
        fluid &= sbm.HalfSpace((-8, 0), (-1, 0), name="in")
    domain = sbm.SurrogateDomain(mesh, fluid=fluid)
    solution = sbm.StokesProblem(domain, bcs={"in" if on_shape else 1: inflow}).solve()
    error = abs(solution.force("body", corrected=True)[0] - 132.35745)
    assert error < min(2e-3 * 132, solution.force_error("body")[0])


def test_a_body_that_leaks_says_so():
    mesh = fd.RectangleMesh(44, 12, 3.5, 0.5, originY=-0.5, quadrilateral=True)
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((1.5, 0), 0.25))
    bcs = {1: sbm.Velocity(lambda x: (1 - 4 * x[1] ** 2, 0)), (3, 4): sbm.NoSlip()}
    with pytest.warns(sbm.ResolutionWarning, match="Inflow and outflow differ by 3"):
        sbm.StokesProblem(domain, bcs=bcs).solve().flux(2)
