"""3D flows with known forces: spheres that slip, and the DFG 3D-1Z benchmark on two grids."""

import resource
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402


def dfg(finer):
    """A cylinder from wall to wall of a duct, at a Reynolds number of 20."""
    mesh = reference.graded(
        {0: 0.15, 0.44: 0.012, 0.56: 0.012, 1: 0.14, 2.5: 0.5},
        {0: 0.05, 0.14: 0.012, 0.26: 0.012, 0.41: 0.05},
        {0: 0.03, 0.205: 0.15, 0.41: 0.03},
        finer=finer,
    )
    cylinder = sbm.Cylinder((0.5, 0.2, 0), (0, 0, 1), 0.05, name="cylinder")

    def inflow(x):
        return 7.2 / 0.41**4 * x[1] * x[2] * (0.41 - x[1]) * (0.41 - x[2]), 0, 0

    domain = sbm.SurrogateDomain(mesh, solid=cylinder)
    bcs = {1: sbm.Velocity(inflow), (3, 4, 5, 6): sbm.NoSlip()}
    return sbm.NavierStokesProblem(domain, viscosity=1e-3, bcs=bcs)


def slipping_spheres():
    for length in (None, 0.5):
        problem, exact = reference.slipping_sphere(20, length)
        solution = problem.solve()
        plain, corrected = (solution.force("sphere", flag)[0] / exact - 1 for flag in (False, True))
        print(f"slip length {length}: plain {plain:.1e}, corrected {corrected:.1e}", flush=True)


def cylinder_in_a_duct(finer):
    """PETSc prints the iterations of each linear solve. The last are for the correction."""
    start, problem = time.perf_counter(), dfg(finer)
    solution = problem.solve("multigrid", "-snes_rtol 1e-5 -ksp_converged_reason")
    coefficients = solution.force("cylinder", corrected=True)[:2] * 2 / (0.2**2 * 0.1 * 0.41)
    drag, lift = coefficients / reference.DFG["3D-1Z"] - 1
    print(
        f"3D-1Z, {problem.space.dim():,} unknowns: drag {drag:.1e}, lift {lift:.1e}, "
        f"{solution.iterations} iterations, {time.perf_counter() - start:.0f} s",
        flush=True,
    )


if __name__ == "__main__":
    cylinder_in_a_duct(finer=2)  # first, so that the peak is its own
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB")
    cylinder_in_a_duct(finer=1)
    slipping_spheres()
