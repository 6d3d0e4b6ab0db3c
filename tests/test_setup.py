"""scripts/with-firedrake and scripts/sbm, with installers that only pretend."""

import importlib
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sbm_firedrake as sbm

ROOT = Path(__file__).parents[1]
#: Each program notes its words, and fails if they hold $FAIL.
PRETEND = """#!/usr/bin/env bash
echo "${0##*/} $*" >>"$CALLS"
[[ -z ${FAIL:-} || "${0##*/} $*" != *"$FAIL"* ]] || { echo "${WHY:-no network}"; exit 1; }
"""
CONDA = """
while [[ $1 != --prefix ]]; do shift; done
mkdir -p "$2/bin" "$2/lib/python3.12/site-packages" "$HOME/.conda"
cp "${0%/*}/python" "$2/bin/python3"
sleep "${DELAY:-0}"
"""
PYTHON = """
[[ $2 == pip ]] || { echo "ran in $PWD"; exit; }
for word; do
    [[ $word == [a-z]* && $word != pip && $word != install ]] || continue
    record=${0%/*}/../lib/python3.12/site-packages/${word%%[<>=]*}-1.dist-info
    mkdir -p "${record//fenics-/fenics_}"
    echo "Version: 9999" >"${record//fenics-/fenics_}/METADATA"
done
"""


class Machine:
    """A checkout, an empty home, and a Python that sees no packages but those in `site`."""

    def __init__(self, root):
        self.checkout, self.home, self.bin = root / "a clone", root / "home", root / "bin"
        self.site, self.cache, self.log = root / "site", root / "cache", root / "calls"
        shutil.copytree(ROOT / "scripts", self.checkout / "scripts")
        shutil.copy(ROOT / "environment.yml", self.checkout)
        (self.checkout / "setup.cfg").write_text(
            "[options]\ninstall_requires =\n fenics-ufl\n rtree\n[options.extras_require]\n"
            "images = tifffile\nplot =\n matplotlib\n vtk\nsurfaces = trimesh\ndocs = mkdocs\n"
        )
        for folder in (self.home, self.bin, self.site):
            folder.mkdir()
        self.program(self.bin / "micromamba", PRETEND + CONDA)
        self.program(self.bin / "python", PRETEND + PYTHON)
        self.program(self.bin / "python3", f'#!/bin/sh\nexec "{sys.executable}" -S "$@"\n')
        self.program(self.checkout / "scripts/install-firedrake", PRETEND + 'mkdir -p "$1"')

    def program(self, path, text):
        path.write_text(text)
        path.chmod(0o755)

    def run(self, line="with-firedrake echo ran", **variables):
        script, *words = line.split()
        ours = dict(HOME=self.home, SBM_CACHE=self.cache, CALLS=self.log, PYTHONPATH=self.site)
        return subprocess.run(
            [self.checkout / "scripts" / script, *words],
            env={"PATH": f"{self.bin}:/usr/bin:/bin", **ours, **variables},
            cwd=self.home,
            capture_output=True,
            text=True,
        )

    def calls(self):
        """Those since the last look."""
        self.log.touch()
        text = self.log.read_text()
        self.log.unlink()
        return text


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module


def test_the_tests_import_this_checkout():
    assert Path(sbm.__file__).parents[1] == ROOT


def test_a_failed_step_names_its_log_and_the_next_call_goes_on_from_it(machine):
    failed = machine.run(FAIL="--no-binary=firedrake")
    assert failed.returncode and not failed.stdout and "same command again" in failed.stderr
    assert "no network" in Path(re.search("Its log is (.*)", failed.stderr)[1]).read_text()
    assert "--override-channels --channel conda-forge" in machine.calls()

    assert machine.run().stdout == "ran\n"
    calls = machine.calls()
    assert "--no-binary=firedrake" in calls and not re.search("micromamba|h5py|supermesh", calls)
    third = machine.run()
    assert (third.stdout, third.stderr, machine.calls()) == ("ran\n", "", "")
    assert not list(machine.home.iterdir())


