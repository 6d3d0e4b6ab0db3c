"""Flow between two ports inside the grid, in a channel and a pipe at random tilts and places."""

import argparse

import numpy as np
from firedrake import BoxMesh, RectangleMesh
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

LENGTH = 4


def domain_of(axis, cells, random):
    """A channel or a pipe of radius one along the axis, with this many cells across."""
    size, spread = 2 / cells, np.sqrt(1 - axis**2)
    lower = np.minimum(LENGTH * axis, 0) - spread - size * random.uniform(0.05, 1.05, len(axis))
    counts = ((np.maximum(LENGTH * axis, 0) + spread - lower) / size).astype(int) + 1
    extent = *counts.tolist(), *(size * counts)
    if len(axis) == 2:
        mesh, normal = RectangleMesh(*extent, quadrilateral=True), axis[::-1] * (-1, 1)
        sides = sbm.HalfSpace(normal, normal) & sbm.HalfSpace(-normal, -normal)
    else:
        mesh, sides = BoxMesh(*extent, hexahedral=True), sbm.Cylinder((0, 0, 0), axis, 1)
    mesh.coordinates.dat.data[:] += lower
    ends = sbm.HalfSpace(0 * axis, -axis, name="in") & sbm.HalfSpace(
        LENGTH * axis, axis, name="out"
    )
    return sbm.SurrogateDomain(mesh, fluid=sides & ends)


def errors(dimension, cells, random):
    axis = random.normal(size=dimension)
    axis /= np.linalg.norm(axis)
    domain = domain_of(axis, cells, random)
    # Poiseuille's flow with a mean speed of one.
    area, shear, drop = (2, 3, 3 * LENGTH) if dimension == 2 else (np.pi, 4, 8 * LENGTH)
    spokes = random.normal(size=(400, dimension))
    spokes -= np.outer(spokes @ axis, axis)
    spokes /= np.linalg.norm(spokes, axis=1, keepdims=True)
    wall = spokes + random.uniform(0.02, 0.98, (400, 1)) * LENGTH * axis

    def solve(inlet, level=0):
        return sbm.StokesProblem(domain, bcs={"in": inlet, "out": sbm.Pressure(level)}).solve()

    low, high = (solve(sbm.Pressure(level + drop), level) for level in (drop, 101 * drop))
    change = np.abs(high.velocity.dat.data_ro - low.velocity.dat.data_ro).max(initial=0)
    uniform = solve(sbm.Velocity(tuple(axis)), drop)
    return (
        low.flux("out") / area - 1,
        np.abs(low.traction(wall) @ axis / shear + 1).max(),
        uniform.flux("out") / area - 1,
        max(domain.mesh.comm.allgather(change)),
        low.iterations,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=20)
    parser.add_argument("--pipes", type=int, default=3)
    arguments, _ = parser.parse_known_args()
    PETSc.Sys.Print("worst of         flow  wall shear  uniform inflow     level  iterations")
    cases = ("channels", 2, 16, arguments.channels), ("pipes", 3, 12, arguments.pipes)
    for name, dimension, cells, count in cases:
        rows = [errors(dimension, cells, np.random.default_rng(seed)) for seed in range(count)]
        worst = np.abs(np.reshape(rows, (-1, 5))).max(axis=0, initial=0)
        line = "{:2} {:8} {:9.2e} {:11.2e} {:15.2e} {:9.0e} {:11.0f}"
        PETSc.Sys.Print(line.format(count, name, *worst))
