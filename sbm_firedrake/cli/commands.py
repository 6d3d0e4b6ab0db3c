"""What the commands do: check the paths, read the file, call a study, and report."""

import json
import os
from argparse import Namespace
from typing import Any

import numpy as np

import sbm_firedrake as sbm

from ..runtime.checks import optional_module
from ..runtime.errors import InputError, require_firedrake, warn
from ..runtime.output import check_output, staged, write_each
from ..runtime.paths import FIELD_SUFFIXES, PICTURE_SUFFIXES
from ..runtime.ranks import on_all_ranks
from . import petsc_options, reports
from .console import Console


def run(arguments: Namespace, console: Console) -> None:
    _check_outputs(arguments)
    is_drag = arguments.command == "drag"
    results, solution = (_drag if is_drag else _permeability)(arguments, console)
    petsc_options.report_unused()
    results = {"file": arguments.file, **results, "warnings": console.warnings}
    text = json.dumps(reports.plain(results), indent=2)
    readable = reports.drag if is_drag else reports.permeability
    write_each(
        [
            lambda: console.result(text if arguments.json == "-" else readable(results)),
            lambda: _save_json(text, arguments.json),
            lambda: _save_flow(solution, "write", arguments.output, console),
            lambda: _save_flow(solution, "plot", arguments.plot, console),
        ]
    )


def _save_json(text: str, path: str | None) -> None:
    if path is not None and path != "-":
        from mpi4py.MPI import COMM_WORLD

        with staged(path, (".json",), COMM_WORLD) as scratch, on_all_ranks(COMM_WORLD):
            if COMM_WORLD.rank == 0:
                scratch.write_text(text + "\n")


def _save_flow(solution: Any, method: str, path: str | None, console: Console) -> None:
    if path and solution is None:
        warn(f"There is no flow, so {path} was not written.")
    elif path:
        getattr(solution, method)(path)
        console.progress(f"Wrote {path}")


def _check_outputs(arguments: Namespace) -> None:
    for path, suffixes, module in (
        (arguments.output, FIELD_SUFFIXES, "vtkmodules"),
        (arguments.plot, PICTURE_SUFFIXES, "matplotlib"),
        (None if arguments.json == "-" else arguments.json, (".json",), "json"),
    ):
        if path is None:
            continue
        if (
            os.path.exists(path)
            and os.path.exists(arguments.file)
            and os.path.samefile(path, arguments.file)
        ):
            raise InputError(f"Cannot write {path}: it is the input. Give another name.")
        check_output(path, suffixes)
        optional_module(module, "plot")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set. The library has the defaults of the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _drag(arguments: Namespace, console: Console) -> tuple[dict[str, Any], Any]:
    require_firedrake("sbm drag")
    shape = sbm.Surface.from_file(arguments.file, **_given(arguments, "max_triangles")).scaled(
        arguments.scale
    )
    names = "cells", "tolerance", "viscosity", "max_unknowns"
    result = sbm.unbounded_resistance(shape, progress=console.progress, **_given(arguments, *names))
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


def _permeability(arguments: Namespace, console: Console) -> tuple[dict[str, Any], Any]:
    from ..runtime.petsc import PETSc

    if arguments.element != "Q1/Q1":
        require_firedrake(f"--element {arguments.element}")
    image = sbm.Image.from_file(
        arguments.file,
        arguments.voxel_size or "file",
        inside=arguments.solid,
        outside=arguments.pore,
        comm=PETSc.COMM_WORLD.tompi4py(),
        **_given(arguments, "threshold", "max_voxels", "shape", "dtype", "crop"),
    )
    if (size := max(arguments.voxel_size or [0])) > 1 and size % 1:
        warn(f"The voxel size is taken as {size:g} metres. For micrometres, write {size:g}um.")
    axes = _axes(arguments, len(image.shape))
    if arguments.periodic and arguments.sides:
        raise InputError("A periodic image has no sides. Leave out --sides or --periodic.")

    from ..studies.permeability.scan import study_scan
    from ..voxels.results.writing import check_format

    if arguments.output and arguments.element == "Q1/Q1":
        check_format(arguments.output, image.shape)
    names = "periodic", "sides", "cells", "element", "tortuosity", "max_unknowns"
    scan = study_scan(image, axes, progress=console.progress, **_given(arguments, *names))
    unwanted = () if arguments.tortuosity else ("formation_factor", "tortuosity")
    along = {
        "xyz"[axis]: {key: value for key, value in found._asdict().items() if key not in unwanted}
        for axis, found in scan.along.items()
    }
    results = {
        "units": "m^2" if image.stated_size.has_unit else "voxel^2",
        "voxels": image.shape,
        "voxel_size": image.voxel_size,
        "voxel_size_source": image.stated_size.origin,
        "solid": image.segmentation.description,
        "element": arguments.element,
        "cells": scan.cells,
        "axis": "xyz"[axes[0]],
        "periodic": arguments.periodic,
        "sides": None if arguments.periodic else arguments.sides or "slip",
        "porosity": scan.porosity,
        "resolved_porosity": scan.resolved_porosity,
        **along["xyz"[axes[0]]],
        "blocked": {"xyz"[i]: why for i, why in scan.blocked.items()},
    }
    if len(along) > 1:
        results["permeabilities"] = [found["permeability"] for found in along.values()]
    if len(axes) > 1:
        results["by_axis"] = along
    if scan.whole is not None:
        results |= {"tensor": scan.whole.tensor, "tensor_error": scan.whole.error}
    return results, scan.flow


def _axes(arguments: Namespace, dimension: int) -> list[int]:
    if arguments.axis == "all":
        return list(range(dimension))
    if (axis := "xyz012".index(arguments.axis or "x") % 3) >= dimension:
        raise InputError(f"{arguments.file}: it is a 2D image, so --axis must be x or y.")
    return [axis]
