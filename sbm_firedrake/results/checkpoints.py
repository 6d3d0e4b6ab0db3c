"""The state of a run in time, in a Firedrake checkpoint."""

import os
from typing import Any, NamedTuple

import firedrake
import h5py
import numpy as np

from ..bridge.sampling import sample
from ..domain.nodal import node_positions
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..runtime.errors import InputError
from ..runtime.paths import name_for_petsc
from ..runtime.ranks import on_all_ranks

#: The Function that holds the velocity one step earlier. The root has the `ATTRIBUTES`.
EARLIER = "previous_velocity"
ATTRIBUTES = "time", "time_step", "has_time"


class Before(NamedTuple):
    """What a restart at this `time` needs: the last `step`, and the nodal `velocity` before it.

    A `step` of zero stands for the first. `has_time` is whether the run kept a Constant current.
    """

    time: float
    step: float
    has_time: bool
    velocity: Array


def read_state(
    path: str | os.PathLike[str], domain: SurrogateDomain, space: Any
) -> tuple[Array, Before | None]:
    """The velocity at the nodes of `space`. Only a time step's checkpoint has what came before."""
    comm, path = domain.mesh.comm, os.fspath(path)
    remedy = "Give an .h5 file that solution.write() made, with the same mesh, shape and element."
    with on_all_ranks(comm):
        try:
            with h5py.File(path, "r") as file:
                attributes = dict(file.attrs)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else "it is no whole HDF5 file"
            raise InputError(f"Cannot start from {path}: {cause}. {remedy}") from error
    try:
        with (
            name_for_petsc(path) as link,
            firedrake.CheckpointFile(link, "r", comm=comm) as checkpoint,
        ):
            mesh = checkpoint.load_mesh(domain.mesh.name)
            names = ["velocity", EARLIER][: 1 + ("time" in attributes)]
            functions = [checkpoint.load_function(mesh, name) for name in names]
    except (RuntimeError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} holds no velocity on a mesh named {domain.mesh.name!r}. {remedy}"
        ) from error

    # The file's mesh is numbered and shared out in its own way, so go by position.
    points = comm.allgather(node_positions(space))
    first, values = sum(map(len, points[: comm.rank])), []
    for function in functions:
        same = function.ufl_element() == space.ufl_element()
        if same := same and function.function_space().dim() == space.dim():
            found, gaps = sample(function, np.concatenate(points))
        if not same or gaps.max() > 1e-6 * domain.longest_edge:
            raise InputError(f"{path} has other active cells or another element. {remedy}")
        values.append(found[first : first + len(points[comm.rank])])
    if len(values) == 1:
        return values[0], None
    time, step, has_time = (float(attributes[key]) for key in ATTRIBUTES)
    return values[0], Before(time, step, bool(has_time), values[1])
