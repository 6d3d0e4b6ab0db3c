"""Record a run in time, as a ParaView series or as an animation."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import firedrake
import numpy as np
from mpi4py import MPI

from ..bridge.sampling import as_nodal_function
from ..runtime.checks import optional_module, whole_number
from ..runtime.errors import InputError
from ..runtime.output import check_output, staged
from ..runtime.paraview import data_folder, read_collection, write_series
from ..runtime.ranks import on_all_ranks
from .solution import StokesSolution

SUFFIXES = (".pvd", ".gif")
#: How long an animation shows each frame, in milliseconds.
FRAME = 60


class Series:
    """Writes the last of `count` steps, and every so many before it, to `path`, if there is one.

    A ParaView series is whole after each step. If the run `resumes` at some time, the series keeps
    its steps until then.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        every: int,
        count: int,
        comm: Any,
        resumes: float | None = None,
    ) -> None:
        self._every, self._count = whole_number(every, "value of `every`"), count
        self._path, self._comm = None if path is None else Path(path), comm
        self._entries: list[tuple[float, str]] = []
        self._frames: list[Any] = []
        if self._path is None:
            return
        optional_module("vtkmodules" if self._path.suffix == ".pvd" else "matplotlib", "plot")
        folder = None
        with on_all_ranks(comm):
            if comm.rank == 0:
                folder = data_folder(check_output(self._path, SUFFIXES))
                if resumes is not None and self._path.exists():
                    self._entries = _entries_until(resumes, self._path)
        self._folder, self._entries = comm.bcast((folder, self._entries))

    @contextmanager
    def recording(self) -> Iterator[None]:
        """An animation is written when this block ends, however it does."""
        try:
            yield
        finally:
            if self._frames and self._path:
                with staged(self._path, SUFFIXES, MPI.COMM_SELF) as scratch:
                    first, *others = self._frames
                    first.save(scratch, save_all=True, append_images=others, duration=FRAME, loop=0)

    def add(self, number: int, t: float, solution: StokesSolution) -> None:
        if self._path and (number % self._every == 0 or number == self._count):
            if self._path.suffix == ".pvd":
                self._write(self._path, t, solution)
            else:
                self._draw(t, solution)

    def _write(self, path: Path, t: float, solution: StokesSolution) -> None:
        fields = [as_nodal_function(field) for field in (solution.velocity, solution.pressure)]
        fields[1].rename("pressure")
        if self._entries and math.isclose(self._entries[-1][0], t, rel_tol=1e-12):
            self._entries.pop()  # a resumed trajectory begins with the last one's end
        stem = f"step{len(self._entries)}"
        entry = t, f"{self._folder}/{stem}_0.{'pvtu' if self._comm.size > 1 else 'vtu'}"
        with staged(path, SUFFIXES, self._comm) as scratch:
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

    def _draw(self, t: float, solution: StokesSolution) -> None:
        figure = solution.plot()
        if self._comm.rank == 0:
            figure.suptitle(f"t = {t:.4g}", x=0.02, ha="left")
            figure.set_dpi(80)
            figure.canvas.draw()
            images = optional_module("PIL.Image", "plot")
            picture = images.fromarray(np.asarray(figure.canvas.buffer_rgba()))
            self._frames.append(picture.convert("RGB").quantize())
        optional_module("matplotlib.pyplot", "plot").close(figure)


def _entries_until(t: float, path: Path) -> list[tuple[float, str]]:
    if path.suffix != ".pvd":
        raise InputError(
            f"{path} exists, and a run that goes on from t = {t:g} cannot add to an animation. "
            "Give another name, or write a .pvd series."
        )
    return [row for row in read_collection(path) if row[0] <= t + 1e-9 * abs(t)]
