"""Print the paper's tables beside ours, as Markdown. Each entry reads "ours (the paper's)"."""

import argparse
import warnings
from functools import cache, partial

import paper
from firedrake.petsc import PETSc

import sbm_firedrake as sbm

parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
parser.add_argument("--all-levels", action="store_true", help="go on from level 5 to the finest")
parser.add_argument("--tables", type=int, nargs="+", choices=(1, 2, 3, 4), default=(1, 2, 3, 4))
parser.add_argument("--extension", choices=("matched", "paper"), default="matched")
arguments, _ = parser.parse_known_args()  # the rest are PETSc's
PETSc.Options().setValue("options_left", 0)
# The coarsest levels are under-resolved on purpose.
warnings.simplefilter("ignore", sbm.ResolutionWarning)

domain, nested_domain = cache(paper.domain), cache(paper.nested_domain)


def unknowns(arrangement, element, level):
    return paper.problem(domain(arrangement, level), element=element).space.dim()


def iterations(gradient, arrangement, element, level):
    choices = {"element": element, "gradient": gradient, "extension": arguments.extension}
    problem = paper.problem(domain(arrangement, level), **choices, ghost_penalty=0)
    return count(partial(problem.solve, "block"))


def shy_patch_iterations(gradient, inner_steps, element, level):
    choices = {"element": element, "gradient": gradient, "extension": arguments.extension}
    problem = paper.problem(nested_domain(1, level), **choices)
    return count(partial(problem.solve, "shy-patch", f"-fieldsplit_0_ksp_max_it {inner_steps}"))


def count(solve):
    try:
        return solve(stopping_rule="paper").iterations
    except sbm.ConvergenceError:
        return paper.NC


def show(title, headings, published, compute):
    def row(*entries):
        PETSc.Sys.Print("| " + " | ".join(f"{entry:>11}" for entry in entries) + " |")

    levels = list(next(iter(published.values())))
    levels = [level for level in levels if arguments.all_levels or level <= 5]
    PETSc.Sys.Print(f"\n{title}\n")
    row(*headings, *(f"level {level}" for level in levels))
    row(*["-" * 11] * (len(headings) + len(levels)))
    for case, theirs in published.items():
        row(*case, *(f"{compute(*case, level)} ({theirs[level]})" for level in levels))


cases = ("gradient", "arrangement", "element")
if 1 in arguments.tables:
    show("Table 1: unknowns", cases[1:], paper.TABLE_1, unknowns)
for number, table in ((2, paper.TABLE_2), (3, paper.TABLE_3)):
    if number in arguments.tables:
        title = f"Table {number}: GMRES iterations, {arguments.extension} extension"
        show(title, cases, table, iterations)
if 4 in arguments.tables:
    title = f"Table 4: FGMRES iterations with shy patches, {arguments.extension} extension"
    show(title, ("gradient", "N_inner", "element"), paper.TABLE_4, shy_patch_iterations)
