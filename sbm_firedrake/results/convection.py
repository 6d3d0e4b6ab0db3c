"""How strong the convection is, for the flow as a whole and for its cells."""

import numpy as np

from ..errors import ResolutionWarning, warn
from ..geometry.points import format_point
from ..sampling import cell_values
from .flow import Flow

#: Above this Reynolds number of the velocity's change from node to node, layers go unresolved.
COARSE = 5


def reynolds_number(flow: Flow, density: float) -> float:
    """Of the highest speed and the mesh's shortest side."""
    lower, upper, _ = flow.model.domain.region
    speeds = np.linalg.norm(cell_values(flow.velocity), axis=2).max(axis=1)
    here = (speeds / flow.model.cell_viscosities).max(initial=0)
    return density * max(flow.velocity.comm.allgather(here)) * (upper - lower).min()


def check_cells(flow: Flow, density: float) -> bool:
    """Warn, and return False, if the cells are too coarse for the convection.

    A uniform stream needs no cells at all. So the measure is the change of the velocity across a
    cell, which compares the cell with the thickness of a viscous layer there.
    """
    domain = flow.model.domain
    changes = np.linalg.norm(np.ptp(cell_values(flow.velocity), axis=1), axis=1)
    sizes = domain.edge_lengths.min(axis=0)
    numbers = density * changes * sizes / flow.model.cell_viscosities / flow.degree**2
    rows = np.column_stack([numbers, sizes, cell_values(domain.mesh.coordinates).mean(axis=1)])
    worst = rows[np.argsort(numbers)[-1:]].tolist()
    number, size, *place = max(sum(domain.mesh.comm.allgather(worst), []))
    if number <= COARSE:
        return True
    warn(
        f"The cells are too coarse for the convection near {format_point(np.array(place))}: their "
        f"Reynolds number is {number:.3g}, and should be under {COARSE}. The flow may wiggle, and "
        f"forces may be wrong. Use cells of size {size * COARSE / number:.2g} there.",
        ResolutionWarning,
    )
    return False
