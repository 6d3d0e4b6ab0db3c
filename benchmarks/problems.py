"""The problems that the benchmarks solve."""

import firedrake as fd
import numpy as np

import sbm_firedrake as sbm

SIDES = (3, 4, 5, 6)


def two_balls():
    return sbm.Ball((0.33, 0.52, 0.47), 0.2) | sbm.Ball((0.72, 0.45, 0.55), 0.15)


def three_balls(seed=0):
    """Each seed moves them at random, by up to 0.04 along each axis."""
    centres = [(0.3, 0.32, 0.36), (0.68, 0.66, 0.38), (0.52, 0.45, 0.73)]
    moves = np.random.default_rng(seed).uniform(-0.04, 0.04, (3, 3))
    return sbm.Balls(centres + moves, [0.18, 0.15, 0.13])


def fifty_balls(seed=0):
    """Equal balls at random, free to overlap, of the radius that leaves a porosity of 0.6."""
    rng = np.random.default_rng(seed)
    centres, probes = rng.random((50, 3)), rng.random((20_000, 3))
    radius = np.quantile(np.linalg.norm(probes[:, None] - centres, axis=2).min(axis=1), 0.4)
    return sbm.Balls(centres, radius)


def cube(n, **kwargs):
    return fd.UnitCubeMesh(n, n, n, hexahedral=True, **kwargs)


def duct_flow(domain, **choices):
    return sbm.StokesProblem(domain, body_force=(1, 0, 0), bcs={SIDES: sbm.NoSlip()}, **choices)


def known_flow(mesh, solid, ghost_penalty):
    """The iterations of Q3/Q2 in a closed cube, and the L² error of its velocity."""

    def velocity(x):
        across = fd.sin(3 * x[0]) * fd.cos(3 * x[1]), -fd.cos(3 * x[0]) * fd.sin(3 * x[1])
        return fd.as_vector([*across, fd.sin(2 * x[0] + x[1])])

    def force(x):
        return fd.grad(3 * fd.sin(4 * x[0] + 2 * x[1] - 3 * x[2])) - fd.div(fd.grad(velocity(x)))

    domain = sbm.SurrogateDomain(mesh, solid=solid.named("balls"))
    bcs = {(1, 2, *SIDES, "balls"): sbm.Velocity(velocity)}
    choices = {"element": "Q3/Q2", "ghost_penalty": ghost_penalty}
    solution = sbm.StokesProblem(domain, body_force=force, bcs=bcs, **choices).solve()
    error = solution.velocity - velocity(fd.SpatialCoordinate(domain.mesh))
    return solution.iterations, fd.assemble(error**2 * domain.dx(degree=8)) ** 0.5


CHEBYSHEV = {"ksp_type": "chebyshev", "ksp_max_it": 2, "pc_type": "jacobi"}
ASSEMBLED = {"pc_type": "python", "pc_python_type": "firedrake.AssembledPC"}

#: Ways to precondition the velocity block of the fitted problem.
FITTED = {
    "gamg": {"mat_type": "nest", "sub_mat_type": "baij", "fieldsplit_0": {
        **ASSEMBLED, "assembled_pc_type": "gamg"}},
    "pmg": {"mat_type": "matfree", "fieldsplit_0": {
        "pc_type": "python", "pc_python_type": "firedrake.P1PC", "pmg_mg_levels": CHEBYSHEV,
        "pmg_mg_coarse": {"mat_type": "aij", "ksp_type": "preonly", "pc_type": "gamg"}}},
    "gmg": {"mat_type": "matfree", "fieldsplit_0": {
        "pc_type": "mg", "mg_levels": CHEBYSHEV,
        "mg_coarse": {**ASSEMBLED, "ksp_type": "preonly", "assembled_pc_type": "lu"}}},
}  # fmt: skip


def solve_fitted(mesh, method):
    """Firedrake's own Taylor-Hood solve in the empty duct. Returns unknowns and iterations."""
    space = fd.VectorFunctionSpace(mesh, "Q", 2) * fd.FunctionSpace(mesh, "Q", 1)
    (u, p), (v, q) = fd.TrialFunctions(space), fd.TestFunctions(space)
    dx = fd.dx(degree=4)
    form = (fd.inner(fd.grad(u), fd.grad(v)) - p * fd.div(v) - q * fd.div(u)) * dx
    walls = fd.DirichletBC(space.sub(0), 0, SIDES)
    parameters = {
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 200,
        "ksp_rtol": 1e-8,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "upper",
        "fieldsplit_ksp_type": "preonly",
        "fieldsplit_1_pc_type": "python",
        "fieldsplit_1_pc_python_type": "firedrake.MassInvPC",
        "fieldsplit_1_Mp_mat_type": "aij",
        "fieldsplit_1_Mp_pc_type": "bjacobi",
        **FITTED[method],
    }
    problem = fd.LinearVariationalProblem(form, v[0] * dx, fd.Function(space), bcs=walls)
    solver = fd.LinearVariationalSolver(problem, solver_parameters=parameters, appctx={"mu": -1})
    solver.solve()
    return space.dim(), solver.snes.ksp.getIterationNumber()
