"""An estimate of the error that is left in the corrected functional of two flows.

That error is a product of the two flows' own errors. Each term here is such a product, of fields
that show one source of error. The weights were fitted to flows with known answers.
"""

import numpy as np

from ..geometry.points import Array, unit
from .flow import Flow
from .lubrication import missed_in_films

DIVERGENCE, MISMATCH, TRUNCATION, EDGE, CORNER, SURFACE, PASSAGE = 1.2, 2.5, 0.06, 1.5, 1, 1, 0.5
#: The products keep their signs, so that an entry which is small by symmetry has a small error.
#: They can also cancel by chance, so this multiple of their root sum of squares is added,
#: and this share of the geometric mean of the two flows' own errors.
SCATTER, SHARED = 2, 0.05
#: Those of `missed_in_films`, and those of the two terms that convection adds.
FILMS, CONVECTED, SQUARED = (1.5, 1.5, 1.5, 2, 1.5), 0.15, 0.2


def estimated_errors(flows: list[Flow], mismatches: Array, viscosity: Array) -> Array:
    """For each pair. `mismatches` are ∇ũ − G̃ times the volumes, for each flow, in the gap."""
    model = flows[0].model
    in_cells, on_facets = _in_cells(flows), _on_facets(flows, mismatches, viscosity.mean(axis=0))
    comm, parts = model.domain.mesh.comm, (in_cells, on_facets)
    sums = sum(np.abs(comm.allreduce(part.sum(axis=0))) for part in parts)
    scatter = np.sqrt(comm.allreduce(sum((part**2).sum(axis=0) for part in parts)))
    own = np.sqrt(np.diag(sums))
    total = sums + SCATTER * scatter + SHARED * np.outer(own, own)
    if model.density:
        total += comm.allreduce(_of_convection(flows, np.concatenate(parts)))
    return total + np.tensordot(FILMS, missed_in_films(flows), 1)


def _of_convection(flows: list[Flow], products: Array) -> Array:
    """ρ(u·∇e)·ε and ρ(e·∇e)·z, where the first flow u has the error e, and a dual z has ε.

    Each is a viscous product times a cell's Reynolds number. Neither keeps the product's sign.
    """
    model, cells = flows[0].model, flows[0].model.cells
    speeds = np.array([np.linalg.norm(cells.values(f.velocity), axis=2).max(axis=1) for f in flows])
    lengths = model.domain.edge_lengths.min(axis=0) / model.degree
    reynolds = model.density * speeds * lengths / model.cell_viscosities
    reynolds = np.hstack([reynolds, reynolds[:, model.facets.cells.cells]])
    errors = np.sqrt(np.abs(np.einsum("paa->ap", products)))
    return CONVECTED * (reynolds[0] * errors) @ errors.T + SQUARED * reynolds @ errors[0] ** 2


def _in_cells(flows: list[Flow]) -> Array:
    """The divergence would be zero but for the error of the cells, and of the solver."""
    model, cells = flows[0].model, flows[0].model.cells
    leaks = np.array(
        [np.einsum("cnii->cn", cells.gradient(cells.values(f.velocity))) for f in flows]
    )
    weights = model.cell_viscosities * cells.volumes / leaks.shape[2]
    return DIVERGENCE * _products(leaks, weights[:, None])


def _on_facets(flows: list[Flow], mismatches: Array, viscosity: Array) -> Array:
    facets = flows[0].model.facets
    h = facets.gap.domain.edge_lengths.min(axis=0)[facets.cells.cells, None]
    flat, true = (np.linalg.norm(areas, axis=2) for areas in (facets.flat_areas, facets.areas))
    # How far the true boundary turns along each facet: 1 for a right angle, and 2 for a half turn.
    directions = unit(facets.d)
    turns = 1 - (directions @ directions.swapaxes(1, 2)).min(axis=(1, 2))[:, None]
    strains = np.array(
        [[_strain(facets.at_points(term)) for term in f.fill.gradient_terms] for f in flows]
    )

    # The fill and the expansion disagree. The volumes are kept from zero, where both are singular.
    volumes = np.abs(facets.volumes) + 0.1 * h * flat / len(facets.depths)
    total = MISMATCH * sum(
        _products(mismatches[:, t], viscosity / volumes[t]) for t in range(len(volumes))
    )
    # The expansion's next term, if its terms fall geometrically.
    first, last = ((strains[:, m] ** 2).sum(axis=(2, 3, 4), keepdims=True) for m in (0, -1))
    ratios = np.divide(last, first + last, out=0 * last, where=last > 0)
    following = strains[:, -1] * ratios ** (0.5 / (strains.shape[1] - 1))
    in_gap = viscosity * np.abs(facets.volumes).sum(axis=0)
    total += TRUNCATION * _products(following, in_gap)
    # At a corner the flow is singular: the terms do not fall, and much of the gap's power is wrong.
    total += EDGE * _products(strains[:, -1], in_gap * np.minimum(turns / 0.3, 1) ** 2)
    total += CORNER * _products(strains[:, 0], in_gap * np.minimum(turns, 1) ** 2)
    # Hadamard's formula, for where x + d misses the boundary.
    total += SURFACE * _products(strains.sum(axis=1), viscosity * true * np.abs(facets.misses))
    if any(flow.load.has_force for flow in flows):
        forces = np.array([facets.at_depth(flow.load.force, 1) for flow in flows])
        ends = np.array([facets.at_points(flow.fill.end) for flow in flows])
        power = np.einsum("afqi,bfqi,fq->fab", forces, ends, true * np.abs(facets.misses))
        total += SURFACE * (power + power.swapaxes(1, 2))
    # A facet that spans a passage closes it. At most, an orifice of that width is lost.
    mouths = true * np.maximum(facets.misses, 0) * (turns > 1.2)
    if area := facets.comm.allreduce(mouths.sum()):
        pressures = np.array([facets.at_points(flow.fill.pressure_terms[0]) for flow in flows])
        means = facets.comm.allreduce((pressures * mouths).sum(axis=(1, 2), keepdims=True)) / area
        total += PASSAGE * _products(pressures - means, mouths / viscosity)
    return total


def _strain(gradient: Array) -> Array:
    """Scaled so that in a simple shear it is as large as the gradient."""
    return (gradient + gradient.swapaxes(-1, -2)) / np.sqrt(2)


def _products(fields: Array, weights: Array) -> Array:
    """Weighted products (place, flow, flow) of fields (flow, place, point, ...)."""
    weighted = fields * weights.reshape(weights.shape + (1,) * (fields.ndim - 3))
    shape = *fields.shape[:2], np.prod(fields.shape[2:], dtype=int)
    return weighted.reshape(shape).transpose(1, 0, 2) @ fields.reshape(shape).transpose(1, 2, 0)
