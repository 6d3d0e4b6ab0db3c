"""The flow through a part, between its ports."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry.points import Array
from ...runtime.checks import positive_number, whole_number
from ...runtime.errors import InputError, warn
from ...runtime.petsc import PETSc
from ...runtime.settings import UserOptions
from ...voxels.samples.part import Part
from .network import Network, PortValues
from .on_grid import Job, OnGrid, Values
from .refinement import Refinement
from .result import InternalFlow, WallShear

#: The Reynolds number up to which the flow in a pipe stays laminar.
LAMINAR = 2000


def internal_flow(
    part: Part,
    *,
    pressures: PortValues = None,
    rates: PortValues = None,
    resistances: PortValues = None,
    viscosity: float = 1.0,
    density: float | None = None,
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
    density
        Without it, the flow is Stokes flow. With it, `ConvergenceError` is raised if no steady flow
        is found.
    cells
        That many cells along the part's longest side. By default the grid follows the passages
        that resist the flow most.
    tolerance
        The grid is refined until `relative_error` is no larger, or a warning says why it is not.
    solver, options
        As for the permeability of a `PoreSpace`. With a density, `options` go to PETSc's SNES.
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
    cells = None if cells is None else whole_number(cells, "number of cells", least=2)
    comm = comm or PETSc.COMM_WORLD.tompi4py()
    network = Network(part, pressures, rates, resistances)
    if network.is_default:
        progress(f"No port has a condition, so port {next(iter(part.ports))} has pressure 1")
    # The solver's error is squared in the power, but not in the pressures at the ports.
    solver_tolerance = min(tolerance or 1, 0.01) ** 2
    viscosity = positive_number(viscosity, "viscosity")
    density = None if density is None else positive_number(density, "density")
    job = Job(network, viscosity, density, solver, options, solver_tolerance, progress)
    spacing = cells and part.size.max() / cells
    limit = whole_number(max_unknowns, "limit on the unknowns")
    flow = _result(part, job, *Refinement(part, job, limit, comm).run(spacing, tolerance))
    if flow.reynolds and flow.reynolds > LAMINAR:
        warn(
            f"The Reynolds number at a port is {flow.reynolds:.0f}. This is the laminar flow, and "
            "the real one is likely to be turbulent."
        )
    return flow


def _result(part: Part, job: Job, result: OnGrid, errors: Values) -> InternalFlow:
    def named(values: Array) -> dict[str, float]:
        return dict(zip(part.ports, values.tolist(), strict=True))

    values, network = result.values, job.network
    perimeters = np.array([cap.perimeter for cap in part.caps])
    return InternalFlow(
        part.ports,
        named(np.where(network.has_pressure, network.given, values.pressures + network.level)),
        named(np.where(network.has_rate, network.given, values.inflows)),
        named(errors.pressures),
        named(errors.inflows),
        values.conductance,
        errors.conductance,
        WallShear(*values.shear.tolist(), *errors.shear.tolist()),
        errors.relative_to(values),
        job.density
        and job.density / job.viscosity * float((4 * np.abs(values.inflows) / perimeters).max()),
        len(result.fields.tubed.whole.nodes),
        float(result.spacing),
        result.fields,
    )
