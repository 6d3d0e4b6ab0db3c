"""Files as people save them."""

import codecs
import sys

import numpy as np
import PIL.Image
import pytest
import tifffile
import trimesh

import sbm_firedrake as sbm

BOX = trimesh.creation.box(bounds=[(0, 0, 0), (1, 2, 3)])
TEXT, BINARY = BOX.export(file_type="stl_ascii").encode(), BOX.export(file_type="stl")
OBJ, PLY = BOX.export(file_type="obj").encode(), BOX.export(file_type="ply", encoding="ascii")
VOXELS = np.random.default_rng(0).random((5, 6, 7)) < 0.5


def crlf(data):
    return data.replace(b"\n", b"\r\n")


SURFACES = {
    "text.stl": TEXT,
    "UPPER.STL": TEXT.upper(),
    "windows.stl": codecs.BOM_UTF8 + crlf(TEXT),
    "wide.stl": TEXT.decode().encode("utf-16"),
    "pièce.stl": TEXT.replace(b"solid", "solid pièce vertex normal".encode("latin-1"), 1),
    "binary.stl": BINARY,
    "solid.stl": b"solid box".ljust(80) + BINARY[80:],
    "plain.obj": OBJ,
    "windows.OBJ": codecs.BOM_UTF8 + crlf(b"mtllib gone.mtl\no pi\xe8ce\n" + OBJ),
    "paths.obj": OBJ.replace(b"\nv ", b"\n# in C:\\parts\\\nv ").replace(
        b"\nf ", b"\ng a\\\nf \\\n"
    ),
    "text.ply": PLY,
    "windows.ply": codecs.BOM_UTF8 + crlf(PLY.replace(b"comment", b"comment \xe8")),
    "wide.ply": PLY.decode().replace("\n", "\r").encode("utf-16"),
    "binary.ply": BOX.export(file_type="ply"),
}


@pytest.mark.parametrize("name", SURFACES)
def test_each_way_to_save_a_surface_gives_the_box(tmp_path, name):
    (tmp_path / name).write_bytes(SURFACES[name])
    points = np.random.default_rng(0).uniform(-1, 4, (200, 3))
    expected = sbm.Box((0, 0, 0), (1, 2, 3)).level(points)
    assert np.allclose(sbm.Surface.from_file(tmp_path / name).level(points), expected)


BROKEN = {
    "empty.stl": (b"", "no triangles"),
    "none.stl": (b"solid a\nendsolid a\n", "no triangles"),
    "zero.stl": (bytes(84), "no triangles"),
    "cut.stl": (BINARY[:-20], "truncated"),
    "cut-text.stl": (TEXT + TEXT[:-300], "truncated"),
    "cut.ply": (PLY[:-30], "truncated"),
    "vast.ply": (PLY.replace(b"vertex 8", b"vertex 2000000000"), "claims 2,000,000,012"),
    "notes.stl": (b"hello", "not an STL"),
    "part.step": (TEXT, "not a STEP file"),
    "part.iges": (TEXT, "Unknown kind of file"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_surface_is_named_with_its_cause(tmp_path, name):
    data, cause = BROKEN[name]
    (tmp_path / name).write_bytes(data)
    with pytest.raises(sbm.InputError, match=f"{name}: .*{cause}"):
        sbm.Surface.from_file(tmp_path / name)


def save(path, array):
    if path.suffix.lower() == ".png":
        PIL.Image.fromarray(array).save(path)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, array, photometric="rgb" if array.ndim == 4 else "minisblack")
    else:
        (np.savez if path.suffix == ".npz" else np.save)(path, array)
    return path


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.tif", "é.PNG"])
@pytest.mark.parametrize("high", [True, np.uint8(1), np.uint8(255), np.uint16(65535), "rgb"])
def test_each_way_to_save_an_image_gives_the_voxels(tmp_path, name, high):
    voxels = VOXELS[0] if name.endswith("PNG") else VOXELS
    if high == "rgb":
        array = voxels * np.uint8(200)
        array = array if ".np" in name else np.stack([array, 0 * array, array], axis=-1)
    else:
        array = voxels * high
    path = save(tmp_path / name, array)
    assert np.array_equal(sbm.Image.from_file(path, 1).voxels, voxels)
    assert np.array_equal(sbm.Image.from_file(path, 1, inside=0).voxels, ~voxels)


def test_a_stack_that_was_saved_page_by_page(tmp_path):
    for page in VOXELS:
        tifffile.imwrite(tmp_path / "a.tif", page * np.uint8(255), append=True)
    assert np.array_equal(sbm.Image.from_file(tmp_path / "a.tif", 1).voxels, VOXELS)


def test_two_colours_stay_apart(tmp_path):
    path = save(
        tmp_path / "a.png",
        np.where(VOXELS[0, ..., None], (255, 0, 0), (0, 0, 255)).astype(np.uint8),
    )
    with pytest.raises(sbm.InputError, match="2 values, from 30 to 77"):
        sbm.Image.from_file(path, 1)
    assert np.array_equal(sbm.Image.from_file(path, 1, inside=77).voxels, VOXELS[0])


def test_a_grey_image_needs_a_threshold(tmp_path):
    grey = np.arange(42, dtype=np.uint8).reshape(6, 7)
    with pytest.raises(sbm.InputError, match="a.png: .*threshold"):
        sbm.Image.from_file(save(tmp_path / "a.png", grey), 1)
    assert np.array_equal(sbm.Image.from_file(tmp_path / "a.png", 1, threshold=9).voxels, grey > 9)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.tif", "a.png"])
def test_a_truncated_or_oversized_image_is_refused(tmp_path, name):
    path = save(tmp_path / name, (VOXELS[0] if name == "a.png" else VOXELS) * np.uint8(255))
    with pytest.raises(sbm.InputError, match="limit is 10. .*--max-voxels"):
        sbm.Image.from_file(path, 1, max_voxels=10)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    with pytest.raises(sbm.InputError, match=f"{name}: It is truncated"):
        sbm.Image.from_file(path, 1)


def test_a_pickle_is_never_loaded(tmp_path):
    with pytest.raises(sbm.InputError, match="pickles are never loaded"):
        sbm.Image.from_file(save(tmp_path / "a.npy", np.array([[{}, {}]])), 1)


def test_too_many_triangles_or_a_missing_reader_name_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "a.stl").write_bytes(BINARY)
    with pytest.raises(sbm.InputError, match="12 triangles, .*--max-triangles"):
        sbm.Surface.from_file(tmp_path / "a.stl", max_triangles=10)
    monkeypatch.setitem(sys.modules, "trimesh", None)
    with pytest.raises(sbm.InputError, match=r"pip install '.\[surfaces\]'"):
        sbm.Surface.from_file(tmp_path / "a.stl")
