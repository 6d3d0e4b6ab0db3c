"""What goes wrong in a solve arrives as itself, and soon."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from sbm_firedrake.runtime import capacity
from sbm_firedrake.runtime.errors import InputError
from sbm_firedrake.runtime.machine import cores
from sbm_firedrake.runtime.petsc import PETSc
from sbm_firedrake.runtime.settings import Settings

GIB = 2**30


def run_python(script, *words, ranks=1, **kwargs):
    # A process that has started MPI must not hand its own MPI variables on.
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "PETSC_OPT"))}
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, sys.executable, "-c", script, *words],
        env=variables | {"PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
        timeout=300,
        **kwargs,
    )


def test_petsc_starts_without_firedrake_and_before_it():
    script = """
import sys, warnings
warnings.simplefilter("error", UserWarning)
from sbm_firedrake.runtime import capacity, presets, settings
assert "firedrake" not in sys.modules
assert settings.Settings({}).given == {"ksp_max_it": "7"}
import firedrake
assert firedrake.PETSc.Options().getInt("ksp_max_it") == 7
"""
    result = run_python(script, "-ksp_max_it", "7")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


class Failing:
    """A preconditioner, or a matrix, that calls `fail`."""

    def __init__(self, fail):
        self.apply = self.mult = lambda *_: fail()


def solve_with(fail, part="preconditioner"):
    matrix = PETSc.Mat().createConstantDiagonal(8, 2.0)
    ksp = PETSc.KSP().create()
    if part == "matrix":
        matrix = PETSc.Mat().createPython(8, Failing(fail)).setUp()
        ksp.pc.setType("none")
    else:
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(Failing(fail))
    ksp.setOperators(matrix)
    x, load = matrix.createVecs()
    load.set(1)
    ksp.solve(load, x)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", [InputError, MemoryError, KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("part", ["preconditioner", "matrix", "nested"])
def test_an_exception_in_a_solve_arrives_as_itself(kind, part, capfd):
    error = kind("the cause")

    def fail():
        raise error

    with pytest.raises(kind) as caught, Settings({}).inserted():
        solve_with((lambda: solve_with(fail)) if part == "nested" else fail, part)
    assert caught.value is error and tuple(capfd.readouterr()) == ("", "")


def test_petsc_running_out_of_memory_is_a_memory_error():
    script = """
import resource
from sbm_firedrake.runtime.settings import PETSc, Settings
resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
try:
    with Settings({}).inserted():
        PETSc.Vec().createSeq(2**31 - 1)
except MemoryError:
    print("refused")
"""
    result = run_python(script)
    assert (result.stdout, result.stderr) == ("refused\n", "")


def test_mumps_running_out_of_memory_is_a_memory_error():
    script = """
import resource
from sbm_firedrake.runtime import capacity
from sbm_firedrake.runtime.settings import PETSc, Settings
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
# The last option asks for a million times the usual workspace.
options = "-pc_type lu -mat_mumps_icntl_14 100000000"
settings, ksp = Settings({}, options), PETSc.KSP().create()
ksp.setOperators(PETSc.Mat().createAIJ(9999, csr=(range(10000), range(9999), [1] * 9999)))
ksp.setOptionsPrefix(settings.prefix)
with settings.inserted():
    ksp.setFromOptions()
    ksp.setUp()
    capacity.check_factors(ksp.pc)
"""
    assert "MemoryError: MUMPS could not allocate" in run_python(script).stderr


def test_an_error_on_one_rank_ends_the_run_with_its_message():
    script = """
from sbm_firedrake.runtime import errors, ranks
from sbm_firedrake.runtime.settings import PETSc, Settings
ranks.PATIENCE = 0.2
with Settings({}).inserted():
    if PETSc.COMM_WORLD.rank == 1:
        raise errors.InputError("Only here.")
    PETSc.COMM_WORLD.barrier()
