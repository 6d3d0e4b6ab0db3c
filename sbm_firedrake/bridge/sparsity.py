"""The pattern of a matrix, as the product of two incidence matrices.

PyOP2 enters each cell's entries into a hash table to count them, and again into the matrix. That
takes several times as long as assembling it.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from .sampling import Array


def preallocate(
    matrix: PETSc.Mat, rows: Array, columns: Array, height: int = 1, width: int = 1
) -> None:
    """Give the matrix zeros wherever an entity joins one of its `rows` to one of its `columns`.

    Both are global nodes (entity, node), with `height` and `width` unknowns each. Negative rows are
    left out.
    """
    comm, starts = matrix.comm.tompi4py(), matrix.getOwnershipRanges() // height
    rows, columns = _for_owners(comm, starts, rows, columns)
    distinct, columns = np.unique(columns, return_inverse=True)
    first, last = starts[comm.rank : comm.rank + 2]
    has_row, has_column = _incidence(rows - first, last - first), _incidence(columns, len(distinct))
    # A product's indices are not sorted, but transposing it sorts them.
    pattern = (has_column.T.tocsr() @ has_row).T.tocsr()
    if height > 1:
        pattern = pattern[np.repeat(np.arange(last - first), height)]
    unknowns = width * distinct[:, None] + np.arange(width, dtype=distinct.dtype)
    csr = width * pattern.indptr.astype(PETSc.IntType), unknowns[pattern.indices].ravel()

    options = PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR
    for option in options:
        matrix.setOption(option, False)
    matrix.setPreallocationCSR(csr)
    for option in (*options, PETSc.Mat.Option.KEEP_NONZERO_PATTERN):
        matrix.setOption(option, True)


def global_nodes(space: Any, integral_type: str, chosen: Array | None = None) -> Array:
    """Those (entity, node) of the cells or the facets that this rank owns, or of those `chosen`."""
    nodes = space.topological.entity_node_map(space.mesh().topology, integral_type, None, None)
    local = nodes.values if chosen is None else nodes.values[chosen]
    return space.dof_dset.scalar_lgmap.indices[local]


def _for_owners(comm: Any, starts: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Send each entity to the ranks that own any of its rows."""
    if comm.size == 1:
        return rows, columns
    owners = np.searchsorted(starts, rows, side="right") - 1
    parts = [(rows[:0], columns[:0])] * comm.size
    for rank in np.flatnonzero(np.bincount(owners[owners >= 0])):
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
