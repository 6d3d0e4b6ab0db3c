"""The command takes the cores that pay, and speaks with one voice."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import reference
from test_cli import ROOT, sbm  # noqa: F401

from sbm_firedrake.cli import jobs
from sbm_firedrake.cli.arguments import parse
from sbm_firedrake.runtime import machine

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


@pytest.fixture(autouse=True)
def no_launcher(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PMI")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    "line, variables, expected",
    [
        ("permeability big.raw --shape 400 400 400", {}, 8),
        ("permeability big.raw --shape 400 400 400 --crop :128,:128,:128", {}, 5),
        ("permeability big.raw --shape 400 400 400 --cells 64", {}, 1),
        ("permeability big.raw --shape 400 400 400 --element Q2/Q1", {}, 1),
        (
            "permeability big.raw --shape 400 400 400 --crop :200,:200,:200",
            {"SBM_MEMORY_GIB": "4"},
            2,
        ),
        ("permeability big.raw --shape 400 400 400", {"PMIX_RANK": "0"}, 1),
        ("permeability big.raw --shape 400 400 400", {"OMPI_COMM_WORLD_SIZE": "4"}, 1),
        ("permeability huge.raw --shape 1000 1000 1000", {"SBM_MEMORY_GIB": "20"}, 8),
        ("permeability huge.raw --shape 1000 1000 1000 --periodic", {"SBM_MEMORY_GIB": "20"}, 2),
        ("permeability big.raw --shape 400 400 401", {}, 1),
        ("permeability disc.npy", {}, 1),
        ("permeability disc.npy --jobs 12", {}, 12),
        ("flow big.raw", {}, 1),
        ("flow big.raw --density 1000", {}, 4),
        ("drag big.raw --jobs 3", {}, 3),
    ],
)
def test_only_the_cores_that_pay_are_taken(sbm, monkeypatch, line, variables, expected):  # noqa: F811
    for name, side in (("big.raw", 400), ("huge.raw", 1000)):
        with open(name, "wb") as file:
            file.truncate(side**3)
    monkeypatch.setattr(machine, "cores", lambda: 8)
    monkeypatch.setattr(machine, "idle_threads", lambda: 16)
    for name, value in ({"SBM_MEMORY_GIB": "64"} | variables).items():
        monkeypatch.setenv(name, value)
    arguments = parse(line.split())[0]
    assert jobs.count(arguments, by_default=True) == expected
    assert jobs.count(arguments, by_default=False) == (arguments.jobs or 1)


def test_cores_that_other_work_takes_are_left(tmp_path, monkeypatch):
    """Of the four in the mask, one is busy and two are half busy. The fifth is not ours."""

    def work(seconds):
        ticks = [round(share * seconds * os.sysconf("SC_CLK_TCK")) for share in (1, 0.5, 0.5, 0, 1)]
        lines = [f"cpu{i} {700 + count} 0 30 9000 0\n" for i, count in enumerate(ticks)]
        (tmp_path / "stat").write_text("".join(lines))

    work(0)
    (tmp_path / "part.stl").touch()
    monkeypatch.setenv("SBM_MEMORY_GIB", "64")
    monkeypatch.setattr(machine, "PROC", tmp_path)
    monkeypatch.setattr(machine, "cores", lambda: 4)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(4)))
    monkeypatch.setattr(time, "sleep", work)
    arguments = parse(["flow", str(tmp_path / "part.stl"), "--density", "1000"])[0]
    assert jobs.count(arguments, by_default=True) == 2


def test_the_result_does_not_depend_on_the_jobs(sbm):  # noqa: F811
    np.save("röck.npy", reference.rock((60, 50), 0.7))
    line = "permeability röck.npy --solid 1 --crop :,: --json"
    serial = json.loads(sbm(line)[1])
    status, out, err = sbm(f"{line} --jobs 3 --plot flow.png -log_view")
    found = json.loads(out)
    assert status == 0 and "with 3 process" in err and err.count("Wrote flow.png") == 1
    assert serial["permeability"] > 0 and found.keys() == serial.keys()
    for key, value in serial.items():
        assert found[key] == (pytest.approx(value, 1e-3) if isinstance(value, float) else value)
    assert found["permeability"] == pytest.approx(serial["permeability"], 2e-5)


def test_bad_input_gets_one_line_from_all_workers(sbm):  # noqa: F811
    status, out, err = sbm("permeability disc.npy --axis z --jobs 2")
    assert (status, out, err.count("\n")) == (1, "", 1) and "2D image" in err


@pytest.mark.parametrize(
    "script, cause",
    [
        (None, "no mpiexec"),
        ("exit 1", "could not start"),
        ('shift 4; "$@" & "$@"; wait', "could not start"),  # as another MPI's would
    ],
)
def test_without_a_working_mpiexec_it_runs_alone(sbm, monkeypatch, tmp_path, script, cause):  # noqa: F811
    if script:
        Path("mpiexec").write_text(f"#!/bin/sh\n{script}\n")
        Path("mpiexec").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    status, out, _ = sbm("permeability disc.npy --cells 32 --json --jobs 2")
    (warning,) = json.loads(out)["warnings"]
    assert status == 0 and cause in warning


def children(process):
    lists = Path(f"/proc/{process}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    "target, number, status, message",
    [
        ("terminal", signal.SIGINT, 130, "Interrupted."),
        ("worker", signal.SIGKILL, 1, "A worker was killed"),
        ("command", signal.SIGKILL, -9, None),
    ],
)
def test_a_signal_ends_all_with_one_message(sbm, tmp_path, target, number, status, message):  # noqa: F811
    endless = "-ksp_rtol 1e-30 -ksp_max_it 100000000 -ksp_convergence_test skip"
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "sbm_firedrake",
            *f"permeability disc.npy --jobs 2 {endless}".split(),
        ],
        env=os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert "voxels" in process.stderr.readline()
        (mpiexec,) = children(process.pid)
        first, second = children(mpiexec)
        os.kill(
            {"terminal": -process.pid, "worker": second, "command": process.pid}[target], number
        )
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    lines = [line for line in err.splitlines() if not line.startswith("[ ")]
    assert (process.returncode, out, len(lines)) == (status, "", bool(message)), err
    assert not message or (message in lines[0] and not list(tmp_path.glob("sbm-*")))
    deadline = time.monotonic() + 60
    while any(map(is_running, (mpiexec, first, second))):
        assert time.monotonic() < deadline
        time.sleep(0.1)
