"""How strong the convection is, for the flow as a whole and for its cells."""

import numpy as np

from ..bridge.sampling import cell_values
from ..geometry.points import format_point
from ..runtime.errors import ResolutionWarning, warn
from .flow import Flow

#: The highest Reynolds numbers of the velocity's change across a cell, and across the gap, over k².
#: Beyond them, layers go unresolved.
IN_CELLS, IN_GAP = 6, 1


def reynolds_number(flow: Flow, density: float) -> float:
    """Of the highest speed and the mesh's shortest side."""
    lower, upper, _ = flow.model.domain.region
    speeds = np.linalg.norm(cell_values(flow.velocity), axis=2).max(axis=1)
    here = (speeds / flow.model.cell_viscosities).max(initial=0)
    return density * max(flow.velocity.comm.allgather(here)) * (upper - lower).min()


def check_cells(flow: Flow, density: float, limit: float = 1, prefix: str = "") -> float:
    """By what factor the cells are too coarse for the convection. Warn if it is over the `limit`.

    A uniform stream needs no cells at all. So the measure is the change of the velocity across a
    cell, which compares the cell with the thickness of a viscous layer there.
    """
    domain, facets = flow.model.domain, flow.model.facets
    scales = (
        density / flow.model.cell_viscosities / flow.degree**2 * np.ones(domain.mesh.cell_set.size)
    )
    changes = np.linalg.norm(np.ptp(cell_values(flow.velocity), axis=1), axis=1)
    sizes = domain.edge_lengths.min(axis=0)
    excess = scales * changes * sizes / IN_CELLS
    across = np.linalg.norm(flow.fill.end - flow.fill.terms[0], axis=2) * np.linalg.norm(
        facets.d, axis=2
    )
    cells = facets.cells.cells
    np.maximum.at(excess, cells, scales[cells] * across.max(axis=1) / IN_GAP)

    rows = np.column_stack([excess, sizes, cell_values(domain.mesh.coordinates).mean(axis=1)])
    worst, size, *place = max(
        sum(facets.comm.allgather(rows[np.argsort(excess)[-1:]].tolist()), [])
    )
    if worst > limit:
        warn(
            f"{prefix}The cells are too coarse for the convection near "
            f"{format_point(np.array(place))}, by a factor of {worst:.2g} in their Reynolds "
            "number. The flow may wiggle, and forces may be wrong. Use cells of size "
            f"{size / (1.2 * worst):.2g} there.",
            ResolutionWarning,
        )
    return worst
