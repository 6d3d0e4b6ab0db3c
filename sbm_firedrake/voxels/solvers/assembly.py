"""A symmetric matrix on the nodes, of which each rank keeps the lower half of its own cells' part.

That is a quarter of the memory which PETSc's matrix and a copy of it would take.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from ..grid.box import batches
from ..grid.cells import Cells
from ..grid.lanes import Sized, compiled


class Nodes(NamedTuple):
    """Those of one rank. The `owned` come first."""

    vertices: Array
    owned: int
    ghosts: Array  # the global numbers of the rest

    @classmethod
    def of(cls, cells: Cells) -> "Nodes":
        return cls(cells.vertices, cells.owned, cells.numbers[cells.owned :].copy())

    def first(self, comm: Any) -> int:
        """The global number of the first."""
        return comm.exscan(self.owned) or 0


@PETSc.Log.EventDecorator("SBMPoreAssembly")
def lower_half(cells: Cells, blocks: Callable[[slice], Array], couples: Array) -> Any:
    """The lower triangular H, on the owned nodes and the ghosts, for which the sum is H + Hᵀ.

    `couples[a, b]` says whether a cell's block can have an entry there.
    """
    count, corners = len(cells.vertices), (0,) * len(couples)
    columns = np.empty(len(cells) * couples.sum() // 2 + count + 1, np.uint32)
    starts = _pattern(cells.nodes, count, couples, columns)
    columns.resize(starts[-1], refcheck=False)
    values, scratch = np.zeros(len(columns)), np.zeros(count)
    for batch in batches(len(cells), 2**12):
        _add(starts, columns, values, cells.nodes[batch], blocks(batch), scratch, corners)
    values[starts[1:] - 1] /= 2
    return csr_array((values, columns.view(np.int32), starts.view(np.int32)), (count, count))


def folded(square: Any) -> Any:
    """The lower triangular H for which H + Hᵀ is `square` plus its transpose."""
    half = (square + square.T).tocsr()
    rows = np.repeat(np.arange(half.shape[0], dtype=np.int32), np.diff(half.indptr))
    half.data *= (1 + np.sign(rows - half.indices)) / 2
    half.eliminate_zeros()
    return half


def owned_rows(half: Any, nodes: Nodes, comm: Any) -> tuple[Any, Array, Array, Array]:
    """Send the ghosts' rows to their owners.

    That gives H among the owned nodes; and the row, the global column and the value of each entry
    that joins one to another rank's.
    """
    owned, firsts = nodes.owned, np.cumsum([0, *comm.allgather(nodes.owned)])
    first, sent = firsts[comm.rank], half[owned:].tocoo()
    ends = np.append(first + np.arange(owned), nodes.ghosts)[[owned + sent.row, sent.col]]
    ends, values = np.hstack([ends, ends[::-1]]), np.tile(sent.data, 2)
    owners = firsts.searchsorted(ends[0], "right") - 1
    parcels = comm.alltoall([(ends[:, owners == i], values[owners == i]) for i in range(comm.size)])
    ends, values = (np.hstack(part) for part in zip(*parcels, strict=True))
    rows, columns = ends - first
    is_own, stop = (columns >= 0) & (columns < owned), half.indptr[owned]
    own = csr_array((half.data[:stop], half.indices[:stop], half.indptr[: owned + 1]), (owned,) * 2)
    if is_own.any():
        places = rows[is_own].astype(np.int32), columns[is_own].astype(np.int32)
        own += folded(csr_array((values[is_own] / 2, places), own.shape))
    return own, rows[~is_own], ends[1, ~is_own], values[~is_own]


@compiled
def _pattern(nodes: Array, count: int, couples: Array, columns: Array) -> Array:
    """The starts. A node's `columns` are the earlier nodes that it is coupled to, and itself."""
    corners = len(couples)
    bounds = np.zeros(count + 2, np.int64)
    for node in nodes.ravel():
        bounds[node + 2] += 1
    bounds, around = bounds.cumsum(), np.empty(nodes.size, np.uint32)
    for place, node in enumerate(nodes.ravel()):
        around[bounds[node + 1]] = place
        bounds[node + 1] += 1
    starts, seen = np.zeros(count + 1, np.uint32), np.full(count, -1, np.int32)
    end = np.uint64(0)
    for row in range(count):
        for place in around[bounds[row] : bounds[row + 1]]:
            cell, a = divmod(place, np.uint32(corners))
            for b in range(corners):
                column = columns[end] = nodes[cell, b]
                is_new = couples[a, b] & (column < row) & (seen[column] != row)
                seen[column] = row if couples[a, b] else seen[column]
                end += np.uint64(is_new)
        columns[end] = row
        starts[row + 1] = end = end + np.uint64(1)
    return starts


@compiled
def _add(
    starts: Array,
    columns: Array,
    values: Array,
    nodes: Array,
    blocks: Array,
    by_node: Array,
    corners: Sized,
) -> None:
    """`by_node` is zero, and holds one row of a block at a time, which saves all searching."""
    for cell in range(len(nodes)):
        for a in range(len(corners)):
            for b in range(len(corners)):
                by_node[nodes[cell, b]] += blocks[cell, a, b]
            for entry in range(starts[nodes[cell, a]], starts[nodes[cell, a] + 1]):
                values[entry] += by_node[columns[entry]]
            for b in range(len(corners)):
                by_node[nodes[cell, b]] = 0
