"""What the commands do: check the paths, read the file, call a study, and report."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import sbm_firedrake as sbm

from ..errors import (
    InputError,
    ResolutionWarning,
    on_all_ranks,
    optional_module,
    warn,
    whole_number,
)
from ..output import FIELD_SUFFIXES, PICTURE_SUFFIXES, check_output, staged, write_each
from . import petsc_options, reports

if TYPE_CHECKING:
    from . import Console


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
    shape = sbm.Surface.from_file(arguments.file, **_given(arguments, "max_triangles")).scaled(
        arguments.scale
    )
    result = sbm.unbounded_resistance(
        shape, progress=console.progress, **_given(arguments, "cells", "viscosity", "max_unknowns")
    )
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
    }
    return results, result.solution(velocity) if arguments.output or arguments.plot else None


def _permeability(arguments: Namespace, console: Console) -> tuple[dict[str, Any], Any]:
    image = sbm.Image.from_file(
        arguments.file,
        inside=arguments.solid,
        **_given(arguments, "voxel_size", "threshold", "max_voxels"),
    )
    voxels, lengths = image.voxels, image.extent()[1]
    axis = "xyz012".index(arguments.axis or "x") % 3
    if axis >= voxels.ndim:
        raise InputError(f"{arguments.file}: it is a 2D image, so --axis must be x or y.")
    if voxels.all() or not voxels.any():
        raise InputError(
            f"{arguments.file}: it holds no {'fluid' if voxels.any() else 'solid'}. "
            "Check --solid and --threshold."
        )
    default = min(max(voxels.shape), 256 if voxels.ndim == 2 else 32)
    cells = whole_number(arguments.cells or max(default, 4), "number of cells", least=4)
    counts = [max(round(cells * length / lengths.max()), 4) for length in lengths]

    from ..studies import grids

    grids.check_unknowns(counts, arguments.max_unknowns or grids.MAX_UNKNOWNS, 1 - voxels.mean())
    size = (lengths / counts).max()
    console.progress(f"Building the domain, on {reports.times(counts)} cells of size {size:.3g}")
    domain = sbm.SurrogateDomain(grids.box(lengths, counts, arguments.periodic), solid=image)
    console.progress(str(domain))
    result = sbm.permeability(
        domain,
        axis=None if arguments.periodic else axis,
        options={"ksp_rtol": 1e-6},
        progress=console.progress,
    )
    if 1 - voxels.mean() > 1.1 * result.porosity:
        warn(
            f"The grid holds only {result.porosity / (1 - voxels.mean()):.0%} of the pore space, "
            "and the error estimate knows nothing of the rest. Use more --cells.",
            ResolutionWarning,
        )
    results = {
        "units": "m^2" if arguments.voxel_size else "voxel^2",
        "voxels": voxels.shape,
        "cells": counts,
        "axis": "xyz"[axis],
        "periodic": arguments.periodic,
        # The voxels also count the pores that are too small for the grid.
        "porosity": 1 - voxels.mean(),
        "resolved_porosity": result.porosity,
        "permeability": result.tensor[axis, axis],
        "permeability_error": result.error[axis, axis],
        "blocked": {"xyz"[i]: why for i, why in result.blocked.items()},
    }
    if arguments.periodic:
        results |= {"tensor": result.tensor, "tensor_error": result.error}
    return results, result.solutions.get(axis)
