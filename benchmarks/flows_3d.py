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
    inflow = sbm.Velocity(
        lambda x: (7.2 / 0.41**4 * x[1] * x[2] * (0.41 - x[1]) * (0.41 - x[2]), 0, 0)
    )
    bcs = {1: inflow, (3, 4, 5, 6): sbm.NoSlip()}
    return sbm.NavierStokesProblem(
        sbm.SurrogateDomain(mesh, solid=cylinder), viscosity=1e-3, bcs=bcs
    )


if __name__ == "__main__":
    for length in (None, 0.5):
        problem, exact = reference.slipping_sphere(20, length)
        solution = problem.solve()
        errors = (solution.force("sphere", corrected)[0] / exact - 1 for corrected in (False, True))
        print(f"slip length {length}: plain {{:.1e}}, corrected {{:.1e}}".format(*errors))
    for finer in (1, 2):
        start, problem = time.perf_counter(), dfg(finer)
        solution = problem.solve("multigrid")
        drag, lift = (
            solution.force("cylinder", corrected=True)[:2]
            * 2
            / (0.2**2 * 0.1 * 0.41)
            / reference.DFG["3D-1Z"]
            - 1
        )
        print(
            f"3D-1Z, {problem.space.dim():,} unknowns: drag {drag:.1e}, lift {lift:.1e}, "
            f"{solution.iterations} iterations, {time.perf_counter() - start:.0f} s, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB"
        )
