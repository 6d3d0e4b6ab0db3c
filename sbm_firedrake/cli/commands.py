"""What every command does: check the paths, run, report, and write the files."""

import json
import os
from argparse import Namespace
from typing import Any

from ..runtime.checks import optional_module
from ..runtime.errors import InputError, warn
from ..runtime.output import check_output, staged, write_each
from ..runtime.paths import FIELD_SUFFIXES, PICTURE_SUFFIXES
from ..runtime.ranks import on_all_ranks
from . import drag, flow, permeability, petsc_options, reports
from .console import Console

#: Each module has a SUMMARY, `add_arguments`, `run`, which gives the results and the flow, and
#: `report`, which gives the results as text.
COMMANDS: dict[str, Any] = {"drag": drag, "flow": flow, "permeability": permeability}


def run(arguments: Namespace, console: Console) -> None:
    _check_outputs(arguments)
    command = COMMANDS[arguments.command]
    results, solution = command.run(arguments, console)
    petsc_options.report_unused()
    results = {"file": arguments.file, **results, "warnings": console.warnings}
    text = json.dumps(reports.plain(results), indent=2)
    write_each(
        [
            lambda: console.result(text if arguments.json == "-" else command.report(results)),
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
