"""The PETSc options behind each value of ``solver=``. A user's options are laid over them."""

from ...runtime.presets import DIRECT, LU, UPPER_SCHUR, Options

# The result's error is the square of the solution's. The solve goes on if this is not enough.
# A vector takes 32 bytes a node. BiCGStab has two fewer than GMRES(5), and loses no products to
# restarts. GMRES(2) stalls among fibres.
KRYLOV: Options = {"ksp_type": "bcgs", "ksp_rtol": 1e-3, "ksp_gmres_restart": 5}

MULTIGRID: Options = {
    **UPPER_SCHUR,
    **KRYLOV,
    "ksp_max_it": 1000,
    "fieldsplit_0_pc_type": "python",
    "fieldsplit_1_pc_type": "python",
}

STOKES: dict[str, Options] = {
    "multigrid": MULTIGRID,
    "block": {**MULTIGRID, "fieldsplit_0_pc_type": LU["pc_type"]},
    "direct": DIRECT,
}

AMG: Options = {
    "pc_type": "gamg",
    # Dropping weak links would fill the coarse levels.
    "pc_gamg_threshold": -1,
    # Those of a Laplacian over its diagonal, which saves estimating them.
    "pc_gamg_eigenvalues": "0.1,2",
    # A V-cycle loses the slowest pressures, and costs a quarter more steps.
    "pc_mg_cycle_type": "w",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}

# Aggregates must not reach from a pore into a porous phase.
AMG_WITH_CONTRAST: Options = {**AMG, "pc_gamg_threshold": 0.01}

CONDUCTION: Options = {"ksp_type": "cg", "ksp_rtol": 1e-5, "ksp_max_it": 1000, **AMG}

# Newton's matrix acts by differences. A Darcy solve takes the long waves of the pressure, and then
# incomplete factors take the rest. Block triangles stall at a cell Reynolds number of about 100.
NEWTON: Options = {
    "snes_type": "newtonls",
    "snes_mf_operator": None,
    "mat_mffd_err": 1e-6,
    "snes_max_it": 12,
    "snes_max_linear_solve_fail": 2,
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_rtol": 0.02,
    "ksp_max_it": 160,
    "ksp_gmres_restart": 80,
    "pc_type": "composite",
    "pc_composite_type": "multiplicative",
    "pc_composite_pcs": "python,bjacobi",
    "sub_1_sub_pc_type": "ilu",
}


def needs_entries(options: Options) -> bool:
    """Whether these options name a preconditioner that needs the assembled matrix."""
    keys = ["pc_type", "fieldsplit_0_pc_type", "fieldsplit_1_pc_type"]
    keys += ["pc_fieldsplit_type", "pc_fieldsplit_schur_precondition"]
    return any(options.get(key) != MULTIGRID[key] for key in keys)


def steers_blocks(given: Options) -> bool:
    """Whether a user's options are for fieldsplit or its blocks, other than the Darcy solve."""
    return any(key.startswith(("pc_", "fieldsplit_")) and "_darcy_" not in key for key in given)


def factorised(options: Options) -> str | None:
    """Which matrix the options factorise: "whole", "viscous", or None."""
    for key, name in (("pc_type", "whole"), ("fieldsplit_0_pc_type", "viscous")):
        if options.get(key) in ("lu", "cholesky"):
            return name
    return None
