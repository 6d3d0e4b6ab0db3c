"""The PETSc options behind each value of ``solver=``. A user's options are laid over them."""

from ..runtime.presets import DIRECT, KRYLOV, LU, UPPER_SCHUR, Options

MULTIGRID: Options = {"pc_type": "python", "pc_python_type": "sbm_firedrake.MultigridPC"}

SHY_PATCH: Options = {"pc_type": "python", "pc_python_type": "sbm_firedrake.ShyPatchPC"}
# The paper's N_inner steps of GMRES, each with one V-cycle.
INNER_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_max_it": 2,
    "ksp_convergence_test": "skip",
}

# Three steps solve with a mass matrix to about 1%.
MASS: Options = {
    "ksp_type": "chebyshev",
    "ksp_max_it": 3,
    "ksp_chebyshev_esteig": "0.9,0,0,1.1",
    "ksp_norm_type": "none",
    "ksp_convergence_test": "skip",
    "pc_type": "asm",
    "sub_pc_type": "ilu",
}

# A ghost penalty can make ILU unstable there. These are its prefixes in the pressure's solvers.
GHOST_MASS: Options = {f"fieldsplit_1_{part}_sub_pc_type": "sor" for part in ("ksp", "mass")}
# For cubics in 3D, a third step of that solve saves no iteration.
TWO_STEPS: Options = {"fieldsplit_1_ksp_ksp_max_it": 2}

# What "multigrid" is where the passages are narrow.
POROUS_MULTIGRID: Options = {
    **UPPER_SCHUR,
    "fieldsplit_0": MULTIGRID,
    "fieldsplit_1": {"pc_type": "python", "pc_python_type": "sbm_firedrake.DarcySchurPC"},
}

# The same where most cells touch the surrogate boundary.
CROWD_MULTIGRID: Options = {
    **POROUS_MULTIGRID,
    "fieldsplit_1": {
        "pc_type": "python",
        "pc_python_type": "sbm_firedrake.solvers.crowds.CrowdSchurPC",
    },
}

STOKES: dict[str, Options] = {
    "block": {**UPPER_SCHUR, "fieldsplit_0": LU, "fieldsplit_1": LU},
    "direct": DIRECT,
    "multigrid": {
        **UPPER_SCHUR,
        "fieldsplit_0": MULTIGRID,
        "fieldsplit_1": {"pc_type": "ksp", "ksp": MASS},
    },
    "shy-patch": {
        **UPPER_SCHUR,
        "ksp_gmres_restart": 30,
        **{f"fieldsplit_0_{key}": value for key, value in (INNER_GMRES | SHY_PATCH).items()},
        "fieldsplit_1": LU,
    },
}

# With PETSc's classical Gram–Schmidt, GMRES can lose its basis and stall just above the tolerance.
MODIFIED_GRAM_SCHMIDT: Options = {"ksp_orthogonalization": "mgs"}

# Laid over "multigrid", when that has failed and no factorisation is left to try.
INNER_ITERATIONS: Options = {
    "ksp_max_it": 3000,
    "fieldsplit_0_ksp_type": "fgmres",
    "fieldsplit_0_ksp_rtol": 1e-3,
    "fieldsplit_0_ksp_max_it": 30,
}

# The "block" solver for several loads at once. Neither stretched cells nor thin bodies slow it.
COLUMNS: Options = {
    "pc_type": "python",
    "pc_python_type": "sbm_firedrake.solvers.columns.ColumnsPC",
}
SHARED_BLOCK: Options = {**UPPER_SCHUR, "fieldsplit_0": COLUMNS, "fieldsplit_1": COLUMNS}


def for_small_plane(preset: Options) -> Options:
    """The same solver, two or three times as quick for a small 2D problem on one rank.

    There MUMPS spends longer on nested dissection than on the factors, and its solves crawl
    through many tiny fronts. The two blocks need no pivoting, so PETSc's own LU serves.
    """
    if preset["pc_type"] == "lu":
        return preset | {"mat_mumps_icntl_7": 2}  # approximate minimum fill
    # Its test for a zero pivot is absolute, and would depend on the units.
    own = LU | {"pc_factor_mat_solver_type": "petsc", "pc_factor_zeropivot": 0}
    return {key: own if value == LU else value for key, value in preset.items()}


BORDERED: Options = {"pc_type": "python", "pc_python_type": "sbm_firedrake.BorderedPC"}

FREE_BODIES: dict[str, Options] = {
    "direct": DIRECT,
    "block": STOKES["block"],
    "multigrid": {**STOKES["multigrid"], "fieldsplit_0": BORDERED},
}

INERTIAL: Options = {"pc_type": "python", "pc_python_type": "sbm_firedrake.InertialSchurPC"}


