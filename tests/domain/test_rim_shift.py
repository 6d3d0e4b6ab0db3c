"""In 3D, the facets of a part cover all of it, and nothing else."""

import firedrake as fd
import numpy as np
import pytest
import trimesh

import sbm_firedrake as sbm

BELOW = sbm.HalfSpace((0, 0, 0), (0, 0, 1))
BALL = sbm.Ball((0, 0, 0), 1)


def capped(pipe):
    return pipe & BELOW.named("part") & sbm.HalfSpace((0, 0, -1), (0, 0, -1))


def faceted_pipe():
    mesh = trimesh.creation.cylinder(1, 4, sections=32)
    return sbm.Surface(mesh.vertices, mesh.faces)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("fluid", "area", "tolerance"),
    [
        (lambda: capped(sbm.Cylinder((0, 0, 0), (0, 0, 1), 1)), np.pi, 1e-4),
        (lambda: capped(faceted_pipe()), 16 * np.sin(np.pi / 16), 1e-3),
        (lambda: capped(sbm.Box((-0.8, -0.8, -2), (0.8, 0.8, 2))), 1.6**2, 1e-3),
        (lambda: ~((~BALL & BELOW) | (~BALL - BELOW).named("part")), np.pi, 1e-3),
    ],
    ids=["pipe", "surface", "duct", "no crease"],
)
def test_a_part_has_its_whole_area(fluid, area, tolerance, seed):
    """It is the area as seen along the axis."""
    random = np.random.default_rng(seed)
    turn = {"angle": random.uniform(0.3, 1), "axis": random.normal(size=3)}
    axis = sbm.Ball((0, 0, 1), 1e-12).rotated(**turn).closest_point((0, 0, 0))
    mesh = fd.BoxMesh(18, 18, 18, 3.2, 3.2, 3.2, hexahedral=True)
    mesh.coordinates.dat.data[:] -= 1.6 + random.uniform(0, 0.01, 3)
    domain = sbm.SurrogateDomain(mesh, fluid=fluid().rotated(**turn))
    domain = sbm.PoissonProblem(domain, bcs={"part": sbm.Neumann(0)}).domain
    facets, boundary = domain.swept(2, 2), domain.boundary(2)
    shares = facets.one_sided(facets.nodal(boundary.indicator("part")))
    assert mesh.comm.allreduce(np.sum(np.ptp(shares, axis=1) > 1e-9)) == 0
    found = mesh.comm.allreduce(np.vdot(facets.at_points(shares), facets.areas @ axis))
    assert found == pytest.approx(area, rel=tolerance)
