"""The paper's theory, measured.

Its lemma says that the skew parts of A and B vanish as the mesh is refined, if |d|/h does. Its
theorem then keeps the field of values of the preconditioned system away from zero. On a uniform
grid |d|/h does not shrink, so see what happens instead.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import paper
from firedrake.petsc import PETSc
from reference import save

import sbm_firedrake as sbm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--finest", type=int, choices=(3, 4, 5), default=4, help="5 takes minutes")
levels = range(2, parser.parse_known_args()[0].finest + 1)

# With no shape in the mesh the method is the fitted one, whose skew parts are zero. That, and
# the coarsest level, would each draw a warning.
with warnings.catch_warnings(action="ignore", category=sbm.ResolutionWarning):
    domains = {"fitted": sbm.SurrogateDomain(paper.background(3), solid=sbm.Ball((9, 9), 1))}
    domains |= {f"level {level}": paper.domain(1, level) for level in levels}

quantities = ("shift_ratio", "skew_a", "skew_b", "gamma", "Gamma", "rate", "rho")
PETSc.Sys.Print(" " * 8 + "".join(f"{name:>12}" for name in (*quantities, "iterations")))
figure, axes = plt.subplots(layout="constrained")
results = {}
for label, domain in domains.items():
    problem = paper.problem(domain)
    result = results[label] = sbm.field_of_values(problem)
    numbers = "".join(f"{getattr(result, name):12.3f}" for name in quantities)
    PETSc.Sys.Print(f"{label:8}{numbers}{problem.solve('block').iterations:12}")
    axes.plot(result.boundary.real, result.boundary.imag, label=label)

axes.plot(0, 0, "k+")
axes.set(title="Field of values, Arrangement 1, Q2/Q1", xlabel="Re", ylabel="Im", aspect="equal")
axes.legend()
save(figure, "field_of_values")
