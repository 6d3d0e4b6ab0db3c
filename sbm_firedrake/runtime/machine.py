"""The cores and the memory that this process may use. Reading them does not start MPI."""

import ctypes
import math
import os
import re
import resource
import time
from collections.abc import Iterator
from pathlib import Path

from .checks import positive_number

#: The variable in which the user may state the available memory.
STATED = "SBM_MEMORY_GIB"
#: Where Linux describes the machine and this process.
PROC, PROCESSORS = Path("/proc"), Path("/sys/devices/system/cpu")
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


def cores() -> int:
    """Those of the affinity mask, within a container's quota and Slurm's grant.

    The threads of one core count once, since they share its caches and its way to the memory.
    """
    whole = {_text(PROCESSORS / f"cpu{i}/topology/thread_siblings_list") or i for i in _mask()}
    limits = [len(whole), _whole(os.environ.get("SLURM_CPUS_ON_NODE", ""))]
    for _, folder in _control_groups("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        if len(words := " ".join(_text(folder / name) for name in names).split()) == 2:
            quota, period = map(_whole, words)
            limits.append(quota and max(quota // period, 1))
    return min(filter(None, limits))


def idle_threads() -> int:
    """Those of the affinity mask, less what other work takes of them in a tenth of a second."""
    before = _busy_seconds()
    time.sleep(0.1)
    return len(_mask()) - round((_busy_seconds() - before) / 0.1)


def free_bytes() -> float:
    """The memory that this process and its children can still allocate."""
    if STATED in os.environ:
        return stated_bytes(os.environ[STATED])
    return min(shared_rooms(resident_bytes()).values())


def stated_bytes(text: str) -> float:
    return positive_number(text, f"value of {STATED}") * 2**30


def resident_bytes() -> int:
    return _table(PROC / "self/status").get("VmRSS", 0)


def release_memory() -> None:
    """Give back the holes that freed arrays left in glibc's heap, which large ones cannot use."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def shared_rooms(resident: int) -> dict[str, float]:
    """What is left in each pool of memory, when the ranks on this machine hold `resident` bytes."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    free = _table(PROC / "meminfo").get("MemAvailable", physical)
    return {"machine": free, "job": _job_limit() - resident, **dict(_control_group_rooms())}


def _mask() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}


def _busy_seconds() -> float:
    rows = re.findall(r"^cpu(\d+) (\d+) (\d+) (\d+)", _text(PROC / "stat"), re.MULTILINE)
    mask = _mask()
    ticks = sum(sum(map(int, times)) for number, *times in rows if int(number) in mask)
    return ticks / os.sysconf("SC_CLK_TCK")


def _job_limit() -> float:
    """What Slurm grants on this machine. By default it makes no control group for that."""
    names = "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"
    per_node, per_cpu, cpus = (_whole(os.environ.get(name, "")) for name in names)
    return (per_node or per_cpu * cpus or math.inf) * 2**20


def process_rooms() -> Iterator[int]:
    """What is left under ``ulimit -v`` and ``ulimit -d``."""
    status = _table(PROC / "self/status")
    for kind, mapped in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - status.get(mapped, 0)


def _control_group_rooms() -> Iterator[tuple[str, int]]:
    """What is left in each group that limits this process, as a container's or a job's does."""
    for system, folder in _control_groups("memory"):
        limit_files, use_file, reclaimable = _CONTROL_FILES[system]
        if limits := [limit for name in limit_files if (limit := _whole(_text(folder / name)))]:
            statistics, use = _table(folder / "memory.stat"), _whole(_text(folder / use_file))
            held = use - sum(statistics.get(name, 0) for name in reclaimable)
            yield str(folder), min(limits) - max(held, 0)


def _control_groups(controller: str) -> Iterator[tuple[str, Path]]:
    """The file system and the folder of this process's group, and of the groups around it."""
    groups = {}
    for line in _text(PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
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
