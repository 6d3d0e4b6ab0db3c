"""`sbm permeability` on scans as people have them."""

import gzip
import json
import os
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import nrrd
import numpy as np
import PIL.Image
import pytest
import reference
import tifffile
from test_cli import ROOT, sbm  # noqa: F401

pytestmark = pytest.mark.filterwarnings("default::UserWarning")

#: A slit 6 voxels wide across y, so its axes cannot be mistaken.
SLIT = np.full((8, 14, 5), 255, dtype=np.uint8)
SLIT[:, 4:10] = 0
EXACT = 6**3 / 12 / 14


@pytest.fixture
def results(sbm):  # noqa: F811
    def results(line):
        status, out, err = sbm(f"permeability {line} --json")
        assert status == 0, err
        return json.loads(out)

    return results


@pytest.fixture
def error(sbm):  # noqa: F811
    def error(line):
        status, out, err = sbm(f"permeability {line}")
        assert status == 1 and not out
        return err.splitlines()[-1]

    return error


def test_one_slit_gives_one_answer_in_every_format(results):
    data, header = SLIT.tobytes("F"), "NDims = 3\nDimSize = 8 14 5\nElementType = MET_UCHAR\n"
    np.save("a.npy", SLIT)
    np.savez_compressed("a.npz", SLIT)
    tifffile.imwrite("a.tif", SLIT, photometric="minisblack", compression="lzw")
    Path("b.raw").write_bytes(data)
    Path("c.raw.gz").write_bytes(gzip.compress(SLIT.astype(">u2").tobytes("F")))
    Path("d.mhd").write_text(f"{header}ElementDataFile = b.raw\n")
    Path("e.mha").write_bytes(f"{header}ElementDataFile = LOCAL\n".encode() + data)
    nrrd.write("f.nrrd", SLIT)
    Path("slices").mkdir()
    with zipfile.ZipFile("g.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number, layer in enumerate(SLIT, 7):
            PIL.Image.fromarray(layer).save(f"slices/{number}.png")
            archive.write(f"slices/{number}.png")
    files = ["a.npy", "a.npz", "a.tif", "d.mhd", "e.mha", "f.nrrd", "slices", "g.zip"]
    files += ["b.raw --shape 8 14 5", "c.raw.gz --shape 8 14 5 --dtype >u2"]
    found = [results(f"{file} --voxel-size 2um") for file in files]
    assert all(one["voxels"] == [8, 14, 5] and not one["warnings"] for one in found)
    values = [one["permeability"] for one in found]
    assert np.allclose(values, values[0], rtol=1e-5, atol=0)
    assert np.isclose(values[0], 4e-12 * EXACT, rtol=0.01, atol=0)


def test_the_report_says_what_a_petrophysicist_quotes(sbm):  # noqa: F811
    np.save("slit.npy", SLIT)
    status, out, err = sbm("permeability slit.npy --voxel-size 1um --tortuosity")
    assert status == 0 and "solid: 255; porosity: 0.4286" in err.splitlines()[0]
    words = (
        "m^2 = 1300 mD",
        "slips along",
        "10.0% more or less",
        "factor  2.333",
        "tortuosity        1,",
    )
    assert all(word in out for word in words), out


def test_all_axes_with_walls(results):
    np.save("slit.npy", SLIT)
    found = results("slit.npy --axis all --tortuosity")
    assert np.allclose(found["permeabilities"], (EXACT, 0, EXACT), rtol=0.01)
    assert list(found["blocked"]) == ["y"] and found["permeability"] == found["permeabilities"][0]
    across = found["by_axis"]["y"]
    assert across["connected_porosity"] == 0 and across["formation_factor"] is None
    assert np.isclose(found["by_axis"]["z"]["tortuosity"], 1)
    # Poiseuille's flow in a duct of 6 by 5
    walled = results("slit.npy --sides wall")
    assert (
        abs(walled["permeability"] - 0.04155 * 5**2 * 6 / 14) < walled["permeability_error"] < 0.04
    )


def test_pore_picks_one_label_and_crop_one_part(results):
    np.save("labels.npy", np.pad(np.where(SLIT, np.indices(SLIT.shape)[0] % 2, 7), 2))
    found = results("labels.npy --pore 7 --crop 2:10,2:16,2:7")
    assert found["solid"] == "0, 1" and found["voxels"] == [8, 14, 5]
    assert np.isclose(found["permeability"], EXACT, rtol=0.01)


def test_several_labels_and_an_outside(results):
    labels = np.where(SLIT, 1, 0) + np.indices(SLIT.shape)[0] % 2 * 2
    np.save("labels.npy", np.pad(labels, [(2, 1), (0, 0), (0, 0)], constant_values=-1))
    for line in ("--pore 0 2 labels.npy", "labels.npy --solid 1, 3"):
        found = results(f"{line} --outside -1")
        assert found["solid"] == "1, 3" and found["sample_share"] == 1 and not found["warnings"]
        assert np.isclose(found["permeability"], EXACT, rtol=0.01)


def test_otsu_splits_a_noisy_slit(results):
    np.save("grey.npy", SLIT + 50 * np.random.default_rng(0).standard_normal(SLIT.shape))
    found = results("grey.npy --threshold Otsu --denoise")
    assert abs(found["threshold"] - 127) < 20 and abs(found["porosity"] - 6 / 14) < 0.01


def test_a_dropped_axis_is_named(sbm):  # noqa: F811
    np.save("slice.npy", SLIT[None, :, :, 0])
    out = sbm("permeability slice.npy --axis y")[1]
    assert "axis 1 of the image, and axis 2 of the file" in out and "axis 1, give --axis x" in out


def test_the_voxel_size_comes_from_the_file_and_the_run_says_so(results):
    tags = {"spacing": 5, "unit": "um", "axes": "ZYX"}
    tifffile.imwrite("a.tif", SLIT, imagej=True, resolution=(0.5, 0.5), metadata=tags)
    found = results("a.tif")
    assert found["units"] == "m^2" and "ImageJ" in found["voxel_size_source"]
    assert np.allclose(found["voxel_size"], (5e-6, 2e-6, 2e-6), atol=0)
    assert np.isclose(found["permeability"], 4e-12 * EXACT, rtol=0.01, atol=0)
    assert "not cubes" in results("a.tif --voxel-size 2um")["warnings"][0]


def test_a_spacing_with_no_unit_gives_the_voxels_their_shape(results):
    Path("a.raw").write_bytes(SLIT.tobytes("F"))
    lines = "DimSize = 8 14 5", "ElementType = MET_UCHAR", "ElementSpacing = 3 6 3"
    Path("a.mhd").write_text("\n".join(["NDims = 3", *lines, "ElementDataFile = a.raw\n"]))
    found = results("a.mhd")
    assert found["units"] == "voxel^2" and "no believable unit" in found["voxel_size_source"]
    assert np.isclose(found["permeability"], 4 * EXACT, rtol=0.01)


@pytest.mark.parametrize(
    "flags, remedy", [("--cells 8", "--cells"), ("--element Q2/Q1", "--element")]
)
def test_a_path_that_only_the_grid_closes_is_an_error(error, flags, remedy):
    solid = np.zeros((32, 32), dtype=bool)
    solid[10:22, :8] = solid[10:22, 9:] = True
    np.save("throat.npy", solid)
    message = error(f"throat.npy {flags}")
    assert "The voxels have a path along x" in message and f"out {remedy}" in message.replace(
        "cells= or ", ""
    )


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--crop 0:300,0:10", "does not fit 200 x 200"),
        ("--crop 0:10,0:10,0:10", "Give 2 ranges"),
        ("--crop 0:5,0:5", "holds no solid"),
        ("--periodic --sides wall", "no sides"),
        ("--max-unknowns 1000", "raise --max-unknowns"),
        ("--cells 1e300", "over 18 digits"),
        ("--pore 3", "Use one of: 0, 1"),
        ("-ksp_max_it 1", "did not converge"),
    ],
)
def test_bad_flags_are_named(flags, cause, sbm):  # noqa: F811
    result = alone(f"disc.npy {flags}") if "ksp" in flags else sbm(f"permeability disc.npy {flags}")
    assert result[0] == 1 and not result[1] and cause in result[2].splitlines()[-1]


