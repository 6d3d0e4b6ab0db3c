"""Write fields for ParaView, or as a checkpoint."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import firedrake

from ..bridge.sampling import as_nodal_function
from ..runtime.checks import optional_module
from ..runtime.output import staged
from ..runtime.paraview import data_folder, read_collection, write_parts
from ..runtime.paths import FIELD_SUFFIXES, name_for_petsc
from ..runtime.ranks import on_all_ranks


def write_fields(
    path: str | os.PathLike[str],
    fields: Sequence[firedrake.Function],
    surface: Callable[[Path], None] | None = None,
    **attributes: float,
) -> None:
    """A checkpoint also gets the `attributes`, and ParaView the file that `surface` writes."""
    comm = fields[0].comm
    nodal = [as_nodal_function(field) for field in fields]
    for field, copy in zip(fields, nodal, strict=True):
        copy.rename(field.name())
    with staged(path, FIELD_SUFFIXES, comm) as scratch:
        # Firedrake puts the file's name in XML, and PETSc takes only UTF-8, so give a plain one.
        if scratch.suffix == ".pvd":
            optional_module("vtkmodules", "plot")
            plain = scratch.with_name(f"{data_folder(path)}.pvd")
            firedrake.VTKFile(str(plain), comm=comm).write(*nodal)
            if surface:
                _add_surface(plain, surface, comm)
        else:
            plain = scratch.with_name("fields.h5")
            with (
                name_for_petsc(plain) as name,
                firedrake.CheckpointFile(name, "w", comm=comm) as checkpoint,
            ):
                for field in nodal:
                    checkpoint.save_function(field)
                for key, value in attributes.items():
                    checkpoint.set_attr("/", key, value)
        with on_all_ranks(comm):
            if comm.rank == 0:
                plain.rename(scratch)


def _add_surface(collection: Path, write: Callable[[Path], None], comm: Any) -> None:
    surface = collection.with_suffix("") / "surface.vtp"
    write(surface)
    with on_all_ranks(comm):
        if comm.rank == 0:
            ((_, fields),) = read_collection(collection)
            write_parts(collection, [Path(fields), surface])
