"""Record a run in time, as a ParaView series or as an animation. Each is whole after each frame."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import firedrake
import numpy as np
from mpi4py import MPI

from ..bridge.sampling import as_nodal_function
from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from ..runtime.output import check_output, staged
from ..runtime.paraview import data_folder, read_collection, write_series
from ..runtime.paths import explained
from ..runtime.ranks import on_all_ranks
from .solution import StokesSolution

SUFFIXES = (".pvd", ".gif")
#: How long an animation shows each frame, in milliseconds.
FRAME = 60
#: An animation's comment is this, and the time at which its run started.
STARTED = "The run started at t = "
#: The last byte of a GIF file.
TRAILER = b";"


class Collection:
    """A ParaView series. If the run `resumes`, it keeps the frames until its `start`."""

    def __init__(self, path: Path, comm: Any, start: float, resumes: bool) -> None:
        optional_module("vtkmodules", "plot")
        self._path, self._comm = path, comm
        folder, entries = None, []
        with on_all_ranks(comm):
            if comm.rank == 0:
                folder = data_folder(path)
                if resumes and path.exists():
                    last = start + 1e-9 * abs(start)
                    entries = [row for row in read_collection(path) if row[0] <= last]
        self._folder, self._entries = comm.bcast((folder, entries))

    def add(self, t: float, solution: StokesSolution) -> None:
        fields = [as_nodal_function(field) for field in (solution.velocity, solution.pressure)]
        fields[1].rename("pressure")
        if self._entries and math.isclose(self._entries[-1][0], t, rel_tol=1e-12):
            self._entries.pop()  # a resumed trajectory begins with the last one's end
        stem = f"step{len(self._entries)}"
        entry = t, f"{self._folder}/{stem}_0.{'pvtu' if self._comm.size > 1 else 'vtu'}"
        with staged(self._path, SUFFIXES, self._comm) as scratch:
            # A VTKFile takes only one mesh, and a moving body has a new one at each step.
            alone = scratch.with_name(f"{stem}.pvd")
            firedrake.VTKFile(str(alone), comm=self._comm).write(*fields)
            self._comm.barrier()
            with on_all_ranks(self._comm):
                if self._comm.rank == 0:
                    alone.unlink()
                    alone.with_suffix("").rename(scratch.with_name(self._folder))
                    write_series(scratch, [*self._entries, entry])
        self._entries.append(entry)


class Animation:
    """A GIF file. A run that `resumes` must not replace one that shows times before its `start`."""

    def __init__(self, path: Path, comm: Any, start: float, resumes: bool) -> None:
        optional_module("matplotlib", "plot")
        self._path, self._comm, self._start, self._is_begun = path, comm, start, False
        with on_all_ranks(comm):
            if comm.rank == 0 and resumes and path.exists() and _start_of(path) < start:
                raise InputError(
                    f"{path} exists, and a run that goes on from t = {start:g} cannot add to an "
                    "animation. Give another name, or write a .pvd series."
                )

    def add(self, t: float, solution: StokesSolution) -> None:
        figure = solution.plot()
        optional_module("matplotlib.pyplot", "plot").close(figure)
        with on_all_ranks(self._comm):
            if self._comm.rank == 0:
                self._append(_picture(figure, t))

    def _append(self, picture: Any) -> None:
        gif = optional_module("PIL.GifImagePlugin", "plot")
        if not self._is_begun:
            comment = f"{STARTED}{self._start!r}"
            with staged(self._path, SUFFIXES, MPI.COMM_SELF) as scratch:
                picture.save(scratch, duration=FRAME, loop=0, comment=comment)
            self._is_begun = True
            return
        frame = b"".join(gif.getdata(picture, duration=FRAME, include_color_table=True))
        with explained(self._path), self._path.open("r+b") as file:
            file.seek(-len(TRAILER), os.SEEK_END)
            file.write(frame + TRAILER)


def open_series(
    path: str | os.PathLike[str], comm: Any, start: float, resumes: bool
) -> Collection | Animation:
    with on_all_ranks(comm):
        if comm.rank == 0:
            check_output(path, SUFFIXES)
    kind = Collection if Path(path).suffix == ".pvd" else Animation
    return kind(Path(path), comm, start, resumes)


def _picture(figure: Any, t: float) -> Any:
    figure.suptitle(f"t = {t:.4g}", x=0.02, ha="left")
    figure.set_dpi(80)
    canvas = optional_module("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    canvas.draw()
    picture = optional_module("PIL.Image", "plot").fromarray(np.asarray(canvas.buffer_rgba()))
    return picture.convert("RGB").quantize()


def _start_of(animation: Path) -> float:
    """The time at which its run started, or −∞ if it does not say."""
    images = optional_module("PIL.Image", "plot")
    with suppress(OSError, KeyError, ValueError), images.open(animation) as image:
        return float(image.info["comment"].decode().removeprefix(STARTED))
    return -math.inf
