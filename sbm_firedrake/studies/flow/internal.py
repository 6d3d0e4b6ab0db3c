"""The flow through a part, on grids that get finer until they resolve it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry.points import Array
from ...runtime.checks import positive_number, whole_number
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.petsc import PETSc
from ...runtime.settings import UserOptions
from ...voxels.samples.part import Part
from ...voxels.samples.tubes import Closed, Tubed
from ...voxels.solvers.stokes import TOLERANCE
from .grids import LEAST_STEP, Grids
from .network import Network, PortValues
from .on_grid import Job, OnGrid, Values
from .result import InternalFlow, WallShear

#: The length of the tube at each port, in its radii.
REACH = 1.0
#: An estimate above this share gets a finer grid by default, if that has under AFFORDABLE nodes.
ROUGH, AFFORDABLE = 0.03, 400_000
#: One above this share gets a warning.
DOUBTFUL = 0.1


def internal_flow(
    part: Part,
    *,
    pressures: PortValues = None,
    rates: PortValues = None,
    resistances: PortValues = None,
    viscosity: float = 1.0,
    cells: int | None = None,
    tolerance: float | None = None,
    solver: str | None = None,
    options: UserOptions = None,
    max_unknowns: int = 20_000_000,
    progress: Callable[[str], None] = lambda message: None,
    comm: Any = None,
) -> InternalFlow:
    """The steady flow through a part, as if each port led into a long, straight tube.

    Parameters
    ----------
    part
        The fluid's surface, and its ports.
    pressures, rates, resistances
        Each is a dict by the names of ports. A rate goes in. A resistance lies between its port
        and pressure zero. A port with none has pressure zero. With none at all, the first port
        has pressure one.
    viscosity
        The dynamic viscosity.
    cells
        That many cells along the part's longest side. By default the grid follows the passages
        that resist the flow most.
    tolerance
        The grid is refined until `relative_error` is no larger, or a warning says why it is not.
    solver, options
        As for the permeability of a `PoreSpace`.
    max_unknowns
        No grid has more.
    progress
        Is called with a line of text at each stage.
    comm
        The ranks that share the cells. By default, all.
    """
    if not isinstance(part, Part):
        raise InputError(f"The part is of type {type(part).__name__}. Give Part(surface).")
    if tolerance is not None and (tolerance := positive_number(tolerance, "tolerance")) >= 1:
        raise InputError(f"The tolerance is {tolerance:g}. Give a share of the flow, as in 0.01.")
    comm = comm or PETSc.COMM_WORLD.tompi4py()
    network = Network(part, pressures, rates, resistances)
    if network.is_default:
        progress(f"No port has a condition, so port {next(iter(part.ports))} has pressure 1")
    # The solver's error is squared in the power, but not in the pressures at the ports.
    solver_tolerance = min(TOLERANCE, (tolerance or 1) ** 2 / 10)
    viscosity = positive_number(viscosity, "viscosity")
    job = Job(network, viscosity, solver, options, solver_tolerance, progress)
    grids = Grids(part, REACH, 0, whole_number(max_unknowns, "limit on the unknowns"), comm)

    def on(spacing: float) -> OnGrid | None:
        grids.check(spacing)
        try:
            tubed = Tubed(part, spacing, REACH, comm)
        except Closed:
            progress(f"Cells of size {spacing:.3g} close a passage")
            return None
        progress(f"Solving on {len(tubed.whole.nodes):,} cells of size {spacing:.3g}")
        return job.on(tubed)

    if cells is None:
        other, result = _first_two(on, grids)
    else:
        other, result = _given(
            on, part.size.max() / whole_number(cells, "number of cells", least=2)
        )
    while True:
        errors = job.error(result, other)
        error = _relative(result.values, errors)
        progress(f"The error estimate is {100 * error:.2g}%")
        wanted = _wanted(grids, result, error, tolerance, is_fixed=cells is not None)
        if wanted > 0.9 * result.spacing and error <= (tolerance or np.inf):
            break
        spacing = grids.towards(result.spacing, wanted)
        if spacing is None or (finer := on(spacing)) is None:
            break
        other, result = result, finer
    if error > (tolerance or DOUBTFUL):
        _warn(error, tolerance, is_finest=result.spacing < 1.2 * grids.finest)
    return _result(part, job, result, errors)


def _first_two(on: Callable[[float], OnGrid | None], grids: Grids) -> tuple[OnGrid, OnGrid]:
    """The coarsest grid that joins the ports, and one that is on the way to the default."""
    spacing: float | None = max(grids.first, LEAST_STEP * grids.finest)
    results: list[OnGrid] = []
    while spacing is not None:
        if (result := on(spacing)) is None:
            spacing = grids.towards(spacing, spacing / 2)
            continue
        results.append(result)
        if len(results) == 2:
            return results[0], result
        spacing = grids.towards(spacing, grids.wanted(spacing, result.subgrid))
    raise InputError(
        f"The least cells that fit, of size {grids.finest:.3g}, are too large for the narrowest "
        "passage between the ports. Check that it is open. If it is, use more memory, or raise "
        "--max-unknowns."
    )


def _given(on: Callable[[float], OnGrid | None], spacing: float) -> tuple[OnGrid, OnGrid]:
    """A grid for the estimate, and the user's."""
    result = on(spacing)
    if result is None or (other := on(1.6 * spacing) or on(spacing / 1.6)) is None:
        raise InputError(
            f"Cells of size {spacing:.3g} close a passage between the ports. Give more along the "
            "part's longest side, or leave out --cells (or cells=)."
        )
    return other, result


def _wanted(
    grids: Grids, result: OnGrid, error: float, tolerance: float | None, is_fixed: bool
) -> float:
    """The size of cell that the result calls for."""
    if tolerance is not None:
        return result.spacing * (1 if error <= tolerance else (0.8 * tolerance / error) ** 0.5)
    if is_fixed:
        return result.spacing
    wanted = grids.wanted(result.spacing, result.subgrid)
    if error > ROUGH and grids.nodes(result.spacing / LEAST_STEP) < AFFORDABLE:
        return min(wanted, result.spacing / LEAST_STEP)
    return wanted


def _relative(values: Values, errors: Values) -> float:
    scales = np.ptp(values.pressures), np.abs(values.inflows).max()
    if not all(scales):
        return 0.0
    return float(max(errors.pressures.max() / scales[0], errors.inflows.max() / scales[1]))


def _warn(error: float, tolerance: float | None, is_finest: bool) -> None:
    above = (
        f"above the tolerance of {100 * tolerance:.2g}%" if tolerance else "so the grid is coarse"
    )
    if is_finest:
        advice = "No finer grid fits in memory, or within --max-unknowns."
    else:
        advice = "Give a tolerance, as in --tolerance 2%, or more --cells."
    warn(f"The error estimate is {100 * error:.2g}%, {above}. {advice}", ResolutionWarning)


def _result(part: Part, job: Job, result: OnGrid, errors: Values) -> InternalFlow:
    def named(values: Array) -> dict[str, float]:
        return dict(zip(part.ports, values.tolist(), strict=True))

    values, network = result.values, job.network
    return InternalFlow(
        part.ports,
        named(np.where(network.has_pressure, network.given, values.pressures + network.level)),
        named(np.where(network.has_rate, network.given, values.inflows)),
        named(errors.pressures),
        named(errors.inflows),
        values.conductance,
        errors.conductance,
        WallShear(*values.shear.tolist(), *errors.shear.tolist()),
        _relative(values, errors),
        None,
        len(result.fields.tubed.whole.nodes),
        float(result.spacing),
        result.fields,
    )