def alone(line, cap=None, launcher=()):
    """Run the command in a process of its own, with a cap on its address space."""
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PMIX", "PMI_"))}
    result = subprocess.run(
        [*launcher, sys.executable, "-m", "sbm_firedrake", "permeability", *line.split()],
        env=variables | {"PYTHONPATH": str(ROOT)},
        preexec_fn=cap and (lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap))),
        capture_output=True,
        text=True,
    )
    return result.returncode, result.stdout, result.stderr


def test_a_huge_raw_file_under_a_small_cap(sbm):  # noqa: F811
    with open("huge.raw", "wb") as file:  # mostly a hole, which takes no disk
        corner = np.zeros((14, 1000, 1000), dtype=np.uint8)
        corner[:5, :14, :8] = SLIT.T
        file.write(corner.tobytes())
        file.truncate(10**9)
    status, out, err = alone("huge.raw --shape 1000 1000 1000 --crop 0:8,0:14,0:5 --json", 2**31)
    assert status == 0 and np.isclose(json.loads(out)["permeability"], EXACT, rtol=0.01), err
    for flags in ("", "--element Q2/Q1"):
        status, _, err = alone(f"huge.raw --shape 1000 1000 1000 {flags}", 2**31)
        assert status == 1 and err.count("\n") == 1 and "GiB" in err and "--crop" in err