def navier_stokes(vertices: int) -> dict[str, Options]:
    """Convection and stretched cells defeat GAMG, so matrices on the `vertices` are factorised
    while that is cheap."""
    schur, cycle = INERTIAL, {**MULTIGRID, "mg_smoother": {"ksp_type": "gmres", "ksp_max_it": 2}}
    if vertices < 100_000:
        schur = {**schur, "laplacian": LU}
        cycle = {**cycle, "mg_coarse": {"ksp_type": "preonly", **LU}}
    return {
        # A time step may go on with an old factorisation, and then takes more iterations.
        "direct": {**DIRECT, "ksp_max_it": 100},
        "block": {**UPPER_SCHUR, "fieldsplit_0": COLUMNS, "fieldsplit_1": schur},
        "multigrid": {**UPPER_SCHUR, "fieldsplit_0": cycle, "fieldsplit_1": schur},
    }


# These are laid over the three above. A solve that crawls is left to continuation.
NEWTON: Options = {
    "snes_type": "newtonls",
    "snes_rtol": 1e-8,
    "snes_stol": 0,
    "snes_max_it": 30,
    "snes_linesearch_minlambda": 0.02,
    "ksp_rtol": 1e-3,
}
# A step starts from an extrapolation, whose residual is small already.
TIME_STEP: Options = {**NEWTON, "snes_rtol": 1e-5}

# The error of the adjoint flow enters a corrected force only times that of the flow itself.
ADJOINT: Options = {"ksp_rtol": 1e-5}

POISSON: dict[str, Options] = {
    "block": DIRECT,
    "direct": DIRECT,
    "multigrid": {**KRYLOV, **MULTIGRID},
    "shy-patch": {**KRYLOV, **SHY_PATCH},
}

# The parts of the Python preconditioners.
AMG: Options = {
    "pc_type": "gamg",
    # Gauss-Seidel and slow coarsening cope with the rows next to the surrogate boundary.
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_pc_type": "sor",
}

LAPLACIAN: Options = AMG

# It carries a displacement into the fluid, for a shape derivative.
EXTENSION: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_error_if_not_converged": None,
    **AMG,
}

# The matrix is block diagonal, so nothing fills in. The overlap mends patches that ranks split.
PATCHES: Options = {
    "pc_type": "asm",
    "sub_pc_type": "lu",
    "sub_pc_factor_mat_ordering_type": "natural",
}


# On stretched cells, an incomplete factorisation follows the strong couplings, as lines would.
INCOMPLETE: Options = {
    "ksp_type": "richardson",
    "ksp_max_it": 1,
    "ksp_norm_type": "none",
    "ksp_convergence_test": "skip",
    "pc_type": "asm",
    "sub_pc_type": "ilu",
}


def band_solver(rows: int, thin: bool, dimension: int, ranks: int) -> Options:
    """A thin band is a shell, whose factors grow only as fast as the whole problem does. MUMPS's
    solves gain nothing from more ranks, so in 3D each factorises its own part, with an overlap.

    One that fills the domain is factorised in overlapping blocks of this rank's `rows`. An
    incomplete factorisation is unstable on it.
    """
    if thin and (ranks == 1 or dimension == 2):
        return LU
    if thin:
        own = LU | {"pc_factor_mat_solver_type": "mumps"}
        return {"pc_type": "asm", "pc_asm_overlap": 2, "sub": own}
    return {
        "pc_type": "asm",
        "pc_asm_local_blocks": 1 + rows // 8000,
        "pc_asm_overlap": 3 if dimension == 2 else 1,
        "sub_pc_type": "lu",
        "sub_pc_factor_mat_ordering_type": "nd",
    }


def local_schur(rows: int, ranks: int) -> Options:
    """That matrix can be indefinite too. Its rows are longer than a band's, so its blocks are
    smaller."""
    return LU if rows < 40_000 else band_solver(4 * rows // ranks, False, 3, ranks)


def smoother(degree: int, aspect: float, on_boxes: bool) -> Options:
    """Higher degrees and stretched cells leave a wider spectrum to smooth, so take more steps.

    For a flow `on_boxes` in 3D, twice the steps for cubics would save one iteration in forty.
    """
    width = min((1 if degree < 3 else 1.2 if on_boxes else degree - 1) * aspect, 8)
    return {
        "ksp_type": "chebyshev",
        "ksp_max_it": round(2 * width),
        "ksp_chebyshev_esteig": f"0,{0.12 / width**1.5},0,1.1",
        "ksp_norm_type": "none",
        "ksp_convergence_test": "skip",
        # It solves with the diagonal, which is infinite on the band. "jacobi" would put ones there.
        "pc_type": "mat",
    }


def coarse_solver(dimension: int, aspect: float) -> Options:
    """One cycle is enough on cubes. Stretched cells and long 2D hierarchies need two."""
    if dimension == 3 and aspect < 1.3:
        return AMG
    return {
        **AMG,
        "pc_gamg_threshold": 0.08 if dimension == 2 else 0.02,
        "ksp_type": "richardson",
        "ksp_max_it": 2,
        "ksp_norm_type": "none",
        "ksp_convergence_test": "skip",
    }
