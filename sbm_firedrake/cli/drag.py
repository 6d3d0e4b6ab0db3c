"""``sbm drag``"""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

import sbm_firedrake as sbm

from ..files import MAX_TRIANGLES, naming_the_file, read_surface
from ..runtime.errors import require_firedrake
from . import quantities
from .console import Console
from .quantities import given
from .reports import row, times

SUMMARY = "The force, torque and resistance matrix of a body in unbounded fluid."


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an STL, OBJ, PLY, VTP or STEP surface")
    parser.add_argument(
        "--velocity",
        type=quantities.velocity,
        default=[1.0, 0.0, 0.0],
        metavar="U V W",
        help="the body's velocity through still fluid, in m/s (default: 1 0 0)",
    )
    parser.add_argument(
        "--viscosity", type=quantities.positive, default=1.0, help="in Pa s (default: 1)"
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
        help="equal cells along the body's longest side (default: a grid fitted to the body)",
    )
    parser.add_argument(
        "--tolerance",
        type=quantities.share,
        metavar="SHARE",
        help="refine until the error estimate is this share of the drag, as in 0.01 or 1%%",
    )
    parser.add_argument("--max-triangles", type=quantities.count, metavar="N", help="default: 2e7")


def run(arguments: Namespace, console: Console) -> tuple[dict[str, Any], Any]:
    require_firedrake("sbm drag")
    shape = _body(arguments)
    names = "cells", "tolerance", "viscosity", "max_unknowns"
    result = sbm.unbounded_resistance(shape, progress=console.progress, **given(arguments, *names))
    velocity = np.array(arguments.velocity)
    load, error = -result.matrix[:, :3] @ velocity, result.error[:, :3] @ np.abs(velocity)
    lower, upper = shape.extent()
    results = {
        "units": "SI",
        "size": upper - lower,
        "velocity": velocity,
        "viscosity": arguments.viscosity,
        "force": load[:3],
        "force_error": error[:3],
        "torque": load[3:],
        "torque_error": error[3:],
        "about": result.about,
        "resistance": result.matrix,
        "resistance_error": result.error,
        "relative_error": result.relative_error,
    }
    return results, result.solution(velocity) if arguments.output or arguments.plot else None


def _body(arguments: Namespace) -> Any:
    """In metres."""
    with naming_the_file(arguments.file):
        surface = read_surface(arguments.file, arguments.max_triangles or MAX_TRIANGLES)
        return sbm.Surface(*surface[:2]).scaled(arguments.scale or surface.unit or 1.0)


def report(results: dict[str, Any]) -> str:
    return "\n".join(
        [
            f"body       {times(results['size'])} m",
            f"viscosity  {results['viscosity']:g} Pa s",
            f"velocity  {row(results['velocity'])}  m/s, of the body through still fluid",
            f"force     {row(results['force'])}  N, on the body",
            f"  error   {row(results['force_error'], 1)}",
            f"torque    {row(results['torque'])}  N m",
            f"  error   {row(results['torque_error'], 1)}",
            f"  about   {row(results['about'])}  m",
            "resistance matrix R, with (force, torque) = -R (velocity, angular velocity);",
            "its blocks are in N s/m, N s and N m s:",
            *map(row, results["resistance"]),
        ]
    )