"""
    result = run_python(script, ranks=2)
    assert result.returncode == 1 and "sbm: error: On rank 1: Only here.\n" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("as_dict", [False, True])
def test_options_come_from_a_file(tmp_path, as_dict):
    path = tmp_path / "my options.txt"
    options = f'-options_file "{path}" -ksp_max_it 9'
    if as_dict:
        options = {"options_file": path, "ksp_max_it": "9"}
    with pytest.raises(InputError, match="no options file .*my options.txt"):
        Settings({}, options)
    path.write_text("# loose\n-ksp_rtol 1e-3\n-ksp_max_it 5\n-ksp_monitor\n")
    assert Settings({}, options).given == {
        "ksp_rtol": "1e-3",
        "ksp_max_it": "9",
        "ksp_monitor": None,
    }


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Writes the files of a made-up Linux that has 20 GiB free."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr("sbm_firedrake.runtime.machine.PROC", tmp_path)
    monkeypatch.delenv("SBM_MEMORY_GIB", raising=False)
    write({"meminfo": f"MemTotal:  {64 * 2**20} kB\nMemAvailable:   {20 * 2**20} kB"})
    return write


@pytest.mark.parallel([1, 2])
def test_the_ranks_share_the_free_memory(machine, monkeypatch):
    assert capacity.available_bytes(MPI.COMM_WORLD) == 20 * GIB
    monkeypatch.setenv("SBM_MEMORY_GIB", "100")
    assert capacity.available_bytes(MPI.COMM_WORLD) == 100 * GIB


@pytest.mark.parametrize("root", ["/", "/host"])
@pytest.mark.parametrize(
    "system, controllers, limit, use, cache, none",
    [
        ("cgroup2", "", "max", "current", "inactive_file", "max"),
        ("cgroup2", "", "high", "current", "inactive_file", "max"),
        ("cgroup", "memory", "limit_in_bytes", "usage_in_bytes", "total_inactive_file", 2**63),
    ],
)
def test_a_limit_on_an_outer_control_group_counts(
    machine, tmp_path, root, system, controllers, limit, use, cache, none
):
    machine(
        {
            "self/cgroup": f"3:cpu:/other\n0:{controllers}:{Path(root, 'job/step')}",
            "self/mountinfo": f"36 32 0:33 {root} {tmp_path}/groups rw - {system} cgroup rw",
            f"groups/job/step/memory.{limit}": none,
            f"groups/job/memory.{limit}": 8 * GIB,
            f"groups/job/memory.{use}": 5 * GIB,
            "groups/job/memory.stat": f"anon {3 * GIB}\n{cache} {2 * GIB}",
        }
    )
    assert capacity.available_bytes(MPI.COMM_SELF) == 5 * GIB


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("grant", [{"MEM_PER_NODE": 8192}, {"MEM_PER_CPU": 2048}, {}])
def test_slurms_grant_counts_without_a_control_group(machine, monkeypatch, grant):
    machine({"self/status": f"VmRSS:\t {2**20} kB"})
    for name, value in {"MEM_PER_NODE": 0, "CPUS_ON_NODE": 4, **grant}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    left = 8 - MPI.COMM_WORLD.size if grant else 20  # --mem 0 asks for the whole machine
    assert capacity.available_bytes(MPI.COMM_WORLD) == left * GIB


@pytest.mark.parametrize(
    "system, files, slurm, expected",
    [
        ("cgroup2", {"cpu.max": "max 100000"}, "", 6),
        ("cgroup2", {"cpu.max": "350000 100000"}, "", 3),
        ("cgroup2", {"cpu.max": "50000 100000"}, "", 1),
        ("cgroup", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}, "5", 5),
        ("cgroup", {"cpu.cfs_quota_us": 200000, "cpu.cfs_period_us": 100000}, "5", 2),
    ],
)
def test_the_cores_are_those_of_the_mask_within_the_quota(
    machine, tmp_path, monkeypatch, system, files, slurm, expected
):
    """The mask has 12 threads, on 6 of 8 cores."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)))
    monkeypatch.setattr("sbm_firedrake.runtime.machine.PROCESSORS", tmp_path)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", slurm)
    machine({f"cpu{i}/topology/thread_siblings_list": f"{i & ~1}-{i | 1}" for i in range(16)})
    machine({f"groups/job/{name}": text for name, text in files.items()})
    machine(
        {
            "self/cgroup": f"0:{'cpu,cpuacct' * (system == 'cgroup')}:/job/step",
            "self/mountinfo": f"36 32 0:33 / {tmp_path}/groups rw - {system} cgroup rw",
        }
    )
    assert cores() == expected


