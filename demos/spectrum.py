"""Why cubics have a ghost penalty: the eigenvalues of their Schur complement, with and without it.

GMRES is quick if those of M⁻¹S keep away from zero. Each row is one placement of a disc.
"""

import matplotlib.pyplot as plt
import numpy as np
from firedrake import COMM_SELF, UnitSquareMesh
from firedrake.petsc import PETSc
from reference import save
from scipy.sparse.linalg import splu

import sbm_firedrake as sbm
from sbm_firedrake.solvers.subspace import local_rows


def eigenvalues(domain, ghost_penalty):
    walls = {(3, 4): sbm.NoSlip()}
    problem = sbm.StokesProblem(domain, element="Q3/Q2", bcs=walls, ghost_penalty=ghost_penalty)
    blocks = problem.blocks(problem.model(freeze=True), compact=False)
    a, b1, b2, mass = map(local_rows, (blocks.velocity.matrix, *blocks[1:4]))
    ghost = local_rows(blocks.ghost).toarray() if blocks.ghost else 0
    forces = ~blocks.velocity.fixed[:, None] * b1.toarray()
    schur = b2 @ splu(a.tocsc()).solve(forces) + ghost
    return np.linalg.eigvals(np.linalg.solve(mass.toarray() + ghost, schur))


mesh = UnitSquareMesh(10, 10, quadrilateral=True, comm=COMM_SELF)
centres = np.random.default_rng(0).uniform(0.45, 0.55, (10, 2))
domains = [sbm.SurrogateDomain(mesh, solid=sbm.Ball(centre, 0.2)) for centre in centres]

figure, panels = plt.subplots(2, figsize=(7, 4), sharex=True, layout="constrained")
least = {}
for axes, penalty in zip(panels, (0, 0.1), strict=True):
    spectra = [eigenvalues(domain, penalty) for domain in domains]
    least[penalty] = np.concatenate(spectra).real.min()
    PETSc.Sys.Print(f"ghost_penalty={penalty}: the least real part is {least[penalty]:.3f}")
    axes.eventplot([values.real for values in spectra], linelengths=0.7, linewidths=0.7)
    axes.axvline(0, color="k", linewidth=0.5)
    axes.set(title=f"γ = {penalty}", ylabel="placement", yticks=[])
axes.set(xlabel="the real parts of the eigenvalues of M⁻¹S")
save(figure, "spectrum")
