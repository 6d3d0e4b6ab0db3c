import os
import signal
import subprocess
import sys
from xml.etree import ElementTree

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
import paper
import pytest
from mpi4py import MPI
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader, vtkXMLUnstructuredGridReader

import sbm_firedrake as sbm
from sbm_firedrake.results import plots
from sbm_firedrake.runtime import output, paraview, paths


@pytest.fixture(scope="module")
def solution():
    return paper.problem(paper.domain(2, 4), element="Q3/DG1").solve()


@pytest.fixture
def folder(tmp_path):
    return MPI.COMM_WORLD.bcast(tmp_path)


def test_vtk_holds_both_fields(solution, folder):
    solution.write(folder / "new" / "flow.pvd")
    assert 'file="flow/flow_0.vtu"' in (folder / "new" / "flow.pvd").read_text()
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(folder / "new" / "flow" / "flow_0.vtu"))
    reader.Update()
    fields = reader.GetOutput().GetPointData()
    peak = vtk_to_numpy(fields.GetArray("velocity")).max()
    assert np.isclose(peak, solution.velocity.dat.data_ro.max(), rtol=0.02)
    assert fields.HasArray("pressure")


@pytest.mark.parallel([1, 2])
def test_a_checkpoint_reads_back(solution, folder):
    solution.write(folder / "flow.h5")
    with fd.CheckpointFile(str(folder / "flow.h5"), "r") as file:
        mesh = file.load_mesh(solution.domain.mesh.name)
        for field in (solution.velocity, solution.pressure):
            assert np.isclose(fd.norm(file.load_function(mesh, field.name())), fd.norm(field))


@pytest.mark.parallel([1, 2])
def test_the_picture_shows_both_boundaries(solution, folder):
    figure = solution.plot(folder / "flow.png")
    staircase = next(line for line in figure.axes[0].lines if "surrogate" in line.get_label())
    length = np.nansum(np.linalg.norm(np.diff(staircase.get_xydata(), axis=0), axis=1))
    assert np.isclose(length, fd.assemble(1 * solution.domain.ds))
    red = (plt.imread(folder / "flow.png")[..., :3] == (1, 0, 0)).all(axis=2)
    assert red.sum() > 500


@pytest.mark.parallel([1, 2])
def test_a_bad_path_is_refused(solution, folder):
    (folder / "file").write_text("kept")
    with pytest.raises(sbm.InputError, match=".pvd, .h5"):
        solution.write(folder / "flow.txt")
    with pytest.raises(sbm.InputError, match="not a writable folder"):
        solution.write(folder / "file" / "flow.pvd")
    assert [path.name for path in folder.iterdir()] == ["file"]


@pytest.fixture
def rough_pictures(monkeypatch):
    monkeypatch.setattr(plots, "SAMPLES", 200)
    monkeypatch.setattr(plt.Axes, "streamplot", lambda *_, **__: None)


def data_of(collection):
    return collection.parent / ElementTree.parse(collection).find(".//DataSet").get("file")


NAMES = ["Strömung", "Strümung", "流れ", "R&D", '<"a">', "my flow", "${HOME}", "..", "x" * 251]


@pytest.mark.parallel([1, 2])
def test_any_name_gives_a_file_that_vtk_reads(solution, folder):
    paths = [folder / "Köln & Bonn" / f"{name}.pvd" for name in NAMES]
    for path in paths:
        solution.write(path)
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(data_of(path)))
        reader.Update()
        cells = MPI.COMM_WORLD.allreduce(solution.domain.mesh.cell_set.size)
        assert reader.GetOutput().GetNumberOfCells() >= cells
    assert len({data_of(path) for path in paths}) == len(NAMES)
    assert data_of(folder / "Köln & Bonn" / "my flow.pvd").parent.name == "my flow"


@pytest.mark.parametrize("name", ["Strömung ${HOME}.h5", "R&D \udcff.png", f"{'x' * 251}.svg"])
def test_checkpoints_and_pictures_take_any_name(solution, folder, name, rough_pictures):
    (solution.write if name.endswith(".h5") else solution.plot)(folder / name)
    assert os.listdir(folder) == [name] and (folder / name).stat().st_size > 1000


def test_other_files_are_kept(solution, folder):
    (folder / "mine").mkdir()
    others = [folder / name for name in ("scan.npy", "scan.npy_2", "mine/mine_0.vtu")]
    for path in others:
        path.write_text("kept")
    solution.write(folder / "flow.pvd")
    (folder / "flow.pvd").rename(folder / "older.pvd")
    for name in 2 * ["scan.npy", "mine", "flow", "flow.png"]:
        solution.write(folder / f"{name}.pvd")
    assert [path.read_text() for path in others] == ["kept"] * 3
    folders = {path.name for path in folder.iterdir() if path.is_dir()}
    assert folders == {"scan.npy_3", "mine", "mine_2", "flow", "flow_2", "flow.png_data"}
    assert data_of(folder / "flow.pvd").parent.name == "flow_2"


@pytest.mark.parametrize(
    "name", ["x" * 252 + ".pvd", "x" * 256 + "/a.pvd", "a\0.pvd", "broken/a.pvd", "\udcff/a.h5"]
)
def test_a_name_that_cannot_work_is_refused_beforehand(folder, name):
    (folder / "broken").symlink_to("nowhere")
    with pytest.raises(sbm.InputError, match="Cannot write"):
        output.check_output(folder / name, paths.FIELD_SUFFIXES)
    assert os.listdir(folder) == ["broken"]


def test_sigterm_leaves_no_scratch_folder(tmp_path):
    script = """
import signal, sys
from types import SimpleNamespace
from sbm_firedrake.runtime.output import staged

alone = SimpleNamespace(rank=0, size=1, bcast=lambda value: value)
with staged(sys.argv[1], [".png"], alone) as scratch:
    scratch.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    (tmp_path / "flow.png").write_text("kept")
    root = os.path.dirname(os.path.dirname(sbm.__file__))
    result = subprocess.run([sys.executable, "-c", script, tmp_path / "flow.png"], cwd=root)
    assert result.returncode == -signal.SIGTERM
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]


def test_a_collection_points_to_its_data(folder):
    paraview.write_collection(folder / "R&D.pvd", folder / "data" / "R&D.vti")
    assert data_of(folder / "R&D.pvd") == folder / "data" / "R&D.vti"


def test_one_failed_output_does_not_stop_the_others(solution, folder):
    names = ["a.txt", "flow.pvd", "b.txt"]
    with pytest.raises(sbm.InputError, match="a.txt.*b.txt"):
        output.write_each(lambda name=name: solution.write(folder / name) for name in names)
    assert data_of(folder / "flow.pvd").exists()


def test_a_saved_figure_is_closed_unless_it_is_the_users(solution, folder, rough_pictures):
    before = plt.get_fignums()
    assert solution.plot(folder / "flow.png").axes and plt.get_fignums() == before
    with pytest.raises(sbm.InputError, match=".png"):
        solution.plot(folder / "flow.txt")
    assert plt.get_fignums() == before
    figure = solution.plot()
    solution.plot(folder / "flow.png", axes=figure.axes[0])
    assert plt.get_fignums() == [*before, figure.number]
    plt.close(figure)
