"""What this machine can hold. Both engines refuse here a solve that would not fit."""

import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .checks import positive_number
from .errors import InputError

#: MUMPS's codes for an allocation that failed.
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13)
#: Where Linux describes the machine and this process.
PROC = Path("/proc")
#: By a control group's file system: the files of its limits, that of its use, and the entries of
#: memory.stat that the kernel frees when it must.
_CONTROL_FILES = {
    "cgroup2": (
        ("memory.max", "memory.high"),  # above the second, the kernel stalls the process
        "memory.current",
        ("active_file", "inactive_file", "slab_reclaimable"),
    ),
    "cgroup": (
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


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
    if (limit := comm.bcast(os.environ.get("SBM_MEMORY_GIB"))) is not None:
        return positive_number(limit, "value of SBM_MEMORY_GIB") * 2**30
    pools: dict[str, float] = {"machine": _machine_room(), **dict(_control_group_rooms())}
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    resident = machine.allreduce(_table(PROC / "self/status").get("VmRSS", 0))
    pools["job"] = _job_limit() - resident
    neighbours = machine.allgather(set(pools))
    machine.Free()
    shares = [room / sum(name in other for other in neighbours) for name, room in pools.items()]
    return float(comm.allreduce(int(max(min(*shares, *_process_rooms(), math.inf), 0))))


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
        excess, remedy = f"{entries:,} matrix entries on one rank", "Use more ranks under mpiexec,"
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


def _machine_room() -> int:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _table(PROC / "meminfo").get("MemAvailable", physical)


def _job_limit() -> float:
    """What Slurm grants on this machine. By default it makes no control group for that."""
    names = "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"
    per_node, per_cpu, cpus = (_whole(os.environ.get(name, "")) for name in names)
    return (per_node or per_cpu * cpus or math.inf) * 2**20


def _process_rooms() -> Iterator[int]:
    """What is left under ``ulimit -v`` and ``ulimit -d``."""
    status = _table(PROC / "self/status")
    for kind, mapped in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - status.get(mapped, 0)


def _control_group_rooms() -> Iterator[tuple[str, int]]:
    """What is left in each group that limits this process, as a container's or a job's does."""
    for system, folder in _control_groups():
        limit_files, use_file, reclaimable = _CONTROL_FILES[system]
        if limits := [limit for name in limit_files if (limit := _whole(_text(folder / name)))]:
            statistics, use = _table(folder / "memory.stat"), _whole(_text(folder / use_file))
            held = use - sum(statistics.get(name, 0) for name in reclaimable)
            yield str(folder), min(limits) - max(held, 0)


def _control_groups() -> Iterator[tuple[str, Path]]:
    """The file system and the folder of this process's group, and of the groups around it."""
    groups = {}
    for line in _text(PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _text(PROC / "self/mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        if (system := source.partition(" ")[0]) in groups:
            root, place = mount.split()[3:5]
            group = groups[system]
            inner = group.relative_to(root) if group.is_relative_to(root) else Path()
            for folder in (inner, *inner.parents):
                yield system, place / folder


def _table(path: Path) -> dict[str, int]:
    """The bytes in lines such as "MemAvailable: 12 kB" and "active_file 4096"."""
    rows = re.findall(r"^(\w+):?[ \t]+(\d+)( kB)?$", _text(path), re.MULTILINE)
    return {name: int(number) * (1024 if unit else 1) for name, number, unit in rows}


def _whole(text: str) -> int:
    """Zero for what is no count, such as "max" or "-1"."""
    return int(text) if text.strip().isdecimal() else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
