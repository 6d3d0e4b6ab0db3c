"""How many processes a command takes."""

import math
import os
import warnings
from argparse import Namespace

import numpy as np

from ..files import open_volume
from ..runtime import machine
from ..runtime.errors import InputError, warn
from . import streams
from .quantities import given

#: A launcher, such as mpiexec or srun, sets one of these in each process that it starts.
LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMI_RANK", "PMIX_RANK")
#: A process pays if it gets this many cells of a scan's box, and this many layers of them.
CELLS, LAYERS = 400_000, 24
#: From this many voxels on, recovering the surface may need more memory than the solve.
LARGE_SCAN = 10**7
#: With less memory than this for each voxel, even a tight rock is solved in blocks.
LEAST_BYTES = 100
#: Each process takes these bytes, and all may take this share of the memory for them.
PROCESS, OVERHEAD = 200e6, 0.1
#: Each process lists all of a part's cells, so more than these gain little.
MOST_FOR_A_PART = 4
#: From this many --cells on, a part takes over a few seconds.
FINE_PART = 200


def count(arguments: Namespace, by_default: bool) -> int:
    """One, if this process is to do the work. `by_default` allows more with no --jobs."""
    world = streams.running_world()
    if any(map(os.environ.get, LAUNCHED)) or (world is not None and world.size > 1):
        if arguments.jobs:
            _check_launched(arguments.jobs)
        return 1
    if arguments.jobs:
        return int(arguments.jobs)
    # A pipe can be read only once.
    is_stored = os.path.isfile(arguments.file) or os.path.isdir(arguments.file)
    if not by_default or not is_stored or (cores := machine.cores()) == 1:
        return 1
    useful, each = _useful(arguments)
    most = int(min(cores, useful, OVERHEAD * machine.free_bytes() / each))
    # A process that shares its core holds up all the others.
    return max(min(most, machine.idle_threads()), 1) if most > 1 else 1


def _check_launched(jobs: int) -> None:
    from ..runtime.petsc import PETSc

    if (size := PETSc.COMM_WORLD.size) != jobs:
        warn(
            f"--jobs {jobs} has no effect under mpiexec or srun, which started {size} "
            f"process{'es' * (size > 1)}. Leave out one of the two."
        )


def _useful(arguments: Namespace) -> tuple[float, float]:
    """The most processes that pay, and the bytes that each takes whatever its share.

    The Firedrake engine gains too little from a second: see docs/performance.md.
    """
    if arguments.command == "permeability" and arguments.element == "Q1/Q1":
        return _for_a_scan(arguments)
    if arguments.command == "flow":
        is_long = arguments.density or arguments.tolerance or (arguments.cells or 0) >= FINE_PART
        return MOST_FOR_A_PART if is_long else 1, PROCESS
    return 1, PROCESS


def _for_a_scan(arguments: Namespace) -> tuple[float, float]:
    try:
        with warnings.catch_warnings(action="ignore"):
            choices = given(arguments, "shape", "dtype", "dataset", "max_voxels")
            volume = open_volume(arguments.file, **choices)
        copy = 0 if volume.is_streamed else math.prod(volume.shape) * volume.dtype.itemsize
        shape = (volume.cropped(tuple(arguments.crop)) if arguments.crop else volume).shape
    except InputError:
        return 1, PROCESS  # the run itself says what is wrong
    layers = arguments.cells or max(shape)
    cells = math.prod(n * layers / max(*shape, 1) for n in shape)
    useful = int(min(cells / CELLS, layers / LAYERS))
    is_in_blocks = arguments.blocks or LEAST_BYTES * math.prod(shape) > machine.free_bytes()
    is_in_blocks = is_in_blocks and not (arguments.cells or arguments.periodic or arguments.output)
    if useful > 1 and math.prod(shape) > LARGE_SCAN and not is_in_blocks:
        useful = _with_room_for_the_surface(shape, volume.slowest_axis, useful)
    return useful, PROCESS + copy


def _with_room_for_the_surface(shape: tuple[int, ...], axis: int, most: int) -> int:
    """Each process recovers the surface in a margin too. All may take half of the memory for it."""
    from mpi4py.MPI import COMM_SELF

    from ..voxels.grid.box import even_grid
    from ..voxels.grid.surfaces import scratch_bytes

    corner, room = np.zeros(len(shape)), machine.free_bytes() / 2
    voxels = even_grid(corner, corner + shape, shape, (False,) * len(shape), COMM_SELF, axis)
    return max((n for n in range(1, most + 1) if scratch_bytes(voxels, n) <= room), default=1)
