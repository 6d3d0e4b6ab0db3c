"""scripts/with-firedrake, with an installer that only pretends."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sbm_firedrake as sbm

ROOT = Path(__file__).parents[1]
INSTALLER = """#!/usr/bin/env bash
firedrake=0
echo building
[[ -e $1/partial ]] && exit 9
mkdir -p "$1/bin" && touch "$1/partial"
[[ -z ${INTERRUPT:-} ]]
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "scripts" / "install-firedrake").write_text(INSTALLER)
    (tmp_path / "setup.cfg").write_text("[options.extras_require]\n")
    # A Python that sees no packages, and so no Firedrake.
    (tmp_path / "python3").write_text(f'#!/bin/sh\nexec "{sys.executable}" -S -E "$@"\n')
    (tmp_path / "python3").chmod(0o755)

    def run(system="ID=debian\nVERSION_ID=12", **variables):
        (tmp_path / "os-release").write_text(system)
        variables |= {"PATH": f"{tmp_path}:/usr/bin:/bin", "SBM_CACHE": tmp_path / "cache"}
        variables["SBM_OS_RELEASE"] = tmp_path / "os-release"
        command = [tmp_path / "scripts" / "with-firedrake", "echo", "ran"]
        return subprocess.run(command, env=variables, capture_output=True, text=True)

    return run


def test_the_tests_import_this_checkout():
    assert Path(sbm.__file__).parents[1] == ROOT


def test_an_interrupted_build_recovers_and_is_not_repeated(run):
    interrupted = run(INTERRUPT="1")
    assert interrupted.returncode and not interrupted.stdout
    assert interrupted.stderr.index("apt-get") < interrupted.stderr.index("building")
    second, third = run(), run()
    assert second.stdout == third.stdout == "ran\n"
    assert "building" in second.stderr and not third.stderr


def test_another_system_is_pointed_to_docker(run):
    result = run(system="ID=fedora")
    assert result.returncode and "docker run" in result.stderr and "building" not in result.stderr
