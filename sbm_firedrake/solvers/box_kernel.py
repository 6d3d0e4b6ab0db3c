"""The loop over the cells for `boxes`, compiled by Numba."""

import numba
import numpy as np

from ..geometry.points import Array

#: So many cells pass through one dense product, which then stays in the cache.
BATCH = 32


@numba.njit(cache=True, fastmath=True)
def add_cells(nodes: Array, tables: Array, weights: Array, x: Array, y: Array) -> None:
    """Add each cell's weighted products with the three components of x to y."""
    size = nodes.shape[1]
    source, target = x.reshape(-1, 3), y.reshape(-1, 3)
    values, results = np.zeros((size, BATCH * 3)), np.empty((size, BATCH * 3))
    for first in range(0, len(nodes), BATCH):
        batch = nodes[first : first + BATCH]
        for cell in range(len(batch)):
            for i in range(size):
                node = batch[cell, i]
                for k in range(3):
                    values[i, 3 * cell + k] = source[node, k]
        for term in range(len(tables)):
            np.dot(tables[term], values, results)
            for cell in range(len(batch)):
                weight = weights[first + cell, term]
                for i in range(size):
                    node = batch[cell, i]
                    for k in range(3):
                        target[node, k] += weight * results[i, 3 * cell + k]
