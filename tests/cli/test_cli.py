import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import reference
import trimesh

from sbm_firedrake.cli import main
from sbm_firedrake.runtime.compiling import announced

ROOT = Path(__file__).parents[2]


@pytest.fixture
def sbm(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a folder with a picture of a disc."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["sbm"])
    radii = np.linalg.norm((np.indices((200, 200)) + 0.5) / 200 - 0.5, axis=0)
    np.save("disc.npy", np.uint8(radii < reference.radius_for(0.3, 2)))
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_help_does_not_import_firedrake():
    command = [sys.executable, "-X", "importtime", "-m", "sbm_firedrake", "drag", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "--viscosity" in result.stdout and "petsc4py" not in result.stderr


@pytest.mark.parametrize("flags", ["--axis y", "--periodic"])
def test_permeability_with_taylor_hood_cells(sbm, flags):
    flags += " --element Q2/Q1 --json --output flow.pvd --plot flow.png"
    status, out, err = sbm(f"permeability disc.npy --voxel-size 5e-6 --cells 32 {flags}")
    results = json.loads(out)
    assert status == 0 and "cells kept" in err and not results["warnings"]
    assert np.isclose(results["porosity"], 0.7, rtol=2e-3)
    assert np.isclose(1e-6 / results["permeability"], reference.CYLINDER_ARRAYS[0.3], rtol=5e-3)
    assert Path("flow.pvd").exists() and Path("flow.png").exists()


def test_a_blocked_sample_says_why(sbm):
    status, out, _ = sbm("permeability disc.npy --solid 0 --cells 16 --json results.json")
    assert status == 0 and "0.0000e+00 voxel^2" in out and "No path" in out
    assert json.loads(Path("results.json").read_text())["permeability"] == 0


def test_the_drag_on_a_sphere_follows_stokes_law(sbm):
    """A ball of radius 1 mm, far from the origin."""
    trimesh.creation.icosphere(4).apply_translation((300, 0, -50)).export("ball.STL", "stl")
    flags = "--velocity 0 -2 0 --viscosity 1e-3 --scale 1e-3 --cells 8 --json --output flow.pvd"
    results = json.loads(sbm(f"drag ball.STL {flags}")[1])
    stokes = 6 * np.pi * 1e-3 * 1e-3 * 2
    assert np.allclose(results["force"], (0, stokes, 0), atol=0.02 * stokes)
    assert abs(results["force"][1] - stokes) < results["force_error"][1]
    assert np.allclose(np.diag(results["resistance"])[3:], 8 * np.pi * 1e-12, rtol=0.02, atol=0)
    assert np.allclose(results["about"], (0.3, 0, -0.05), atol=1e-5)


@pytest.mark.parametrize(
    "line, cause",
    [
        ("drag gone.stl", "gone.stl: No such file"),
        ("drag disc.npy", "disc.npy: Unknown kind of file"),
        ("permeability disc.npy --axis z", "2D image"),
        ("permeability disc.npy --cells 100000", "--max-unknowns"),
        ("permeability disc.npy --output disc.npy", "it is the input"),
        ("permeability disc.npy --output disc.npy/flow.pvd", "not a writable folder"),
        ("permeability disc.npy --plot flow.txt", ".png"),
    ],
)
def test_bad_input_gets_one_line(sbm, line, cause):
    status, out, err = sbm(line)
    assert status == 1 and not out and cause in err and err.count("\n") == 1
    assert os.listdir() == ["disc.npy"]


def test_a_tolerance_is_a_share_or_a_per_cent(sbm, capsys):
    trimesh.creation.box().export("cube.stl")
    results = json.loads(sbm("drag cube.stl --tolerance 3% --cells 3 --json")[1])
    assert abs(results["force"][0] / 12.71 + 1) < results["relative_error"] <= 0.03
    with pytest.raises(SystemExit, match="2"):
        sbm("drag cube.stl --tolerance 5")
    assert "as in 1%" in capsys.readouterr().err


def test_compiling_is_announced_once_and_only_if_it_happens():
    lines, x = [], fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1))
    forms = [(time.time() + k) * x[0] * fd.dx for k in (0, 1)]  # no cache can have these
    for _ in range(2):
        with announced(lines.append):
            for form in forms:
                fd.assemble(form)
    assert len(lines) == 1 and "Compiling" in lines[0]


def test_a_flag_with_one_dash_is_not_left_to_petsc(sbm, capsys):
    with pytest.raises(SystemExit, match="2"):
        sbm("permeability disc.npy -axis y")
    assert "two dashes, as --axis" in capsys.readouterr().err


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_command_runs_outside_the_checkout(sbm, tmp_path, source):
    copy, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "sbm_firedrake", copy / "sbm_firedrake")
    for name in ("setup.cfg", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    pip, flags = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-build-isolation"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *flags, "-w", tmp_path, copy], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            subprocess.run([*git, *step], cwd=copy, check=True)
        package = f"git+{copy.as_uri()}"
    subprocess.run([*pip, "install", *flags, "--target", target, package], check=True)
    shutil.rmtree(copy)

    # A process that has started MPI must not hand its own MPI variables on.
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PMIX", "PMI_"))}
    launcher = ["mpiexec", "-n", "2"] if source == "wheel" else []
    command = [target / "bin" / "sbm", "permeability", "-ksp_converged_reason", "disc.npy"]
    result = subprocess.run(
        [*launcher, *command, "--element", "Q2/Q1", "--cells", "32", "--json", "results.json"],
        env=variables | {"PYTHONPATH": str(target)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("porosity") == 1 and "CONVERGED_RTOL" in result.stdout
    drag = 200**2 / json.loads(Path("results.json").read_text())["permeability"]
    assert np.isclose(drag, reference.CYLINDER_ARRAYS[0.3], rtol=5e-3)
