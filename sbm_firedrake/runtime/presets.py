"""The PETSc options that both engines build their presets from."""

from typing import Any

Options = dict[str, Any]


def with_mumps(options: Options) -> Options:
    """Make MUMPS the default for each factorisation, other than those of one rank's own block."""
    defaults = {
        key.removesuffix("type") + "factor_mat_solver_type": "mumps"
        for key, value in options.items()
        if key.endswith("pc_type")
        and not key.endswith("sub_pc_type")
        and value in ("lu", "cholesky")
    }
    return defaults | options


LU: Options = {"pc_type": "lu"}

# Flexible GMRES is right-preconditioned GMRES that also allows inner iterations. No restarts.
KRYLOV: Options = {
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-8,
    "ksp_max_it": 500,
    "ksp_gmres_restart": 500,
}

# One iteration, and one or two more if the pressure has a free constant.
DIRECT: Options = {**KRYLOV, "ksp_rtol": 1e-12, "ksp_max_it": 20, **LU}

# The paper's preconditioner, [A Bᵀ; 0 −M/μ].
UPPER_SCHUR: Options = {
    **KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    # The solver supplies −M/μ.
    "pc_fieldsplit_schur_precondition": "user",
    # PETSc's "diag" would flip the sign of that block.
    "pc_fieldsplit_schur_scale": 1,
    "fieldsplit_0_ksp_type": "preonly",
    "fieldsplit_1_ksp_type": "preonly",
}
