"""HDF5, NetCDF, MATLAB, NIfTI, VTK, DICOM and tar files, and output that lies on the scan."""

import gzip
import pickle
import shutil
from xml.etree import ElementTree

import h5py
import nibabel
import nrrd
import numpy as np
import PIL.Image
import pydicom
import pytest
import scipy.io
import tifffile
from mpi4py.MPI import COMM_WORLD
from vtkmodules import vtkIOImage, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkCellCenters, vtkProbeFilter

import sbm_firedrake as sbm
from sbm_firedrake.files import open_volume

pytestmark = pytest.mark.filterwarnings("ignore:.*utcnow")

VOXELS = np.random.default_rng(0).integers(0, 256, (6, 5, 4), dtype=np.uint8)
MICRONS = (2e-6, 3e-6, 4e-6)


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["preview"], file["title"] = array[0], "rock"
        data = file.create_dataset("scan/data", data=array, chunks=(2, 2, 3), compression="gzip")
        data.attrs["element_size_um"] = 2, 3, 4


def save_netcdf_4(path, array):
    with h5py.File(path, "w") as file:
        file["rock"] = array.T
        for axis, name in enumerate("zyx"):
            file[name] = 7.0 + (4 - axis) * np.arange(array.T.shape[axis])
            file[name].attrs["units"] = "um"
            file[name].make_scale(name)
            file["rock"].dims[axis].attach_scale(file[name])


def save_netcdf_3(path, array):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, length in zip("zyx", array.T.shape, strict=True):
            file.createDimension(name, length)
        file.voxel_size_xyz, file.voxel_unit = np.float32([0.002, 0.003, 0.004]), "mm"
        variable = file.createVariable("segmented", "b", tuple("zyx"))
        variable[:], variable._Unsigned = array.T.view("i1"), "true"


def save_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rock"] = array.T


def save_nifti(path, array, kind=nibabel.Nifti1Image, hand=1):
    image = kind(array, None)
    image.set_qform(np.diag([2 * hand, 3, 4, 1]), 1)
    image.header.set_xyzt_units("micron")
    image.to_filename(path)


def save_vtk(path, array, cells=False, text=False):
    image, values = vtkImageData(), numpy_to_vtk(array.T.ravel(), True)
    image.SetDimensions(*np.add(array.shape, cells))
    image.SetSpacing(2, 3, 4)
    image.SetOrigin(7, 8, 9)
    values.SetName("rock")
    (image.GetCellData() if cells else image.GetPointData()).SetScalars(values)
    if path.suffix == ".vti":
        writer = vtkIOXML.vtkXMLImageDataWriter()
    else:
        writer = vtkIOLegacy.vtkStructuredPointsWriter()
        writer.SetFileType(1 if text else 2)
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()


def save_dicom(path, array, **tags):
    data = pydicom.Dataset()
    data.SOPClassUID, data.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2"
    data.set_pixel_data(array.T.astype("u2") + 1000, "MONOCHROME2", 16)
    data.update({"PixelSpacing": [0.003, 0.002], "RescaleIntercept": -1000} | tags)
    data.save_as(path, enforce_file_format=True)


def save_series(path, array):
    """The names have no extension, and are out of order."""
    path.mkdir()
    for z in range(array.shape[2]):
        save_dicom(path / f"IM{3 * z % 4}", array[..., z], ImagePositionPatient=[1, 2, 0.004 * z])