def test_blocks_are_listed_and_drawn(results, monkeypatch):
    monkeypatch.setenv("SBM_CACHE", "cache")
    np.save("rock.npy", np.uint8(reference.rock((104, 96), 0.75, 2.5)))
    flags = "rock.npy --crop 8:,: --voxel-size 2um --axis all --tortuosity"
    whole, joined = results(flags), results(f"{flags} --blocks 48 --plot scatter.png")
    for axis, found in joined["by_axis"].items():
        for key in ("permeability", "formation_factor", "connected_porosity"):
            assert np.isclose(found[key], whole["by_axis"][axis][key], rtol=0.05, atol=0)
    block = results("rock.npy --crop 56:104,0:48 --voxel-size 2um")
    assert joined["blocks"][2] == {
        "corner": [56, 0],
        "shape": block["voxels"],
        "porosity": pytest.approx(block["porosity"]),
        "permeability": pytest.approx(block["permeability"], abs=0),
    }
    assert joined["scatter"][-1]["count"] == 4 and Path("scatter.png").exists()


def test_blocks_start_when_the_whole_does_not_fit(sbm, monkeypatch):  # noqa: F811
    np.save("rock.npy", np.uint8(reference.rock((64, 64, 64), 0.3, 1.5)))
    whole = json.loads(sbm("permeability rock.npy --json")[1])
    monkeypatch.setenv("SBM_CACHE", "cache")
    monkeypatch.setenv("SBM_MEMORY_GIB", "0.26")
    status, out, err = sbm("permeability rock.npy --json joined.json")
    joined = json.loads(Path("joined.json").read_text())
    assert status == 0 and "0.26 GiB that is available. So it is solved in 8 blocks" in err
    assert abs(joined["permeability"] - whole["permeability"]) < joined["joining_error"]
    assert "from solving it in 8 blocks" in out and not joined["warnings"]
    monkeypatch.setenv("SBM_MEMORY_GIB", "0.22")  # too little to keep the usual share free
    status, _, err = sbm("permeability rock.npy --crop :32,:32,:32 --blocks 16")
    assert status == 0 and "Going on" not in err
    for flags, cause in (
        ("--output flow.pvd", "no flow to write"),
        ("--blocks 64", "Use smaller --blocks"),
        ("--blocks 32 --periodic", "does not go with --periodic"),
    ):
        status, _, err = sbm(f"permeability rock.npy {flags}")
        assert status == 1 and cause in err


