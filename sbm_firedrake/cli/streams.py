"""Standard output and standard error, which the ranks and PETSc's C code all share."""

import atexit
import ctypes
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from ..runtime import ranks


def is_root() -> bool:
    """Whether this is the first rank, even before MPI starts."""
    if (world := running_world()) is not None:
        return world.rank == 0  # a lone process may have inherited a launcher's variables
    numbers = (os.environ.get(name) for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))
    return next((rank for rank in numbers if rank), "0") == "0"


def running_world() -> Any:
    """MPI's COMM_WORLD, or None if MPI has not started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() else None


def say_error(message: str) -> None:
    """Print the command's last line, once. If MPI has started, all ranks must have failed."""
    if not is_root():
        if running_world() is not None:
            return
        # mpiexec ends all ranks when one fails. If this one outlasts the wait, it failed alone.
        time.sleep(ranks.PATIENCE)
    print(f"sbm: error: {message}", file=sys.stderr, flush=True)


@contextmanager
def reserved_stdout() -> Iterator[TextIO]:
    """Give the only way to standard output. All else, from Python or C, goes to standard error."""
    kept = os.dup(1)
    _divert()
    try:
        with open(kept, "w", closefd=False) as direct:
            yield direct if sys.stdout is sys.__stdout__ else sys.stdout
    finally:
        _flush()
        os.dup2(kept, 1)
        os.close(kept)
        # PETSc prints its log and its unused options as the process ends. The last handler to be
        # registered runs first.
        atexit.register(_divert)


def _divert() -> None:
    _flush()
    os.dup2(2, 1)


def _flush() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    ctypes.CDLL(None).fflush(None)
