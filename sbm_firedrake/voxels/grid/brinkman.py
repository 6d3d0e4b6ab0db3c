"""The weights of Brinkman's term, for cells that a porous phase fills or two lids enclose."""

from typing import NamedTuple

import numpy as np

from ...geometry.points import Array


class Brinkman(NamedTuple):
    """For each cell. `forms.weighted` uses them."""

    resolved: Array  # β
    viscosity: Array
    drag: Array


def brinkman(inverse: Array, tau: Array, size: float) -> tuple[Brinkman, Array]:
    """For the `inverse` of K in cells of this size: the weights, and what replaces Stokes's `tau`.

    They make flow along layers exact at the nodes, however thin the boundary layer √K is.
    """
    # Where the cell resolves the layer, keep the τ that was fitted to staircases.
    trust = 1 / (1 + 4 * size**2 * inverse)
    widths = np.sqrt(inverse * (trust * 12 * tau + (1 - trust) * size**2))
    widths = widths.clip(1e-9)  # of a cell, in boundary layers
    resolved, viscosity = np.tanh(widths / 2) / (widths / 2), widths / np.sinh(widths.clip(max=50))
    tau = np.divide(1 - resolved, inverse, out=tau.astype(float), where=widths > 1e-3)
    weights = (resolved, viscosity, resolved * inverse)
    return Brinkman(*(each.astype(np.float32) for each in weights)), tau.astype(np.float32)