def test_a_package_that_was_half_installed_is_installed_again(machine):
    assert machine.run("sbm permeability a.tif", FAIL="tifffile").returncode
    (site,) = machine.cache.glob("scans-*/lib/*/site-packages")
    (site / "tifffile-1.dist-info").mkdir()
    (site / "tifffile-1.dist-info" / "METADATA").write_text("Version: 1\n")
    machine.calls()
    assert not machine.run("sbm permeability a.tif").returncode and "tifffile" in machine.calls()


def test_two_calls_at_once_install_once(machine):
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda _: machine.run(DELAY="0.5"), range(2)))
    assert [result.stdout for result in results] == ["ran\n"] * 2
    calls = machine.calls()
    assert calls.count("micromamba") == calls.count("tifffile") == 1


def test_a_scan_needs_no_compiler_and_runs_in_the_users_folder(machine):
    assert machine.run("sbm permeability a.npy").stdout == f"ran in {machine.home}\n"
    calls = machine.calls()
    assert "petsc4py" in calls and "fenics-ufl" in calls
    assert not re.search("-compiler|firedrake==|rtree|tifffile|matplotlib", calls)


def test_a_scan_uses_the_firedrake_that_is_there(machine):
    machine.run("with-firedrake --extras plot true")
    assert not re.search("tifffile|mkdocs", machine.calls())
    machine.run("sbm permeability a.npy --plot a.png")
    assert machine.calls() == "python3 -P -m sbm_firedrake permeability a.npy --plot a.png\n"


@pytest.mark.parametrize(
    "words, needs",
    [
        ("permeability a.npy --output a.h5", ("firedrake", ["vtk"])),
        ("", ("help", [])),
        ("drag a.stl --help", ("help", [])),
        ("permeability a.NPY --json", ("scans", [])),
        ("permeability slices --plot=a.png", ("scans", ["matplotlib", "images"])),
        ("permeability drag --element Q1/Q1", ("scans", ["images"])),
        ("permeability a.npy --element q2/q1", ("firedrake", [])),
        ("drag a.stl --output a.pvd", ("firedrake", ["vtk", "surfaces"])),
        ("flow a.VTP --rate 1=2", ("scans", ["vtk", "surfaces"])),
        ("permeability a.nii.gz --output a.h5", ("firedrake", ["vtk", "nibabel"])),
        ("permeability a.tif --output=a.h5", ("firedrake", ["vtk", "images"])),
        ("permeability a.MAT", ("scans", ["hdf5"])),
        ("flow a.step", ("scans", ["step", "surfaces"])),
    ],
)
def test_the_words_tell_what_is_needed(script, words, needs):
    assert script("launch").needs(words.split()) == needs


@pytest.mark.parametrize("kind", ["", "zip", "gztar"])
def test_what_a_folder_or_an_archive_holds_tells_what_is_needed(script, tmp_path, kind):
    (folder := tmp_path / "scan").mkdir()
    (folder / "IM01").write_bytes(bytes(128) + b"DICM")
    path = shutil.make_archive(folder, kind, folder) if kind else str(folder)
    assert script("launch").needs(["permeability", path])[1] == ["images", "pydicom", "pillow"]


def test_a_changed_version_is_noticed_but_not_a_comment(machine):
    file = machine.checkout / "environment.yml"
    for old, new, is_noticed in [("", "", True), ("# The", "# A", False), ("=3.12", "=3.13", True)]:
        file.write_text(file.read_text().replace(old, new))
        machine.run("sbm permeability a.npy")
        assert ("micromamba" in machine.calls()) == is_noticed


def test_an_active_firedrake_wins(machine):
    (machine.site / "firedrake.py").touch()
    (machine.checkout / "setup.cfg").write_text("[options.extras_require]\n")
    assert machine.run().stdout == "ran\n" and not machine.cache.exists()


