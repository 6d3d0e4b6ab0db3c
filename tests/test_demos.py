"""Each demo runs, and gets the result that it should."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference

DEMOS = Path(__file__).parents[1] / "demos"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(name, *arguments, picture=True):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        variables = runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        assert (tmp_path / "output" / f"{name}.png").exists() == picture
        return variables

    monkeypatch.chdir(tmp_path)
    yield run
    plt.close("all")


def test_obstacles(run):
    demo = run("obstacles")
    assert demo["problem"].space.dim() == 35560  # the paper's Table 1
    assert demo["solution"].iterations <= 35
    assert Path("output/obstacles.pvd").exists()


def test_poisson(run):
    assert run("poisson")["rate"] > 2.8


def test_duct(run):
    assert 0 < run("duct")["flow_rate"] < 0.0351 / 2


def test_paper_tables(run, capfd):
    run("paper_tables", "--tables", "1", "2", picture=False)
    printed = capfd.readouterr().out
    assert "8987 (8987)" in printed and "(113)" in printed and "NC (" not in printed


def test_field_of_values(run):
    results = run("field_of_values", "--finest", "3")["results"]
    assert results["fitted"].skew_a < 1e-10 < 0.1 < results["level 3"].skew_a


def test_spectrum(run):
    least = run("spectrum")["least"]
    assert least[0] < 0 and least[0.1] > 0.1


def test_cylinder(run):
    demo = run("cylinder")
    error = abs(demo["drag"] - reference.CYLINDER_DRAG)
    assert error < min(2e-4 * reference.CYLINDER_DRAG, demo["estimate"])


def test_bearing(run):
    demo = run("bearing")
    assert np.linalg.norm(demo["force"] - reference.BEARING_FORCE) < 2e-5 * demo["force"][1]
    assert abs(demo["torque"] / reference.BEARING_TORQUE - 1) < 2e-5


def test_arrays(run):
    assert np.abs(run("arrays")["differences"]).max() < 1e-3


def test_sweep(run):
    assert run("sweep")["wobble"] < 1e-3


def test_navier_stokes(run):
    drag, lift, drop = (abs(a / b - 1) for a, b in run("navier_stokes")["results"].values())
    assert drag < 1e-5 and lift < 1e-3 and drop < 1e-3


def test_heat(run):
    demo = run("heat")
    assert demo["carried"] == pytest.approx(demo["given"], rel=2e-3)


def test_tumbling(run):
    demo = run("tumbling")
    assert demo["period"] == pytest.approx(demo["jeffery"], rel=1e-2)


def test_lubrication(run):
    assert run("lubrication")["error"] < 0.15


def test_scan(run):
    assert abs(run("scan")["difference"]) < 0.02


def test_rock(run):
    demo = run("rock")
    lattice_boltzmann = 0.0747 * demo["voxel_size"] ** 2  # from benchmarks/lattice_boltzmann.py
    assert abs(demo["permeability"] - lattice_boltzmann) < demo["result"].error[0, 0]
    assert demo["result"].error[0, 0] < 0.05 * lattice_boltzmann
    assert 1.5 < demo["archie"] < 2.5 and Path("output/rock.pvd").exists()


def test_stenosis(run):
    demo = run("stenosis")
    assert abs(demo["drop"] - demo["slender"]) < demo["error"] < 0.02 * demo["slender"]
    assert demo["flow"].pressures["1"] > 1.1 * demo["drop"]
