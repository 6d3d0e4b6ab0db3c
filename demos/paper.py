"""The test problems of Wichrowski and Ajith, and the figures that they publish.

The paper gives neither the box nor the circles. These are inferred: see docs/paper.md.
"""

from firedrake import COMM_WORLD, MeshHierarchy, RectangleMesh

import sbm_firedrake as sbm

ARRANGEMENTS = {
    1: sbm.Ball((0, 0), 0.3),
    2: sbm.Ball((0.45, 0), 0.2) | sbm.Ball((-0.45, 0.45), 0.2) | sbm.Ball((-0.45, -0.45), 0.2),
}


def background(level, comm=COMM_WORLD):
    n = 2**level
    return RectangleMesh(n, n, 2, 1, originX=-2, originY=-1, quadrilateral=True, comm=comm)


def domain(arrangement, level, comm=COMM_WORLD):
    return sbm.SurrogateDomain(background(level, comm), solid=ARRANGEMENTS[arrangement])


def nested_domain(arrangement, level, comm=COMM_WORLD):
    """The same domain, on the finest mesh of a hierarchy that starts at level 2."""
    hierarchy = MeshHierarchy(background(2, comm), level - 2)
    return sbm.SurrogateDomain(hierarchy[-1], solid=ARRANGEMENTS[arrangement])


def problem(domain, **choices):
    """A unit force to the right, between no-slip walls, with open ends."""
    return sbm.StokesProblem(domain, body_force=(1, 0), bcs={(3, 4): sbm.NoSlip()}, **choices)


def _by_level(first, *values):
    return dict(enumerate(values, start=first))


NC = "NC"  # did not converge

#: Unknowns, by (arrangement, element) and level.
TABLE_1 = {
    (1, "Q2/DG0"): _by_level(2, 156, 592, 2292, 9068, 35948, 142960, 570456, 2278892),
    (1, "Q2/Q1"): _by_level(2, 168, 614, 2334, 9148, 36106, 143276, 571086, 2280148),
    (2, "Q2/DG0"): _by_level(2, 142, 558, 2250, 8886, 35368, 141080, 563034, 2250036),
    (2, "Q2/Q1"): _by_level(2, 156, 585, 2303, 8987, 35560, 141456, 563783, 2251529),
}

#: GMRES iterations, by (gradient, arrangement, element) and level.
TABLE_2 = {
    ("regular", 1, "Q2/DG0"): _by_level(3, 13, 14, 15, 16, 16, 17, 16),
    ("regular", 1, "Q2/Q1"): _by_level(3, 14, 17, 17, 20, 23, 23, 24),
    ("regular", 2, "Q2/DG0"): _by_level(3, 23, 47, 26, 26, 28, 28, 31),
    ("regular", 2, "Q2/Q1"): _by_level(3, 30, 113, 49, 74, 57, 70, 49),
    ("symmetric", 1, "Q2/DG0"): _by_level(3, 14, 15, 16, 16, 16, 16, 16),
    ("symmetric", 1, "Q2/Q1"): _by_level(3, 15, 18, 16, 19, 22, 23, 21),
    ("symmetric", 2, "Q2/DG0"): _by_level(3, 25, 32, 24, 24, 24, 23, 23),
    ("symmetric", 2, "Q2/Q1"): _by_level(3, 30, 42, 47, 54, 43, 34, 30),
}
TABLE_3 = {
    ("regular", 1, "Q3/DG1"): _by_level(2, 15, 19, 19, 30, 18, 23),
    ("regular", 1, "Q3/Q2"): _by_level(2, 21, 21, 19, 53, 30, 53),
    ("regular", 2, "Q3/DG1"): _by_level(2, 20, 296, 116, 204, 164, 72),
    ("regular", 2, "Q3/Q2"): _by_level(2, 26, NC, NC, NC, NC, NC),
    ("symmetric", 1, "Q3/DG1"): _by_level(2, 20, 16, 18, 23, 18, 24),
    ("symmetric", 1, "Q3/Q2"): _by_level(2, 20, 17, 21, 27, 22, 56),
    ("symmetric", 2, "Q3/DG1"): _by_level(2, 21, NC, 89, 208, 279, 111),
    ("symmetric", 2, "Q3/Q2"): _by_level(2, 30, NC, 207, 323, NC, NC),
}

#: FGMRES iterations with shy patches, by (gradient, N_inner, element) and level. "-" was not run.
TABLE_4 = {
    ("regular", 2, "Q2/DG0"): _by_level(5, 16, NC, NC, "-", "-"),
    ("regular", 2, "Q2/Q1"): _by_level(5, 19, NC, NC, "-", "-"),
    ("regular", 5, "Q2/DG0"): _by_level(5, 16, 17, 18, 19, NC),
    ("regular", 5, "Q2/Q1"): _by_level(5, 18, 21, 26, 26, NC),
    ("symmetric", 2, "Q2/DG0"): _by_level(5, NC, 69, NC, NC, "-"),
    ("symmetric", 2, "Q2/Q1"): _by_level(5, NC, NC, NC, "-", "-"),
    ("symmetric", 5, "Q2/DG0"): _by_level(5, 17, 17, 22, 18, NC),
    ("symmetric", 5, "Q2/Q1"): _by_level(5, 18, 21, 30, 25, NC),
}
