"""scripts/with-firedrake, with installers that only pretend."""

import re
import runpy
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


@pytest.fixture
def script():
    return runpy.run_path(str(ROOT / "scripts" / "install_requirements.py"))


def test_what_is_missing_or_too_old_is_installed_but_never_firedrake(
    script, tmp_path, monkeypatch, capsys
):
    (tmp_path / "setup.cfg").write_text(
        "[options]\ninstall_requires =\n firedrake>=2026.10,<2026.11\n petsc4py\n gone\n new>=2.9\n"
        "[options.extras_require]\nmore =\n old>=2.6.2\n same>=2.6.0\nbenchmark =\n xfem\n"
    )
    for name, version in dict(firedrake="2027.4.dev0", new="2.10", old="2.6.1", same="2.6").items():
        (tmp_path / f"{name}-{version}.dist-info").mkdir()
        (tmp_path / f"{name}-{version}.dist-info" / "METADATA").write_text(f"Version: {version}\n")
    commands = []
    monkeypatch.setattr(subprocess, "call", commands.append)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [str(tmp_path)])
        script["main"](tmp_path / "setup.cfg")
    assert commands == [[sys.executable, "-m", "pip", "install", "--quiet", "gone", "old>=2.6.2"]]
    assert "needs firedrake>=2026.10,<2026.11, but 2027.4.dev0" in capsys.readouterr().out


def test_the_requirements_are_in_a_form_that_the_script_reads(script):
    for requirement in script["requirements"](ROOT / "setup.cfg"):
        assert re.fullmatch(r"[\w-]+(>=[\d.]+)?(,?<[\d.]+)?", requirement)
