"""Refuse a solve that would not fit in memory, before it starts."""

#: Below this an estimate of multigrid's needs is too rough to refuse a solve for.
SMALL = 64 * 2**20
#: The share of the matrices' memory that is left, in effect, where products go cell by cell.
ON_BOXES = 0.29


def multigrid_bytes(
    unknowns: float, dimension: int, entries: float, stokes: bool = True, band: float = 0
) -> float:
    """The memory to assemble, set up multigrid and iterate, with these `entries` in a row.

    `band` is the share of the cells that touch the surrogate boundary. The constants are fitted to
    Q2/Q1 runs of about 30 iterations, and err low.
    """
    return unknowns * ((1000 if stokes else 400) + 11.5 * entries + 400 * dimension * band)


def row_entries(dimension: int, degree: int, simplex: bool = False) -> float:
    """The mean number of entries in a row of a scalar matrix."""
    return (degree + 2) ** dimension * (0.67 ** (dimension - 1) if simplex else 1)


def mesh_bytes(cells: int, dimension: int) -> float:
    """The memory of a background mesh of quadrilaterals or hexahedra, and of a domain on it."""
    return cells * (1400 if dimension == 2 else 3800)


def longest_restart(unknowns: int, available: float, needed: float = 0) -> int:
    """How many steps of FGMRES, at two vectors each, fit in a third of the memory.

    They must also fit beside what is `needed` for a solve of 30 steps.
    """
    step = 16 * unknowns
    return max(int(min(available / 3 / step, 30 + (available - needed) / step)), 30)