def test_rock_gets_a_few_lines_and_no_warning(sbm):  # noqa: F811
    np.save("rock.npy", reference.rock((40, 40, 40), 0.3))
    status, out, err = sbm(
        "permeability rock.npy --solid 1 --output Strömung.pvd --plot rock.npy.png"
    )
    assert status == 0 and "warning" not in err and len((out + err).splitlines()) < 25
    assert Path("Strömung.pvd").exists() and Path("rock.npy.png").exists()


def test_every_released_key_is_there_on_two_ranks(sbm):  # noqa: F811
    line = "disc.npy --periodic --voxel-size 5e-6 --json -log_view"
    status, out, err = alone(line, launcher=("mpiexec", "-n", "2"))
    found = json.loads(out)
    keys = (
        "file units voxels cells axis periodic porosity resolved_porosity blocked warnings tensor"
    )
    assert status == 0 and {*keys.split(), "permeability_error", "tensor_error"} < set(found)
    assert np.isclose(1e-6 / found["permeability"], reference.CYLINDER_ARRAYS[0.3], rtol=0.01)
    assert found["permeabilities"] == np.diag(found["tensor"]).tolist() and "\x1b" not in err


def test_a_periodic_image_prints_its_tensor_and_the_error(tmp_path, capsys):
    from sbm_firedrake.cli import main

    disc = np.linalg.norm(np.indices((24, 24)) - 11.5, axis=0) < 7
    np.save(tmp_path / "disc.npy", np.uint8(disc))
    assert main(["permeability", str(tmp_path / "disc.npy"), "--periodic"]) == 0
    text = capsys.readouterr().out.partition("tensor, in voxel^2:")[2]
    tensor, error = (np.array(part.split(), dtype=float) for part in text.split("its error:"))
    assert tensor.shape == error.shape == (4,)
    assert tensor[0] == pytest.approx(tensor[3], rel=1e-2) and 0 < error[0] < tensor[0]


def test_a_porous_phase_and_a_depth_take_units(results, error, sbm):  # noqa: F811
    np.save("a.npy", np.where(SLIT, 2, 1))
    bare = results("a.npy --porous 1=0.5")
    s = 3 / 0.5**0.5
    assert np.isclose(bare["permeability"], 0.5 * (1 - np.tanh(s) / s) * 6 / 14, rtol=0.01)
    assert bare["porosity"] == 0 and np.isclose(bare["porous_share"], 6 / 14)
    assert not bare["warnings"] and bare["total_error"] >= bare["permeability_error"]
    for k in ("2e-12", "2um2", "2026.5 mD"):
        found = results(f"a.npy --voxel-size 2um --porous 1={k}")
        assert np.isclose(found["permeability"], 4e-12 * bare["permeability"], rtol=1e-4, atol=0)
    assert "0.4286 more: 1 with 0.5 voxel^2" in sbm("permeability --porous 1=0.5 a.npy")[1]
    assert "Give --voxel-size" in error("a.npy --porous 1=5mD")
    assert "twice" in error("a.npy --porous 1=5 --porous 1=6")
    assert "write 5mD" in results("a.npy --voxel-size 2um --porous 1=5")["warnings"][0]

    np.save("b.npy", SLIT[..., 0])
    square = results("b.npy --depth 12 um --voxel-size 2um")
    assert np.isclose(square["permeability"], 0.0351443 * 12e-6**2 * 6 / 14, rtol=0.01, atol=0)
    np.save("open.npy", np.zeros((4, 4), np.uint8))
    assert np.isclose(results("open.npy --depth 6")["permeability"], 3, rtol=1e-3)
    assert "depth         6 voxels" in sbm("permeability b.npy --depth 6")[1]
    assert "Give --voxel-size" in error("b.npy --depth 91um")
    assert "write 91um" in results("b.npy --depth 91 --voxel-size 2um")["warnings"][0]
