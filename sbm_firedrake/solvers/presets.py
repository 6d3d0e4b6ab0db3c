"""The PETSc options behind each value of ``solver=``. A user's options are laid over them."""

from typing import Any

Options = dict[str, Any]

LU: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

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

STOKES: dict[str, Options] = {
    "block": {**UPPER_SCHUR, "fieldsplit_0": LU, "fieldsplit_1": LU},
    "direct": DIRECT,
}

POISSON: dict[str, Options] = {"block": DIRECT, "direct": DIRECT}
