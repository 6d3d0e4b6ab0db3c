"""On the paper's Arrangement 2: multigrid against exact blocks, and the cost of the domain."""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))

import paper  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402

for element in ("Q2/Q1", "Q3/Q2"):
    problems = [paper.problem(paper.domain(2, level), element=element) for level in range(4, 8)]
    counts = [[p.solve(solver).iterations for solver in ("multigrid", "block")] for p in problems]
    print(element, *(f"{ours} / {exact} = {ours / exact:.2f}" for ours, exact in counts), sep=" | ")

mesh = paper.background(8)
start = time.perf_counter()
domain = sbm.SurrogateDomain(mesh, solid=paper.ARRANGEMENTS[2])
domain.shift(2)
building = time.perf_counter() - start
for solver in ("multigrid", "block"):
    start = time.perf_counter()
    paper.problem(domain).solve(solver)
    print(f"level 8, domain to {solver} solve: {building / (time.perf_counter() - start):.2f}")
