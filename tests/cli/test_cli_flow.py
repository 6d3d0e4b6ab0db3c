"""sbm flow"""

import json
import shlex
from pathlib import Path

import numpy as np
import parts
import pytest
import trimesh
from test_cli import sbm  # noqa: F401

from sbm_firedrake.cli.arguments import parse


@pytest.fixture
def flow(sbm):  # noqa: F811
    trimesh.Trimesh(*parts.pipe(parts.circle(), 8)).export("pipe.stl")
    return lambda flags: sbm(f"flow pipe.stl --scale mm --cells 32 {flags}")


def test_it_finds_the_ports_and_says_what_it_assumed(flow):
    status, out, err = flow("")
    assert status == 0 and "port 2: area 3.142e-06 at (0, 0, 0.008), facing (0, 0, 1)" in err
    assert "port 1 has 1 Pa" in out and "4.9" in out.partition("conductance")[2]


def test_conditions_with_units_as_json(flow):
    flags = "--port in=0,0,8 out=0,0,0 --rate in=60mL/min --pressure out=90 mmHg --viscosity 3.5cP"
    status, out, _ = flow(f"{flags} --json --output flow.pvd --plot flow.png")
    results = json.loads(out)
    inlet, outlet = results["ports"]
    assert status == 0 and not results["warnings"] and results["reynolds"] is None
    assert inlet["name"] == "in" and np.allclose(inlet["centre"], (0, 0, 0.008))
    assert np.isclose(outlet["pressure"], 11999.01) and np.isclose(1e6 * outlet["inflow"], -1)
    drop = 8 * 3.5e-3 * 8e-3 * 1e-6 / (np.pi * 1e-12)
    assert abs(inlet["pressure"] - outlet["pressure"] - drop) < inlet["pressure_error"] < drop / 30
    assert np.isclose(results["wall_shear"]["mean"], drop / 16, rtol=0.03)
    assert Path("flow.pvd").exists() and Path("flow.png").exists()


@pytest.mark.parametrize(
    "flags, message",
    [("--rate 3=1", "no port 3"), ("--rate 1=1 1=2", "names 1 twice"), ("--output a.h5", ".pvd")],
)
def test_bad_input_gets_one_line(flow, flags, message):
    status, out, err = flow(flags)
    assert (status, out) == (1, "") and message in err.splitlines()[-1]


@pytest.mark.parametrize(
    "flags, value",
    [
        ("--pressure a=-2kPa b=1e-3", [-2e3, 1e-3]),
        ("--pressure 'a = 2 mbar' --pressure b=1MPa,c=1mPa", [200, 1e6, 1e-3]),
        ("--rate a=6 µL/min b=-3.6ml/hr c=1m^3/s d=1mm³/s", [1e-10, -1e-9, 1, 1e-9]),
        ("--resistance a=1mmHg*s/mL 'b=1mbar/(uL/min)' c=2dyn·s/cm5", [1.333224e8, 6e12, 2e5]),
        ("--port a=-1,2e-3,3 b=1, -2, 3 'c=(1 2 3)'", [(-1, 2e-3, 3), (1, -2, 3), (1, 2, 3)]),
    ],
)
def test_values_as_people_type_them(flags, value):
    arguments = parse(["flow", *shlex.split(flags), "a.stl"])[0]
    pairs = getattr(arguments, flags.split()[0][2:])
    assert arguments.file == "a.stl" and [name for name, _ in pairs] == list("abcd")[: len(value)]
    assert np.allclose([number for _, number in pairs], value, rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--rate 5", "names no port"),
        ("--rate a=5kPa", "unknown unit 'kPa' for a rate"),
        ("--pressure a=1,5bar", "decimal comma"),
        ("--pressure a=nan", "not a finite number"),
        ("--port a=1,2", "not a point"),
        ("--viscosity -1cP", "above zero"),
    ],
)
def test_values_that_cannot_be_read(capsys, flags, message):
    with pytest.raises(SystemExit):
        parse(["flow", "a.stl", *flags.split()])
    assert message in capsys.readouterr().err
