"""What this machine can hold. Both engines refuse here a solve that would not fit."""

import math
import os
from typing import Any

from mpi4py import MPI

from . import machine
from .errors import InputError

#: MUMPS's codes for an allocation that failed.
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13)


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
    """The memory that the ranks can still allocate, together. Collective, and the same on all."""
    if (stated := comm.bcast(os.environ.get(machine.STATED))) is not None:
        return machine.stated_bytes(stated)
    local = comm.Split_type(MPI.COMM_TYPE_SHARED)
    pools = machine.shared_rooms(local.allreduce(machine.resident_bytes()))
    neighbours = local.allgather(set(pools))
    local.Free()
    shares = [room / sum(name in other for other in neighbours) for name, room in pools.items()]
    return float(comm.allreduce(int(max(min(*shares, *machine.process_rooms()), 0))))


def check_memory(needed: float, available: float, task: str, advice: str) -> None:
    """Refuse the `task`, as in "Solving for 10 unknowns", unless it fits."""
    if needed > available:
        raise InputError(
            f"{task} needs about {needed / 2**30:.3g} GiB of memory, and {available / 2**30:.3g} "
            f"GiB is available. {advice} To try anyway, set the environment variable "
            "SBM_MEMORY_GIB to a larger number."
        )


def check_indices(unknowns: int, entries: int, task: str) -> None:
    """Refuse the `task` unless PETSc can count all its unknowns, and the entries on one rank."""
    from .petsc import PETSc

    limit = 2 ** (8 * PETSc.IntType().itemsize - 1) - 1
    if unknowns > limit:
        excess, remedy = f"{unknowns:,} unknowns", "Use"
    elif entries > limit:
        excess, remedy = f"{entries:,} matrix entries on one rank", "Use more ranks (--jobs),"
    else:
        return
    raise InputError(
        f"{task} has {excess}, and this PETSc counts only to {limit:,}. {remedy} fewer cells, or a "
        "PETSc with 64-bit indices."
    )


def check_factors(pc: Any) -> None:
    """Raise MemoryError if MUMPS ran out in this PC's set-up. PETSc would only give NaN."""
    if pc.getType() == "fieldsplit":
        for ksp in pc.getFieldSplitSubKSP():
            check_factors(ksp.pc)
    elif pc.getFailedReason() and pc.getFactorSolverType() == "mumps":
        if pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_OUT_OF_MEMORY:
            raise MemoryError("MUMPS could not allocate the memory for a factorisation.")
