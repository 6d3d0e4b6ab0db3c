"""The connected pieces of a set of cells."""

from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..geometry.points import Array
from .cells import agree, entities, point_array


def components(mesh: Any, joined_at: int, chosen: Array | None = None) -> tuple[Array, int]:
    """Number the pieces, where cells are joined if they share an entity of dimension `joined_at`.

    Returns the piece of each owned cell, and the number of pieces on all ranks. Cells that are
    not `chosen` join nothing, and get -1.
    """
    comm, owned = mesh.comm, mesh.cell_set.size
    cells = np.arange(owned) if chosen is None else np.flatnonzero(chosen)
    points = entities(mesh, joined_at)[cells]
    size = mesh.topology_dm.getChart()[1]
    links = np.repeat(points[:, 0], points.shape[1]), points.ravel()
    graph = coo_array((np.ones(points.size, dtype=bool), links), shape=(size, size))
    _, of_point = connected_components(graph, directed=False)
    distinct, local = np.unique(of_point[points[:, 0]], return_inverse=True)

    # Give each local piece a number of its own, and spread the lowest across the ranks.
    numbers = np.arange(len(distinct)) + (comm.exscan(len(distinct)) or 0)
    while comm.size > 1:
        seen = point_array(mesh, np.iinfo(int).max)
        seen[points] = numbers[local, None]
        lowest = numbers.copy()
        np.minimum.at(lowest, local, agree(mesh, seen, MPI.MIN)[points].min(axis=1))
        if not comm.allreduce(int((lowest < numbers).sum())):
            break
        numbers = lowest
    everywhere = np.unique(np.concatenate(comm.allgather(np.unique(numbers))))
    pieces = np.full(owned, -1)
    pieces[cells] = np.searchsorted(everywhere, numbers)[local]
    return pieces, len(everywhere)


def sum_by_piece(comm: Any, pieces: Array, count: int, weights: Array | None = None) -> Array:
    """Sum the weights (or count the entries) of each piece, over all ranks."""
    return comm.allreduce(np.bincount(pieces, weights, minlength=count).astype(float))