def test_a_debian_build_in_the_cache_is_used(machine, script):
    version = script("requirements").conda_variables()["FIREDRAKE_VERSION"]
    venv = machine.cache / f"firedrake-{version}"
    (venv / "bin").mkdir(parents=True)
    (venv / "complete").touch()
    machine.program(venv / "bin" / "python3", PRETEND + PYTHON)
    assert machine.run("with-firedrake which python3").stdout == f"{venv}/bin/python3\n"
    assert "micromamba" not in machine.calls()


def test_debian_is_the_fallback_only_where_there_is_no_such_petsc(machine, tmp_path):
    system = tmp_path / "os-release"
    system.write_text('ID=debian\nVERSION_ID="12"\n')
    fails = dict(FAIL="micromamba", SBM_OS_RELEASE=system)
    assert machine.run(**fails).returncode and "install-firedrake" not in machine.calls()

    fails["WHY"] = "Could not solve for environment specs: petsc =3.26.0 does not exist"
    assert "apt-get" in machine.run(**fails).stderr and "install-firedrake" in machine.calls()
    shutil.rmtree(machine.cache)
    system.write_text("ID=fedora\n")
    assert "docker run" in machine.run(**fails).stderr
    assert "install-firedrake" not in machine.calls()


@pytest.mark.parametrize(
    "line, variables, remedy",
    [
        ("with-firedrake --extras plots true", {}, "Use some of: images, plot"),
        ("sbm permeability a.npy", {"PMI_SIZE": "2"}, "--jobs"),
        ("sbm permeability a.npy", {"SBM_CACHE": "/dev/null/cache"}, "Set SBM_CACHE"),
        ("sbm drag a.stl", {"SBM_CACHE": "my cache"}, "has a space"),
    ],
)
def test_a_mistake_is_told_before_anything_is_installed(machine, line, variables, remedy):
    result = machine.run(line, **variables)
    assert result.returncode and remedy in result.stderr and not machine.calls()


def test_with_no_conda_tool_and_no_pip_it_asks_for_one(machine):
    (machine.bin / "micromamba").unlink()
    for name in ("bash", "dirname", "readlink"):
        (machine.bin / name).symlink_to(shutil.which(name))
    result = machine.run(PATH=machine.bin)
    assert result.returncode and "has no pip" in result.stderr


def test_what_is_missing_or_too_old_is_installed_but_never_firedrake(script, tmp_path, capsys):
    for name, version in dict(firedrake="2027.4.dev0", new="2.10", old="2.6.1", same="2.6").items():
        (tmp_path / f"{name}-{version}.dist-info").mkdir()
        (tmp_path / f"{name}-{version}.dist-info" / "METADATA").write_text(f"Version: {version}\n")
    lines = "firedrake>=2026.10,<2026.11 petsc4py gone new>=2.9 old>=2.6.2 same>=2.6.0".split()
    assert script("requirements").missing(lines, [str(tmp_path)]) == ["gone", "old>=2.6.2"]
    assert "needs firedrake>=2026.10,<2026.11, but 2027.4.dev0" in capsys.readouterr().err


def test_the_requirements_are_in_a_form_that_the_script_reads(script):
    requirements = script("requirements")
    for line in requirements.wanted("firedrake", requirements.extras()):
        assert re.fullmatch(r"[\w-]+(\[\w+\])?(>=[\d.]+)?(,?<[\d.]+)?", line)


def test_the_dockerfile_and_the_package_accept_the_firedrake_that_is_installed(script):
    requirements = script("requirements")
    version = requirements.conda_variables()["FIREDRAKE_VERSION"]
    assert (ROOT / "Dockerfile").read_text().splitlines()[0].endswith(f":{version}")
    (line,) = [line for line in requirements.wanted("firedrake", []) if "firedrake" in line]
    assert requirements.is_met(line, version)
