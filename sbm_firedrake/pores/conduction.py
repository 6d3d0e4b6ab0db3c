"""Conduction through the fluid, between insulating grains."""

import numpy as np

from ..petsc import PETSc
from ..solvers.settings import Settings, UserOptions
from . import presets
from .convergence import unconverged
from .operators import Operators
from .schur import held_or_shifted


def conductivity(operators: Operators, axis: int, options: UserOptions) -> float:
    """The least mean of θ |e − ∇c|², for the unit vector e along the axis and c = 0 at the ends."""
    cells, element = operators.cells, operators.element
    settings = Settings(presets.CONDUCTION, options)
    ends = cells.on_sides(axis)
    with settings.inserted(cells.comm):
        matrix = held_or_shifted(operators.laplacian(cells.theta), operators, ends)
        potential, load = matrix.createVecs()
        load.array_w[:] = np.where(ends, 0, operators.vector(cells.theta, element.slopes[axis]))
        ksp = PETSc.KSP().create(cells.comm)
        ksp.setOperators(matrix)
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
    saved = (load.dot(potential) + residual.dot(potential)) / element.volume
    return (cells.comm.allreduce(cells.theta.sum(dtype=float)) - saved) / cells.grid.size
