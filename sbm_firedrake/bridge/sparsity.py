"""The pattern of a matrix, as the product of two incidence matrices.

PyOP2 enters each cell's entries into a hash table to count them, and again into the matrix. That
takes several times as long as assembling it.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from .sampling import Array


def preallocate(matrix: PETSc.Mat, test: Any, trial: Any, integral_type: str) -> None:
    """Give the matrix zeros wherever such integrals couple two spaces that are not mixed."""
    rows, columns = (_global_nodes(space, integral_type) for space in (test, trial))
    starts = matrix.getOwnershipRanges() // test.block_size
    rows, columns = _for_owners(test.comm, starts, rows, columns)
    distinct, columns = np.unique(columns, return_inverse=True)
    first, last = starts[test.comm.rank : test.comm.rank + 2]
    has_row, has_column = _incidence(rows - first, last - first), _incidence(columns, len(distinct))
    # A product's indices are not sorted, but transposing it sorts them.
    pattern = (has_column.T.tocsr() @ has_row).T.tocsr()
    if test.block_size > 1:
        pattern = pattern[np.repeat(np.arange(last - first), test.block_size)]
    width = trial.block_size
    unknowns = width * distinct[:, None] + np.arange(width, dtype=distinct.dtype)
    csr = width * pattern.indptr.astype(PETSc.IntType), unknowns[pattern.indices].ravel()

    options = PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR
    for option in options:
        matrix.setOption(option, False)
    matrix.setPreallocationCSR(csr)
    for option in (*options, PETSc.Mat.Option.KEEP_NONZERO_PATTERN):
        matrix.setOption(option, True)


def _global_nodes(space: Any, integral_type: str) -> Array:
    """Those (entity, node) of the cells or the facets that this rank integrates over."""
    nodes = space.topological.entity_node_map(space.mesh().topology, integral_type, None, None)
    return space.dof_dset.scalar_lgmap.indices[nodes.values]


def _for_owners(comm: Any, starts: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Send each entity to the ranks that own any of its rows."""
    if comm.size == 1:
        return rows, columns
    owners = np.searchsorted(starts, rows, side="right") - 1
    parts = [(rows[:0], columns[:0])] * comm.size
    for rank in np.flatnonzero(np.bincount(owners.ravel())):
        chosen = (owners == rank).any(axis=1)
        parts[rank] = rows[chosen], columns[chosen]
    rows, columns = map(np.concatenate, zip(*comm.alltoall(parts), strict=True))
    return rows, columns


def _incidence(nodes: Array, count: int) -> csr_array:
    """Whether each entity has each of the nodes from 0 to `count`. Others are left out."""
    kept = (nodes >= 0) & (nodes < count)
    starts = np.append(0, kept.sum(axis=1).cumsum())
    csr = np.ones(starts[-1], dtype=bool), *(a.astype(PETSc.IntType) for a in (nodes[kept], starts))
    return csr_array(csr, shape=(len(nodes), count))
