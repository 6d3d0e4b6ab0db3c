"""``sbm flow``"""

from argparse import ArgumentParser, Namespace
from typing import Any

import sbm_firedrake as sbm

from ..runtime.errors import InputError
from ..runtime.output import check_output
from . import quantities
from .console import Console
from .quantities import given
from .reports import row, times

SUMMARY = "The flow rates, pressures and wall shear in a vessel, a chip or a valve."

_CONDITIONS = {
    "pressure": "at a port, in Pa or as in 2=90mmHg (default: 0)",
    "rate": "into a port, in m^3/s or as in 1=60mL/min",
    "resistance": "from a port to pressure zero, in Pa s/m^3 or as in 2=5mmHg.s/mL",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="the fluid's surface, open or capped at its ports: STL, OBJ, PLY, VTP or STEP",
    )
    parser.add_argument(
        "--port",
        type=quantities.named_points,
        action="extend",
        metavar="NAME=X,Y,Z ...",
        help="the hole or flat face nearest to a point, in the file's units (default: the file's "
        "names, or its holes or caps as 1, 2, ... from the largest down)",
    )
    for kind, meaning in _CONDITIONS.items():
        parser.add_argument(
            f"--{kind}",
            type=quantities.named_values(kind),
            action="extend",
            metavar="NAME=VALUE ...",
            help=meaning,
        )
    parser.add_argument(
        "--viscosity",
        type=quantities.positive_measure("viscosity"),
        default=1.0,
        help="in Pa s, or as in 3.5cP (default: 1)",
    )
    parser.add_argument(
        "--density",
        type=quantities.positive_measure("density"),
        help="in kg/m^3, or as in 1.06g/mL (default: none, for Stokes flow)",
    )
    parser.add_argument(
        "--scale",
        type=quantities.scale,
        metavar="LENGTH",
        help="one unit of the file, as in mm, in or 1e-3 (default: 1 m, or a STEP file's own)",
    )
    parser.add_argument(
        "--cells",
        type=quantities.count,
        help="along the part's longest side (default: a grid that follows the narrow passages)",
    )
    parser.add_argument(
        "--tolerance",
        type=quantities.share,
        metavar="SHARE",
        help="refine until the error estimate is this share of the flow, as in 0.01 or 1%%",
    )
    parser.add_argument("--max-triangles", type=quantities.count, metavar="N", help="default: 2e7")


def run(arguments: Namespace, console: Console) -> tuple[dict[str, Any], Any]:
    if arguments.output:
        check_output(arguments.output, (".pvd",))
    ports = _by_name(arguments, "port")
    conditions = {f"{kind}s": _by_name(arguments, kind) for kind in _CONDITIONS}
    part = sbm.Part.from_file(arguments.file, ports, **given(arguments, "scale", "max_triangles"))
    console.progress(f"The part is {times(part.size)} m\n{part}")
    choices = given(arguments, "viscosity", "density", "cells", "tolerance", "max_unknowns")
    flow = sbm.internal_flow(part, progress=console.progress, **conditions, **choices)
    results = {
        "units": "SI",
        "size": part.size,
        "viscosity": arguments.viscosity,
        "density": arguments.density,
        "default_conditions": not any(conditions.values()),
        "ports": [
            {
                "name": name,
                "centre": port.centre.tolist(),
                "normal": port.normal.tolist(),
                "area": port.area,
                "pressure": flow.pressures[name],
                "pressure_error": flow.pressure_errors[name],
                "inflow": flow.inflows[name],
                "inflow_error": flow.inflow_errors[name],
            }
            for name, port in part.ports.items()
        ],
        "conductance": flow.conductance,
        "conductance_error": flow.conductance_error,
        "wall_shear": flow.wall_shear._asdict(),
        "reynolds": flow.reynolds,
        "relative_error": flow.relative_error,
        "cells": flow.cells,
        "cell_size": flow.cell_size,
    }
    return results, flow


def report(results: dict[str, Any]) -> str:
    ports, shear = results["ports"], results["wall_shear"]
    width = max(len("port"), *(len(port["name"]) for port in ports))
    entering = sum(max(port["inflow"], 0) for port in ports) or 1
    lines = [
        f"part        {times(results['size'])} m, on {results['cells']:,} cells of "
        f"{results['cell_size']:.3g} m",
        f"viscosity   {results['viscosity']:g} Pa s",
    ]
    if results["density"]:
        lines += [
            f"density     {results['density']:g} kg/m^3; the greatest Reynolds number at a port is "
            f"{results['reynolds']:.4g}"
        ]
    if results["default_conditions"]:
        lines += [f"conditions  none given, so port {ports[0]['name']} has 1 Pa and the others 0"]
    lines += [
        f"{'port':{width}}    area m^2   pressure Pa     error  inflow m^3/s     error   share"
    ]
    lines += [
        f"{port['name']:{width}}{port['area']:12.4e}{port['pressure']:14.6g}"
        f"{port['pressure_error']:10.2g}{port['inflow']:14.4e}{port['inflow_error']:10.2g}"
        f"{abs(port['inflow']) / entering:8.4f}"
        for port in ports
    ]
    lines += [
        f"wall shear  mean {shear['mean']:.4g} Pa (error {shear['mean_error']:.2g}), "
        f"greatest {shear['max']:.4g} Pa (error {shear['max_error']:.2g})",
    ]
    if not results["density"]:
        lines += ["conductance matrix G, in m^3/(Pa s), with inflows = G pressures:"]
        lines += map(row, results["conductance"])
    return "\n".join(lines)


def _by_name(arguments: Namespace, flag: str) -> dict[str, Any] | None:
    if (pairs := getattr(arguments, flag)) is None:
        return None
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--{flag} names {repeated[0]} twice. Give it once.")
    return dict(pairs)
