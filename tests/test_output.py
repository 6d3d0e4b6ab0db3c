import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
import paper
import pytest
from mpi4py import MPI
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import sbm_firedrake as sbm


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
    plt.close(figure)


@pytest.mark.parallel([1, 2])
def test_a_bad_path_is_refused(solution, folder):
    (folder / "file").write_text("kept")
    with pytest.raises(sbm.InputError, match=".pvd, .h5"):
        solution.write(folder / "flow.txt")
    with pytest.raises(sbm.InputError, match="not a writable folder"):
        solution.write(folder / "file" / "flow.pvd")
    assert [path.name for path in folder.iterdir()] == ["file"]
