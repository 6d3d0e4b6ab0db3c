"""Whether the active cells join up across the mesh."""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.linalg import lsqr

from ..bridge.sampling import cell_values
from . import cells
from .components import components
from .surrogate import SurrogateDomain


def has_path(domain: SurrogateDomain, axis: int) -> bool:
    """Whether fluid can go round a periodic axis, or from one end of another to the other."""
    mesh, (lower, upper, periodic) = domain.mesh, domain.region
    comm, noise = mesh.comm, 1e-9 * (upper - lower)[axis]
    heights = cell_values(mesh.coordinates)[..., axis]
    at_top = heights > upper[axis] - noise
    top = np.asarray(at_top.any(axis=1))
    if not periodic[axis]:
        pieces, _ = components(mesh, 0)
        ends = top, (heights < lower[axis] + noise).any(axis=1)
        first, second = (set().union(*comm.allgather(set(pieces[end].tolist()))) for end in ends)
        return not first.isdisjoint(second)

    # Cut the top layer of cells from the rest. Their pieces meet at vertices, on or off the seam.
    vertices = cells.entities(mesh, 0)[: len(top)]
    (layer, layers), (rest, rests) = components(mesh, 0, top), components(mesh, 0, ~top)
    labels = []
    for values in (layer[:, None], rest[:, None], at_top.astype(int)):
        label = cells.point_array(mesh, -1)
        np.maximum.at(label, vertices, np.broadcast_to(values, vertices.shape))
        labels.append(cells.agree(mesh, label, MPI.MAX))
    links = np.column_stack(labels)[(labels[0] >= 0) & (labels[1] >= 0)]
    links = np.unique(np.concatenate(comm.allgather(np.unique(links, axis=0))), axis=0)
    if not len(links):
        return False
    # With no way round, each piece lies a whole number of periods up, and the seam steps by one.
    rows, columns = np.tile(np.arange(len(links)), 2), np.append(links[:, 0], layers + links[:, 1])
    steps = coo_array(
        (np.repeat([-1.0, 1.0], len(links)), (rows, columns)), (len(links), layers + rests)
    )
    residual = lsqr(steps, links[:, 2], atol=1e-12, btol=1e-12, iter_lim=100 * len(links))[3]
    return bool(residual > 1e-6)
