"""Free bodies: a step beside its linear solver, fifty beside fifty fixed ones, and memory."""

import itertools
import resource
import time

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import sbm_firedrake as sbm


def one_disc(cells=(64, 32)):
    """It is carried round in a driven cavity."""
    mesh = fd.RectangleMesh(*cells, 2, 1, quadrilateral=True)
    domain = sbm.SurrogateDomain(mesh, solid=sbm.Ball((0.9, 0.6), 0.15, name="disc"))
    bcs = {(1, 2, 3): sbm.NoSlip(), 4: sbm.Velocity((1, 0)), "disc": sbm.FreeBody()}
    return sbm.StokesProblem(domain, bcs=bcs)


def step_cost(options=None):
    steps = sbm.trajectory(one_disc(), 0.1, 10, options=options, progress=False)
    list(itertools.islice(steps, 3))
    event = PETSc.Log.Event("SBMSolve")
    before, start = event.getPerfInfo()["time"], time.perf_counter()
    count = len([t for t, *_ in itertools.islice(steps, 20)])
    total, solver = time.perf_counter() - start, event.getPerfInfo()["time"] - before
    print(
        f"one step, {options or 'by default'}: {total / count:.2f} s, "
        f"{total / solver:.2f} times the linear solver's time"
    )


def fifty_discs():
    mesh = fd.RectangleMesh(200, 100, 10, 5, quadrilateral=True)
    offsets = np.random.default_rng(0).uniform(0.42, 0.58, (50, 2))
    centres = np.indices((10, 5)).reshape(2, -1).T + offsets
    discs = [sbm.Ball(centre, 0.3, name=f"disc {i}") for i, centre in enumerate(centres)]
    solid, seconds = discs[0], {}
    for disc in discs[1:]:
        solid |= disc
    for condition in [sbm.NoSlip(), sbm.FreeBody((0, -1))] * 3:
        start = time.perf_counter()
        bcs = {1: sbm.Velocity(lambda x: (x[1] * (5 - x[1]), 0)), (3, 4): sbm.NoSlip()}
        bcs[tuple(disc.name for disc in discs)] = condition
        sbm.StokesProblem(sbm.SurrogateDomain(mesh, solid=solid), bcs=bcs).solve()
        seconds.setdefault(type(condition), []).append(time.perf_counter() - start)
    fixed, free = (min(times) for times in seconds.values())
    print(f"fifty discs: {free:.2f} s free, {fixed:.2f} s fixed, ratio {free / fixed:.2f}")


def memory():
    steps = sbm.trajectory(one_disc((32, 16)), 0.02, 10, progress=False)
    peaks = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10 for _ in steps]
    print(*(f"after {n} steps: {peaks[n]:.0f} MiB" for n in (50, 250, 500)), sep="; ")


if __name__ == "__main__":
    PETSc.Log.begin()
    memory()
    step_cost()
    step_cost("-mat_mumps_icntl_7 7")  # MUMPS's own choice of ordering
    fifty_discs()
