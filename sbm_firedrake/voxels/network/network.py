"""Join the pieces of a network, and find the flow through any box of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from ...files.volume import Window, shape_of
from ...geometry.points import Array
from ...runtime.presets import Options
from ..solvers.presets import AMG_WITH_CONTRAST
from .linear import serial_ksp, solved
from .piece import Bins, Piece

#: The bytes of a node at the peak of a solve, and in its piece.
NODE, STORED = 650, 75
#: A solve ends once a correction lowers the dissipation by less than this share.
TOLERANCE = 1e-4
DARCY: Options = {
    **AMG_WITH_CONTRAST,
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_rtol": 1e-3,
    "ksp_max_it": 1000,
    "pc_mg_cycle_type": "v",
    # All links in a long row are weak. With one threshold, the coarse levels would stay large.
    "pc_gamg_threshold_scale": 0.1,
}


class Flow(NamedTuple):
    permeability: float
    pores: int  # the pore voxels that are joined to both ends
    nodes: Array  # those that are, counted through the pieces in turn
    shares: Array  # theirs of the dissipation

    def pattern(self, count: int) -> Array:
        """The shares of all of the nodes."""
        return np.bincount(self.nodes, self.shares, count).astype(np.float32)


class Network:
    """Each piece's conductances are multiplied by its scale. Links that leave them all are lost."""

    def __init__(self, pieces: Sequence[Piece], scales: Sequence[float], bins: Bins) -> None:
        self._bins = bins
        self._order = order = np.argsort(names := np.concatenate([each.names for each in pieces]))
        names = names[order]
        self._voxels = np.array(np.unravel_index(names, bins.whole), dtype=np.int32)
        self._pores = np.concatenate([each.pores for each in pieces])[order]
        scale = np.repeat(scales, [len(each.names) for each in pieces])[order]
        self._ends = np.hstack([each.ends for each in pieces])[:, order] * scale
        pairs, values = [], []
        for each in pieces:
            nodes = names.searchsorted(each.links).clip(0, len(names) - 1).astype(np.int32)
            is_kept = names[nodes[1]] == each.links[1]
            pairs.append(nodes[:, is_kept])
            values.append(each.conductances[is_kept] * 2 / (1 / scale[pairs[-1]]).sum(axis=0))
        self._links = coo_array((np.hstack(values), np.hstack(pairs)), (len(names),) * 2).tocsr()

    def flow(self, window: Window) -> Flow:
        """With sealed sides, and a pressure on each end. The box must consist of whole bins."""
        size, axis = self._bins.size, self._bins.axis
        layers = np.array([window[0].start, window[0].stop], dtype=np.int32)
        nodes = np.arange(*self._voxels[0].searchsorted(layers))
        for voxels, part in zip(self._voxels[1:], window[1:], strict=True):
            nodes = nodes[(part.start <= voxels[nodes]) & (voxels[nodes] < part.stop)]
        last = np.array([[window[axis].start], [window[axis].stop - 1]]) // size
        ends = self._ends[:, nodes] * (self._voxels[axis, nodes] // size == last)
        links = self._links[nodes][:, nodes]
        _, clusters = connected_components(links, directed=False)
        crosses = np.isin(clusters, np.intersect1d(*(clusters[end > 0] for end in ends)))
        if not crosses.any():
            return Flow(0.0, 0, nodes[:0], np.zeros(0))
        nodes, ends, links = nodes[crosses], ends[:, crosses], links[crosses][:, crosses]
        powers, lengths = _dissipation(links, ends), self._bins.sides * shape_of(window)
        permeability = float(powers.sum() * lengths[axis] ** 2 / lengths.prod())
        pores = int(self._pores[nodes].sum())
        return Flow(permeability, pores, self._order[nodes], powers / powers.sum())


def _dissipation(links: csr_array, ends: Array) -> Array:
    """For each node, with its links upwards, when the lower end has pressure 1 and the upper 0."""
    diagonal = links.sum(axis=0) + links.sum(axis=1) + ends.sum(axis=0)
    matrix = csr_array(diags_array(diagonal) - links - links.T)
    matrix.data /= diagonal.min()  # or PETSc would take a tight phase for a zero pivot
    matrix.sort_indices()
    ksp, pairs = serial_ksp(matrix, "network_", DARCY), links.tocoo(copy=False)
    pressure, power, before = np.zeros(len(diagonal)), ends[0], np.inf
    # Behind a tight seal the dissipation is far less than the load suggests, so one solve is short.
    while before - power.sum() > TOLERANCE * power.sum():
        flows = pairs.data * (pressure[pairs.row] - pressure[pairs.col])
        inflow = np.bincount(pairs.col, flows, len(power)) - np.bincount(
            pairs.row, flows, len(power)
        )
        inflow = inflow + ends[0] * (1 - pressure) - ends[1] * pressure
        pressure += solved(ksp, inflow / diagonal.min())
        drops, before = pressure[pairs.row] - pressure[pairs.col], power.sum()
        power = np.bincount(pairs.row, pairs.data * drops**2, len(power))
        power = power + ends[0] * (1 - pressure) ** 2 + ends[1] * pressure**2
    return power