def test_kernels_compile_where_no_folder_can_keep_them():
    script = """
import numba.core.caching, numpy as np
def refuse(self):
    raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
from sbm_firedrake.voxels.solvers.kernels import collect
print(collect(np.array([[0, 1]]), np.ones(2), np.array([2.0, 3.0])))
"""
    assert run_python(script).stdout == "[5.]\n"


@pytest.mark.parametrize("kind, left", [(resource.RLIMIT_AS, 1), (resource.RLIMIT_DATA, 3)])
def test_a_ulimit_counts_less_what_is_mapped(machine, monkeypatch, kind, left):
    machine({"self/status": f"VmSize:\t {3 * 2**20} kB\nVmData:\t {2**20} kB"})
    limits = {kind: (4 * GIB, 4 * GIB)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert capacity.available_bytes(MPI.COMM_SELF) == left * GIB


@pytest.fixture
def command(tmp_path):
    """Runs the command on a picture of a disc, in a new process, after some lines of Python."""
    np.save(tmp_path / "disc.npy", 1 * (np.hypot(*(np.indices((32, 32)) - 15.5)) < 9))

    def run(flags, before="", ranks=1):
        script = f"import sys\nfrom sbm_firedrake import cli\n{before}\nsys.exit(cli.main())"
        words = ["permeability", "disc.npy", *flags.split()]
        return run_python(script, *words, ranks=ranks, cwd=tmp_path)

    return run


@pytest.mark.parametrize("ranks", [1, 2])
def test_json_stays_pure_whatever_petsc_prints(command, tmp_path, ranks):
    (tmp_path / "options.txt").write_text("-ksp_converged_reason\n-mistyped_there 1\n")
    petsc = "-log_view -options_left -log_veiw -options_file options.txt"
    result = command(f"--element Q2/Q1 --json {petsc}", ranks=ranks)
    (warning,) = json.loads(result.stdout)["warnings"]
    assert "Nothing used these options: -log_veiw -mistyped_there." in warning
    assert result.returncode == 0 and "CONVERGED" in result.stderr and "KSPSolve" in result.stderr


def test_a_lone_process_speaks_whatever_rank_it_inherits(command):
    result = command("", "import os; os.environ['PMI_RANK'] = '1'")
    assert result.returncode == 0 and "permeability" in result.stdout and "Flow" in result.stderr


def test_ctrl_c_in_a_multigrid_solve_gets_one_line(command):
    before = """
import signal, sbm_firedrake as sbm
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
sbm.MultigridPC.apply = lambda *_: signal.raise_signal(signal.SIGINT)
from sbm_firedrake.problems import base
base.MULTIGRID_FROM[2] = 0
"""
    result = command("--element Q2/Q1", before)
    lines = [line for line in result.stderr.splitlines() if not line.startswith("[ ")]
    assert (result.returncode, lines) == (130, ["sbm: error: Interrupted."])


@pytest.mark.parametrize("failing, start", [([0, 1], "Out of"), ([1], "On rank 1: Out of")])
def test_the_command_says_once_what_any_rank_raised(command, failing, start):
    before = f"""
from mpi4py.MPI import COMM_WORLD
from sbm_firedrake.runtime import ranks
from sbm_firedrake.cli import commands
ranks.PATIENCE = {0.2 if failing == [1] else 60}
commands.run = lambda *_: bytes(2**60) if COMM_WORLD.rank in {failing} else COMM_WORLD.barrier()
"""
    result = command("", before, ranks=2)
    assert result.returncode == 1 and result.stderr.count("sbm: error") == 1
    assert f"sbm: error: {start} memory." in result.stderr