#: How to save each, and the voxel size that it then has.
FILES = {
    "a.h5": (save_hdf5, MICRONS),
    "4.nc": (save_netcdf_4, MICRONS),
    "3.nc": (save_netcdf_3, MICRONS),
    "5.mat": (lambda path, array: scipy.io.savemat(path, {"a": array, "n": 3, "s": "x"}), None),
    "7.mat": (lambda path, array: scipy.io.savemat(path, {"a": array}, do_compression=True), None),
    "73.mat": (save_matlab_73, None),
    "a.nii": (save_nifti, MICRONS),
    "2.nii.gz": (lambda path, array: save_nifti(path, array, nibabel.Nifti2Image), MICRONS),
    "points.vti": (save_vtk, None),
    "cells.vti": (lambda path, array: save_vtk(path, array, cells=True), None),
    "points.vtk": (save_vtk, None),
    "text.vtk": (lambda path, array: save_vtk(path, array, cells=True, text=True), None),
    "frames.dcm": (lambda path, array: save_dicom(path, array, SliceThickness=0.004), MICRONS),
    "series": (save_series, MICRONS),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_its_voxels_alone_or_in_an_archive(tmp_path, name):
    (save, size), folder = FILES[name], tmp_path / "scan"
    folder.mkdir()
    save(folder / name, VOXELS)
    kinds = ("zip", "gztar", *("tar", "bztar", "xztar") * (name == "a.nii"))
    for path in (folder / name, *(shutil.make_archive(folder, kind, folder) for kind in kinds)):
        volume = pickle.loads(pickle.dumps(open_volume(path)))
        assert np.array_equal(volume.read(), VOXELS)
        assert np.array_equal(volume.read(np.s_[1:4, 2:5, 1:2]), VOXELS[1:4, 2:5, 1:2])
        assert volume.voxel_size == pytest.approx(size, abs=1e-15)


@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_is_refused_or_whole(tmp_path, name, capfd):
    FILES[name][0](tmp_path / name, VOXELS)
    path = tmp_path / name / "IM3" if name == "series" else tmp_path / name
    data = path.read_bytes()
    for length in np.linspace(1, len(data) - 2, 12).astype(int):
        path.write_bytes(data[:length])
        try:
            assert np.array_equal(open_volume(tmp_path / name).read(), VOXELS)
        except sbm.InputError as error:
            assert name in str(error)
    assert not capfd.readouterr().err


def test_a_vtk_file_of_text_may_have_any_line_endings(tmp_path):
    save_vtk(path := tmp_path / "a.vtk", VOXELS, text=True)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r"))
    assert np.array_equal(open_volume(path).read(), VOXELS)


def test_a_cut_tar_file_of_slices_is_refused(tmp_path):
    (folder := tmp_path / "scan").mkdir()
    for number, layer in enumerate(VOXELS):
        PIL.Image.fromarray(layer).save(folder / f"{number}.png")
    assert np.array_equal(open_volume(shutil.make_archive(folder, "tar", folder)).read(), VOXELS)
    data = (tmp_path / "scan.tar").read_bytes()
    for length in range(512, len(data.rstrip(b"\0")), 512):
        (tmp_path / "cut.tgz").write_bytes(gzip.compress(data[:length]))
        with pytest.raises(sbm.InputError, match="truncated"):
            open_volume(tmp_path / "cut.tgz")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_one_of_several_images_must_be_named(tmp_path, name):
    path, arrays = tmp_path / name, {"grey": VOXELS, "mask": VOXELS > 99}
    if name == "a.h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        np.savez(path, **arrays) if name == "a.npz" else scipy.io.savemat(path, arrays)
    for dataset in (None, "rock"):
        with pytest.raises(sbm.InputError, match="--dataset. of: grey, mask"):
            open_volume(path, dataset=dataset)
    assert open_volume(path, dataset="mask").dtype == bool
    assert np.array_equal(sbm.Image.from_file(path, dataset="mask").voxels, VOXELS > 99)


def test_hdf5_voxels_that_are_not_there_are_not_taken_for_zeros(tmp_path):
    save_hdf5(tmp_path / "part.h5", VOXELS)
    layout = h5py.VirtualLayout(VOXELS.shape, VOXELS.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "scan/data", VOXELS.shape)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("joined", layout)
        file.create_dataset("vast", (1000,) * 3, "u1")
    assert np.array_equal(open_volume(path, dataset="joined").read(), VOXELS)
    (tmp_path / "part.h5").unlink()
    for name, message in (("joined", "are in 'part.h5'"), ("vast", "ever written")):
        with pytest.raises(sbm.InputError, match=message):
            open_volume(path, dataset=name)


def test_pictures_beside_a_dicom_series_are_previews(tmp_path):
    save_series(tmp_path / "a", VOXELS)
    for number in range(2):
        PIL.Image.fromarray(VOXELS[number]).save(tmp_path / "a" / f"{number}.png")
    assert np.array_equal(open_volume(tmp_path / "a").read(), VOXELS)


def test_stored_values_are_rescaled(tmp_path):
    image = nibabel.Nifti1Image(VOXELS / 7 - 3, np.eye(4))
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "a.nii", dtype=np.int16)
    volume = open_volume(tmp_path / "a.nii")
    assert np.allclose(volume.read(), VOXELS / 7 - 3, atol=1e-3) and volume.voxel_size is None


@pytest.mark.parametrize(
    "tags, message",
    [
        ({"ImagePositionPatient": [1, 2, 0.02]}, "not evenly spaced between IM1 and more"),
        ({"ImagePositionPatient": [1, 2, 0.012]}, "not evenly spaced"),
        ({"ImagePositionPatient": [1, 2.01, 0.016]}, "right angles"),
        ({"SeriesInstanceUID": "1.3"}, "more than one series"),
    ],
)
def test_dicom_slices_that_make_no_stack(tmp_path, tags, message):
    save_series(tmp_path / "a", VOXELS)
    save_dicom(tmp_path / "a" / "more", VOXELS[..., 0], **tags)
    with pytest.raises(sbm.InputError, match=message):
        open_volume(tmp_path / "a")


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("points.vti", b"0 5 0 4 0 3", b"0 999 0 999 0 999"),
        ("points.vtk", b"POINT_DATA 120", b"POINT_DATA 1000000000"),
        ("a.nii", np.int16([6, 5, 4]).tobytes(), np.int16([30000] * 3).tobytes()),
        ("3.nc", b"x\0\0\0\0\0\0\6", b"x\0\0\0\x7f\0\0\6"),
        ("5.mat", np.int32([6, 5, 4]).tobytes(), np.int32([30000] * 3).tobytes()),
    ],
)
def test_a_header_that_claims_too_much(tmp_path, name, old, new):
    FILES[name][0](path := tmp_path / name, VOXELS)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(sbm.InputError, match="truncated|the limit is"):
        open_volume(path)


