"""Conduction through the fluid, between insulating grains."""

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from ...runtime.settings import Settings, UserOptions
from ..grid.cells import Cells
from . import presets
from .convergence import unconverged
from .darcy import SHIFT, held_or_shifted
from .operators import Operators
from .shells import shell_matrix


def joule_heat(operators: Operators, field: Array, held: Array, options: UserOptions) -> float:
    """The least ∫ θ |e − ∇c|², for a uniform field e and c = 0 at the held nodes."""
    cells, element = operators.cells, operators.element
    settings = Settings(presets.CONDUCTION, options)
    theta = _weights(cells)
    is_singular = not cells.comm.allreduce(bool(held.any()))
    shift = SHIFT * is_singular * operators.vector(theta, element.stiffness.diagonal())

    def multiply(potential: Array, out: Array) -> None:
        out[:] = shift * potential
        operators.add_laplacian(theta, np.where(held, 0, potential), out)
        out[held] = potential[held]

    with settings.inserted(cells.comm):
        matrix = shell_matrix(multiply, cells.owned, cells.owned, cells.comm)
        sparser = held_or_shifted(operators.edge_laplacian(theta), held)
        potential, load = matrix.createVecs()
        load.array_w[:] = np.where(held, 0, operators.vector(theta, field @ element.slopes))
        ksp = PETSc.KSP().create(cells.comm)
        ksp.setOperators(matrix, sparser)
        ksp.setOptionsPrefix(settings.prefix)
        ksp.setFromOptions()
        ksp.solve(load, potential)
    settings.report_unread()
    residual = load.duplicate()
    matrix.mult(potential, residual)
    residual.aypx(-1, load)
    if ksp.reason < 0 or not residual.norm() <= 1e-2 * load.norm() + 1e-12:
        raise unconverged(ksp, ksp.its)
    ksp.destroy()
    matrix.destroy()
    sparser.destroy()
    saved = load.dot(potential) + residual.dot(potential)
    return cells.comm.allreduce(theta.sum(dtype=float)) * element.volume * (field @ field) - saved


def _weights(cells: Cells) -> Array:
    """θ, but with no gap where the surface turns sharply within one facet.

    ∫ d·n' would make a speck three times too small, and a thin tube nearly as much too narrow.
    """
    facets, axes = cells.facets, cells.facets.faces // 2
    gaps = facets.shifts[np.arange(len(axes)), :, axes].mean(axis=1) / cells.element.spacing[axes]
    gaps[facets.faces % 2 == 0] *= -1
    trust = np.clip((facets.flatness - 0.88) / (0.97 - 0.88), 0, 1)
    return (1 + np.bincount(facets.cells, trust * gaps, len(cells))).astype(np.float32)
