"""Why cubics have a ghost penalty: the eigenvalues of their Schur complement, with and without it.

GMRES is quick if those of M⁻¹S lie well to the right of zero.
"""

import matplotlib.pyplot as plt
import numpy as np
import paper
import scipy.linalg
from firedrake import COMM_SELF
from firedrake.petsc import PETSc
from reference import save
from scipy.sparse.linalg import splu

from sbm_firedrake.solvers.subspace import local_rows

domain = paper.domain(2, 4, COMM_SELF)
figure, panels = plt.subplots(2, figsize=(7, 4), sharex=True, sharey=True, layout="constrained")
spectra = {}
for axes, penalty in zip(panels, (0, None), strict=True):
    problem = paper.problem(domain, element="Q3/Q2", ghost_penalty=penalty)
    blocks = problem.blocks(problem.model(freeze=True), compact=False)
    a, b1, b2, mass = map(local_rows, (blocks.velocity.matrix, *blocks[1:4]))
    ghost = local_rows(blocks.ghost).toarray() if blocks.ghost else 0
    forces = ~blocks.velocity.fixed[:, None] * b1.toarray()
    schur = b2 @ splu(a.tocsc()).solve(forces) + ghost
    values = spectra[penalty] = scipy.linalg.eigvals(np.linalg.solve(mass.toarray() + ghost, schur))

    title = f"γ = {problem.ghost_penalty:g}: {problem.solve('block').iterations} iterations"
    PETSc.Sys.Print(f"{title}; the least real part is {values.real.min():.3f}")
    axes.plot(values.real, values.imag, ".")
    axes.axvline(0, color="k", linewidth=0.5)
    axes.set(title=title, ylabel="Im")
axes.set(xlabel="Re")
save(figure, "spectrum")
