"""The body of least drag for its volume, by SciPy's optimiser and the derivative of the drag.

The body is round about the x axis, with the radius r(θ) = exp Σ aₖ cos 2kθ. Bourot found the best
possible drag, 0.95425 of the sphere's, for a body with pointed ends.
"""

import matplotlib.pyplot as plt
import numpy as np
from firedrake import Constant, dot, exp, sqrt
from firedrake.petsc import PETSc
from reference import save
from scipy.optimize import minimize

import sbm_firedrake as sbm

ORDERS = np.arange(1, 4)
cosines, weights = np.polynomial.legendre.leggauss(60)
waves = np.cos(2 * np.outer(np.arccos(cosines), ORDERS))


def modes(x):
    """cos 2kθ, by Chebyshev's recurrence."""
    found = [1, 2 * x[0] ** 2 / (dot(x, x) + 1e-12) - 1]
    while len(found) <= len(ORDERS):
        found.append(2 * found[1] * found[-1] - found[-2])
    return found[1:]


def relative_drag(a, cells=None):
    """The drag over that of the sphere with the same volume, and its gradient."""

    def radius(x):
        return exp(sum(Constant(size) * mode for size, mode in zip(a, modes(x), strict=True)))

    radii = np.exp(waves @ a)
    corner = 1.02 * np.array([np.exp(sum(a)), *[(radii * np.sqrt(1 - cosines**2)).max()] * 2])
    body = sbm.LevelSet(lambda x: sqrt(dot(x, x) + 1e-12) - radius(x)) & sbm.Box(-corner, corner)
    result = sbm.unbounded_resistance(body, cells=cells)
    drag, volume = result.matrix[0, 0], weights @ radii**3 / 2
    ratio = drag / (6 * np.pi * volume ** (1 / 3))
    PETSc.Sys.Print(f"a = {a.round(4)}: {ratio:.5f}")
    if cells:
        return ratio

    # A change of aₖ moves each point x of the surface by x cos 2kθ.
    displacements = [lambda x, k=k: modes(x)[k] * x for k in range(len(ORDERS))]
    slopes = -result.solution((1, 0, 0)).force_derivative("body", displacements)[:, 0]
    return ratio, ratio * (slopes / drag - weights * radii**3 @ waves / 2 / volume)


best = minimize(
    relative_drag,
    np.zeros(len(ORDERS)),
    jac=True,
    method="L-BFGS-B",
    bounds=[(-0.5, 0.5)] * len(ORDERS),
    options={"ftol": 2e-4, "gtol": 2e-3},
).x
checked = relative_drag(best, cells=48)
PETSc.Sys.Print(f"on a finer grid, {checked:.5f} of the sphere's drag")

angles = np.linspace(0, 2 * np.pi, 400)
volume = weights @ np.exp(3 * waves @ best) / 2
radii = np.exp(np.cos(2 * np.outer(angles, ORDERS)) @ best) / volume ** (1 / 3)
figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
axes.fill(radii * np.cos(angles), radii * np.sin(angles), label=f"drag {checked:.4f}")
axes.plot(np.cos(angles), np.sin(angles), "k--", label="sphere, drag 1")
axes.set(aspect="equal", xlabel="along the flow")
axes.legend()
save(figure, "least_drag")
