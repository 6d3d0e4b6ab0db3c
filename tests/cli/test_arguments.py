"""The command line, as people type it."""

import shlex
from pathlib import Path

import pytest

from sbm_firedrake.cli.arguments import parse


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("slices", "001", "mm", "lu"):
        Path(name).mkdir()
    for name in ("a.npy", "options.txt"):
        Path(name).touch()


def read(flags):
    is_drag = flags.startswith(("--scale", "--velocity", "--viscosity"))
    return parse(["drag" if is_drag else "permeability", *shlex.split(flags), "a.npy"])[0]


SPELLINGS = ["5.345um", "5.345µm", "5.345μm", "'5.345 um'", "5.345 um", "5.345 micron", "5345nm"]


@pytest.mark.parametrize(
    "flags, value",
    [
        *((f"--voxel-size {text}", [5.345e-6]) for text in [*SPELLINGS, "5.345e-3mm", "5.345e-6"]),
        *(
            (f"--voxel-size{text}", [2e-6, 2e-6, 5e-6])
            for text in (" 2 2 5um", " 2,2,5 um", " 2um 2 um 0.005mm", "=2um,2um,5um")
        ),
        ("--voxel-size 1e-6,1e-6,2e-6", [1e-6, 1e-6, 2e-6]),
        ("--voxel-size 1e-6, 2e-6", [1e-6, 2e-6]),
        ("--voxel-size 2, 5", [2, 5]),
        ("--scale mm", 1e-3),
        ("--scale 25.4mm", 0.0254),
        ("--scale in", 0.0254),
        ("--scale 2 cm", 0.02),
        ("--scale 1e-3", 1e-3),
        ("--velocity 1,0,0", [1, 0, 0]),
        ("--velocity -1e-3 0 -.5", [-1e-3, 0, -0.5]),
        ("--velocity -2", [-2, 0, 0]),
        ("--threshold -1e3", -1000),
        ("--solid -1.", -1),
        ("--pore -1E+2", -100),
        ("--shape 40 30 20", [40, 30, 20]),
        ("--shape 40x30x20", [40, 30, 20]),
        ("--shape 40 x 30", [40, 30]),
        ("--dtype '>u2'", ">u2"),
        ("--sides wall", "wall"),
        ("--axis ALL", "all"),
        ("--axis Y", "y"),
        ("--crop 0:128,:64,:", [slice(0, 128), slice(None, 64), slice(None)]),
        ("--crop 8: 0:4", [slice(8, None), slice(0, 4)]),
        ("--tortuosity", True),
        ("--element Q2/Q1", "Q2/Q1"),
        ("--json", "-"),
        ("--json out.json", "out.json"),
        ("--output drag.pvd", "drag.pvd"),
    ],
)
def test_a_value_is_read(flags, value):
    name = flags.split()[0].partition("=")[0][2:].replace("-", "_")
    assert getattr(read(flags), name) == value and read(flags).file == "a.npy"


@pytest.mark.parametrize(
    "flags, value",
    [
        ("--voxel-size 2,5", [2, 5]),
        ("--voxel-size=2,5e-6", [2, 5e-6]),
        ("--velocity 2,5 0", [2, 5, 0]),
    ],
)
def test_a_comma_that_could_be_decimal_gets_a_warning(flags, value):
    with pytest.warns(UserWarning, match=r"read as two numbers.*write 2\.5.*write 2 5"):
        assert value in vars(read(flags)).values()


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--voxel-size 5,345um", "Write 5.345um"),
        ("--voxel-size 5,345 um", "Write 5.345um"),
        ("--voxel-size 0,5", "Write 0.5"),
        ("--voxel-size 2,5 2,5", "Write 2.5"),
        ("--scale 0,001", "Write 0.001"),
        ("--viscosity 1,5", "Write 1.5"),
        ("--velocity 0,5 0 0", "Write 0.5"),
        ("--threshold -0,5", "Write -0.5"),
        ("--cells 1,000", "not a whole number"),
        ("--voxel-size 5km", "unknown unit 'km'"),
        ("--voxel-size 2um 5", "a unit to every size"),
        ("--voxel-size -2um", "above zero"),
        ("--voxel-size nan", "above zero"),
        ("--voxel-size um", "above zero"),
        ("--shape 400", "two or three"),
        ("--shape 400 0 400", "above zero"),
        ("--pore 0 --solid 1", "not allowed with"),
        ("--crop 0:8:2,0:8", "has a step"),
        ("--crop -8:,0:8", "is negative"),
        ("--crop 8:8,0:8", "is empty"),
        ("--crop 8,8", "not a range"),
        ("--crop 0:8", "a range for each axis"),
        ("-voxel_size 2e-6", "two dashes, as --voxel-size"),
        ("-voxel-size=2e-6", "two dashes, as --voxel-size"),
        ("--max_unknowns 9", "as --max-unknowns"),
        ("-Periodic", "two dashes, as --periodic"),
        ("-ksp_rtol=1e-3", "Write -ksp_rtol 1e-3"),
        ("-options_file gone.txt", "gone.txt: no such file"),
    ],
)
def test_a_bad_value_gets_one_line(flags, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        read(flags)
    out, err = capsys.readouterr()
    assert cause in err and err.count("\n") == 1 and not out


@pytest.mark.parametrize(
    "line, file, petsc",
    [
        ("permeability -ksp_monitor slices", "slices", "-ksp_monitor"),
        ("permeability -ksp_monitor gone.raw", "gone.raw", "-ksp_monitor"),
        ("-ksp_monitor permeability a.npy", "a.npy", "-ksp_monitor"),
        ("permeability -pc_type lu slices", "slices", "-pc_type lu"),
        ("permeability -options_file options.txt a.npy", "a.npy", "-options_file options.txt"),
        ("permeability a.npy -log_view :log.txt -a_b -1", "a.npy", "-log_view :log.txt -a_b -1"),
        ("permeability --voxel-size 2e-6 001", "001", ""),
        ("permeability --voxel-size 2 mm slices", "slices", ""),
        ("permeability --shape 4 4 4 001", "001", ""),
        ("permeability --voxel-size 2 3.raw", "3.raw", ""),
        ("permeability --voxel-size 2 drag", "drag", ""),
        ("permeability -- -odd.npy", "-odd.npy", ""),
    ],
)
def test_the_file_is_not_taken_for_a_value(line, file, petsc):
    arguments, theirs = parse(line.split())
    assert (arguments.file, theirs) == (file, petsc.split())
