"""The resistance of a thin film of fluid of unit viscosity, by Reynolds's equation.

One surface is at rest. The other has a velocity W along the normal n and U across it, and tilts at
the rate τ = n × ω. If they are h₁ and h₂ from the plane between them, and h = h₁ + h₂,

    div(h³ ∇p / 12) = W + τ·x + U·∇(h₁ − h₂) / 2,

and the power that is spent is ∫ |U|² / h + h³ |∇p|² / 12. The film is round, so p is even in x for
W and odd for the others, and the equation is one in the distance r from the axis.
"""

import numpy as np
from scipy.linalg import solveh_banded

from ..domain.opened import Slot
from ..geometry.points import Array, rigid_velocities

#: The number of rings that a film is cut into.
RINGS = 300


def missed_resistance(slot: Slot) -> Array:
    """That of the true film less that of the slot, for the relative motion (U + Wn, ω)."""
    pair, dimension = slot.pair, len(slot.pair.normal)
    gap, radius = max(pair.gap, pair.least_gap), 1 / np.sum(1 / np.array(pair.radii))
    inner, outer = np.sqrt(2 * radius * np.array([gap, slot.width])) * (0.02, 30)
    edges = np.append(0, np.geomspace(inner, outer, RINGS))
    true = gap + edges**2 / (2 * radius)
    skew = slot.shares[0] - slot.shares[1]
    squeezing, sliding, coupling, tilting, twisting = np.subtract(
        *(_film(edges, h, skew, dimension) for h in (true, np.maximum(true, slot.width)))
    )
    along, tilt = np.outer(pair.normal, pair.normal), -rigid_velocities(pair.normal)[:, dimension:]
    moving = squeezing * along + sliding * (np.eye(dimension) - along)
    turning = twisting * np.eye(tilt.shape[1]) + (tilting - twisting) * tilt.T @ tilt
    return np.block([[moving, coupling * tilt], [coupling * tilt.T, turning]])


def _film(edges: Array, heights: Array, skew: float, dimension: int) -> Array:
    """The factors of W², U², 2U·τ, τ² and (ω·n)² in the power, if h₁ − h₂ = `skew` h."""
    r, h, widths = _means(edges), _means(heights), np.diff(edges)
    areas = 2 * widths * (np.pi * r if dimension == 3 else 1)
    conductances = areas * h**3 / 12
    links, ones = conductances / widths**2, np.ones((1, len(r)))
    squeezing = _pressure_power(links, 0 * links, areas * ones, first=0)

    # In 3D the odd pressure goes as cos θ, whose square has the mean 1/2.
    sources = areas * np.array([skew * np.diff(heights) / widths / 2, r])
    around = (dimension - 2) * conductances / r**2
    odd = _pressure_power(links, around, sources, first=1) / (dimension - 1)
    shear = areas / h
    return np.array([squeezing[0, 0], odd[0, 0] + shear.sum(), odd[0, 1], odd[1, 1], shear @ r**2])


def _pressure_power(links: Array, around: Array, sources: Array, first: int) -> Array:
    """For each two rows of `sources`. The pressure is zero before the `first` edge and at the
    last. `links` are the rings' conductances outwards, and `around` those in the angle."""
    diagonal = _at_edges(2 * links + around)[first:-1]
    loads = _at_edges(sources)[:, first:-1]
    return loads @ solveh_banded(np.array([diagonal, -links[first:]]), loads.T, lower=True)


def _means(values: Array) -> Array:
    return (values[..., 1:] + values[..., :-1]) / 2


def _at_edges(amounts: Array) -> Array:
    """Half of each ring's amount goes to each of its edges."""
    return _means(np.insert(amounts, [0, amounts.shape[-1]], 0, axis=-1))
