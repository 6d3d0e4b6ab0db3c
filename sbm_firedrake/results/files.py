"""Write fields for ParaView, or as a checkpoint."""

import os
from collections.abc import Sequence

import firedrake

from ..errors import optional_module
from ..output import FIELD_SUFFIXES, staged
from ..sampling import as_nodal_function


def write_fields(path: str | os.PathLike[str], fields: Sequence[firedrake.Function]) -> None:
    comm = fields[0].comm
    nodal = [as_nodal_function(field) for field in fields]
    for field, copy in zip(fields, nodal, strict=True):
        copy.rename(field.name())
    with staged(path, FIELD_SUFFIXES, comm) as scratch:
        if scratch.suffix == ".pvd":
            optional_module("vtkmodules", "plot")
            firedrake.VTKFile(str(scratch), comm=comm).write(*nodal)
        else:
            with firedrake.CheckpointFile(str(scratch), "w", comm=comm) as checkpoint:
                for field in nodal:
                    checkpoint.save_function(field)
