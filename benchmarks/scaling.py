"""Time, memory and iterations in 3D, beside MUMPS and Firedrake's fitted solver.

Each case runs alone in a fresh process. "Warm" times follow a small solve of the same kind, so
they hold no compilation. The "cold" case starts with empty kernel caches. The time for each unknown
is from the CPU time of all ranks, which other work on the machine changes less than the total.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

COLUMNS = "unknowns iterations mesh domain assemble set-up iterate total CPU us/unknown GiB".split()
EVENTS = ("SBMAssemble", "SBMMultigridSetUp", "SBMDarcySetUp", "SBMCrowdSetUp")


def measure(shape, solver, n, element, seed):
    """Solve one case in this process. The total leaves out making the background mesh."""
    import firedrake as fd
    import problems
    from firedrake.petsc import PETSc

    import sbm_firedrake as sbm

    def logged():
        return [PETSc.Log.Event(name).getPerfInfo()["time"] for name in EVENTS]

    PETSc.Log.begin()
    before, start = logged(), time.perf_counter()
    mesh = fd.MeshHierarchy(problems.cube(n // 4), 2)[-1] if solver == "gmg" else problems.cube(n)
    meshed = built = time.perf_counter()
    cpu = -sum(os.times()[:4])
    if shape == "empty":
        unknowns, iterations = problems.solve_fitted(mesh, solver)
    else:
        solid = getattr(problems, shape)(*[seed] * bool(seed))
        problem = problems.duct_flow(sbm.SurrogateDomain(mesh, solid=solid), element=element)
        built = time.perf_counter()
        unknowns, iterations = problem.space.dim(), problem.solve(solver).iterations
    total, cpu = time.perf_counter() - meshed, mesh.comm.allreduce(cpu + sum(os.times()[:4]))
    assemble, *set_up = (now - then for now, then in zip(logged(), before, strict=True))
    stages = (
        built - meshed,
        assemble,
        sum(set_up),
        total - (built - meshed) - assemble - sum(set_up),
    )
    memory = mesh.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**20
    stages = [None] * 4 if shape == "empty" else stages
    values = unknowns, iterations, meshed - start, *stages, total, cpu, 1e6 * cpu / unknowns, memory
    return dict(zip(COLUMNS, values, strict=True)), mesh.comm.rank


def run(shape, solver, n, ranks=1, cold=False, element="Q2/Q1", seed=0):
    command = [sys.executable, "-W", "ignore", __file__, "--case", shape, solver, str(n)]
    command += ["--element", element, "--seed", str(seed)]
    with tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"), empty)
        output = subprocess.check_output(
            ["mpiexec", "-n", str(ranks), "--bind-to", "none", *command, *["--cold"] * cold],
            env=os.environ | (caches if cold else {}),
            text=True,
        )
    result = json.loads(output.splitlines()[-1])
    label = (
        f"{shape.replace('_', ' ')}, {solver}, {n}³" + ", 2 ranks" * (ranks > 1) + ", cold" * cold
    )
    row(
        label + f", {element}" * (element != "Q2/Q1") + f", seed {seed}" * bool(seed),
        *(
            "" if v is None else f"{v:,}" if type(v) is int else f"{v:.{2 if v < 10 else 1}f}"
            for v in result.values()
        ),
    )
    return result


def row(*entries):
    print("| " + " | ".join(entries) + " |", flush=True)


def quadratics(quick):
    small, middle, large = (8, 12, 20) if quick else (12, 20, 44)
    run("two_balls", "multigrid", small, cold=True)
    first, second, third = (run("two_balls", "multigrid", n) for n in (small, middle, large))
    mumps = run("two_balls", "direct", middle)
    fitted = min(run("empty", way, middle)["us/unknown"] for way in ("gamg", "pmg", "gmg"))
    turns = [run("two_balls", "multigrid", 16 if quick else 32, ranks) for ranks in (1, 2) * 3]
    one, two = (min(turns[i::2], key=lambda result: result["total"]) for i in (0, 1))
    ratios(
        {
            "Iterations, largest to smallest": third["iterations"] / first["iterations"],
            "Time per unknown, largest to middle": third["us/unknown"] / second["us/unknown"],
            "Time, MUMPS to ours": mumps["CPU"] / second["CPU"],
            "Memory, MUMPS to ours": mumps["GiB"] / second["GiB"],
            "Time per unknown, ours to the best fitted": second["us/unknown"] / fitted,
            "Time, 1 rank to 2, each at its best": one["total"] / two["total"],
            "Iterations, 2 ranks to 1": two["iterations"] / one["iterations"],
        }
    )


def crowds(quick):
    for seed in (0, 3, 4, 5):
        run("fifty_balls", "multigrid", 12 if quick else 24, seed=seed)


def cubics(quick):
    sizes = (8, 12, 14) if quick else (8, 12, 14, 23)
    results = [run("three_balls", "multigrid", n, element="Q3/Q2") for n in sizes]
    quadratic = run("three_balls", "multigrid", 21)
    counts, cost = [result["iterations"] for result in results], results[2]["us/unknown"]
    ratios(
        {
            "Iterations, the most to those of the smallest": max(counts) / counts[0],
            "Time per unknown, Q3/Q2 on 14³ to Q2/Q1 on 21³": cost / quadratic["us/unknown"],
        }
    )


def placements(quick):
    """Q3/Q2 for a known flow around three balls, with and without the ghost penalty."""
    import numpy as np
    import problems

    warnings.filterwarnings("ignore", "A passage")  # the narrowest gaps hold no cell
    row("ghost_penalty", "iterations: median", "worst", "L² error of u: median", "worst")
    row(*["---"] * 5)
    mesh = problems.cube(8 if quick else 12)
    for penalty in (None, 0):
        found = [problems.known_flow(mesh, problems.three_balls(i), penalty) for i in range(20)]
        counts, errors = np.transpose(found)
        figures = np.median(counts), counts.max(), np.median(errors), errors.max()
        row(str(penalty), *(f"{figure:.3g}" for figure in figures))


def ratios(values):
    print()
    row("ratio", "value")
    row("---", "---")
    for name, value in values.items():
        row(name, f"{value:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    studies = {study.__name__: study for study in (quadratics, cubics, crowds, placements)}
    parser.add_argument("study", nargs="?", choices=studies, default="quadratics")
    parser.add_argument("--quick", action="store_true", help="stop at 200,000 unknowns")
    parser.add_argument("--case", nargs=3, metavar=("SHAPE", "SOLVER", "N"), help="run one case")
    parser.add_argument("--cold", action="store_true", help="with --case: no warm-up")
    parser.add_argument("--element", default="Q2/Q1", help="with --case")
    parser.add_argument("--seed", type=int, default=0, help="with --case: another placement")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    if arguments.case:
        shape, solver, n = arguments.case
        # Enough unknowns to go cell by cell, since that has kernels of its own.
        warm_up = 8 if arguments.element == "Q3/Q2" or shape == "empty" else 12
        if not arguments.cold:
            measure(shape, solver, warm_up, arguments.element, arguments.seed)
        result, rank = measure(shape, solver, int(n), arguments.element, arguments.seed)
        if rank == 0:
            print(json.dumps(result))
    else:
        if arguments.study != "placements":
            row("case", *COLUMNS)
            row(*["---"] * (len(COLUMNS) + 1))
        studies[arguments.study](arguments.quick)