def save_metaimage(path, array):
    header = (
        "NDims = 3\nDimSize = {} {} {}\nElementType = MET_UCHAR\nElementSpacing = .2 .3 .4\n"
        "Offset = 7 8 9\nTransformMatrix = 0.6 0.8 0 -0.8 0.6 0 0 0 1\nElementDataFile = LOCAL\n"
    )
    path.write_bytes(header.format(*array.shape).encode() + array.tobytes("F"))


PLACE = {"space": "LPS", "space origin": [7, 8, 9], "space directions": np.diag([2, 3, 4])}
VIEWED = {
    "a.tif": (tifffile.imwrite, vtkIOImage.vtkTIFFReader),
    "cm.tif": (
        lambda path, array: tifffile.imwrite(path, array, resolution=(2e3, 2e3), resolutionunit=3),
        vtkIOImage.vtkTIFFReader,
    ),
    "a.png": (lambda path, a: PIL.Image.fromarray(a[..., 2]).save(path), vtkIOImage.vtkPNGReader),
    "a.mha": (save_metaimage, vtkIOImage.vtkMetaImageReader),
    "a.nrrd": (
        lambda path, a: nrrd.write(str(path), a, PLACE | {"kinds": ["domain"] * 3}),
        vtkIOImage.vtkNrrdReader,
    ),
    "a.nii": (lambda path, a: save_nifti(path, a, hand=-1), vtkIOImage.vtkNIFTIImageReader),
    "a.vti": (lambda path, a: save_vtk(path, a, cells=True), vtkIOXML.vtkXMLImageDataReader),
}


def read_with(kind, path):
    reader = kind()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", VIEWED)
def test_the_flow_lies_on_the_scan_as_vtk_shows_it(tmp_path, name):
    folder, (save, reader) = COMM_WORLD.bcast(tmp_path), VIEWED[name]
    solid = np.zeros((12, 8, 7), dtype=np.uint8)
    solid[:, :3] = solid[2:4, 3:5, :4] = 1
    if COMM_WORLD.rank == 0:
        save(folder / name, solid)
    COMM_WORLD.barrier()
    crop = np.s_[1:8, 1:7, 2:6][: 2 if name == "a.png" else 3]
    image = sbm.Image.from_file(folder / name, "file", crop=crop)
    sbm.permeability(sbm.PoreSpace(image), axis=0).solutions[0].write(folder / "flow.pvd")
    index = folder / ElementTree.parse(folder / "flow.pvd").find(".//DataSet").get("file")
    flow = read_with(vtkIOXML.vtkXMLGenericDataObjectReader, index)
    if index.suffix == ".vtm":
        joined = vtkAppendFilter()
        for block in range(flow.GetNumberOfBlocks()):
            joined.AddInputData(flow.GetBlock(block))
        joined.Update()
        flow = joined.GetOutput()
    centres, probe = vtkCellCenters(), vtkProbeFilter()
    centres.SetInputData(flow)
    probe.SetInputConnection(centres.GetOutputPort())
    probe.SetSourceData(read_with(reader, folder / name))
    probe.Update()
    seen = vtk_to_numpy(probe.GetOutput().GetPointData().GetArray(0))
    values = {k: vtk_to_numpy(flow.GetCellData().GetArray(k)) for k in ("solid", "pressure")}
    assert np.array_equal(seen, values["solid"])
    # The fluid moves down the pressure's slope, in the viewer's axes.
    points, fluid = vtk_to_numpy(probe.GetOutput().GetPoints().GetData()), seen == 0
    rows = np.column_stack([points, np.ones(len(points))])[fluid]
    slope = np.linalg.lstsq(rows, values["pressure"][fluid])[0][:3]
    mean = vtk_to_numpy(flow.GetCellData().GetArray("velocity")).mean(axis=0)
    assert -slope @ mean > 0.9 * np.linalg.norm(slope) * np.linalg.norm(mean)


def test_a_voxel_size_that_is_given_scales_the_place(tmp_path):
    save_vtk(tmp_path / "a.vti", VOXELS % 2)
    frame = sbm.Image.from_file(tmp_path / "a.vti", MICRONS).frame
    assert np.allclose(1e6 * frame.origin, (7, 8, 9))
    assert np.allclose(1e6 * frame.steps, np.diag([2, 3, 4]))
