"""Refuse a factorisation that would not fit in memory, before it starts."""

import math
import os
import resource
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError, positive_number


def factor_bytes(unknowns: int, dimension: int, length: float, whole: bool) -> float:
    """The memory that MUMPS needs for a mesh that is `length` nodes long, roughly.

    Nested dissection fills in with the size of a cut across the mesh. The constants are fitted to
    Q2/Q1 runs. Factorising the velocity block, and not the `whole` system, needs less.
    """
    cut = max(unknowns / length, 2)
    if dimension == 2:
        return unknowns * 380 * math.log2(cut) * (1 if whole else 0.75)
    return unknowns * 330 * math.sqrt(cut) * (1 if whole else 0.4)


def available_bytes(comm: Any) -> float:
    """The memory that the ranks have together."""
    if (limit := os.environ.get("SBM_MEMORY_GIB")) is not None:
        return positive_number(limit, "value of SBM_MEMORY_GIB") * 2**30
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = _machine_bytes() / machine.size
    machine.Free()
    own, _ = resource.getrlimit(resource.RLIMIT_AS)
    return comm.allreduce(share if own == resource.RLIM_INFINITY else min(share, own))


def longest_restart(unknowns: int, available: float) -> int:
    """How many steps of FGMRES, at two vectors each, fit in a third of the memory."""
    return max(int(available / 3 / (16 * unknowns)), 30)


def check_memory(needed: float, available: float) -> None:
    if needed > available:
        raise InputError(
            f"Factorising this problem needs about {needed / 2**30:.3g} GiB, and there are "
            f'{available / 2**30:.3g}. Use solver="multigrid". To try anyway, set the environment '
            "variable SBM_MEMORY_GIB to a larger number."
        )


def _machine_bytes() -> int:
    """The physical memory, or the container's limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup", name)
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
