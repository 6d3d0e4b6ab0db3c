"""Raw files, the headers that describe them, and folders and zips."""

import bz2
import codecs
import gzip
import zipfile

import numpy as np
import PIL.Image
import pytest
import tifffile

from sbm_firedrake import Image, InputError
from sbm_firedrake.files import open_volume

pytestmark = pytest.mark.filterwarnings("error")

VOXELS = np.arange(60, dtype=np.uint8).reshape(5, 4, 3).T
DATA = VOXELS.tobytes(order="F")
HEADERS = {
    "a.mhd": "ObjectType =  Image\nNDims =\t3\nElementType = MET_UCHAR\n\n// from a scan\n"
    "DimSize =\t3\t4\t5  // x y z\nElementSize = 2.5 2.5 2.5\nOffset = 0 0 0\n\n"
    "ElementDataFile = a.raw\n#threshold 0 0\nUnit = 1e-6\n",
    "a.nhdr": "NRRD0004\n# from a scan\ntype: unsigned char\ndimension: 3\nsizes: 3 4 5\n"
    'spacings: 2.5 2.5 2.5\nunits: "µm" "microns" "um"\nencoding: raw\ndata file: a.raw\n',
    "a.nf": "%voxel_size\n2.5e-6\n\n%image_dimensions\n3 4 5\n\n%data_type\nuint8\n",
    "input.inp": "geometry_file_name a.raw\nsize_x_y_z  3 4 5\nvoxel_size  2.5e-06\neps 1e-07\n",
}
SAVES = {
    "plain": str.encode,
    "windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "wide": lambda text: text.encode("utf-16"),
    "legacy": lambda text: text.replace("\n", " \r").encode("cp1252") + b"\x1a",
    "unended": lambda text: f"\n{text.rstrip()}".encode(),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.raw").write_bytes(DATA)
    return tmp_path


def edited(folder, name, old, new):
    assert old in HEADERS[name]
    (folder / name).write_text(HEADERS[name].replace(old, new), encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("name", HEADERS)
def test_a_header_or_its_raw_file_gives_the_voxels_and_their_size(folder, name, save):
    (folder / name).write_bytes(SAVES[save](HEADERS[name]))
    (folder / "model.inp").write_text("*HEADING\nAnother program's input\n")
    for path in (folder / name, folder / "a.raw", folder):
        volume = open_volume(path)
        assert np.array_equal(volume.read(), VOXELS) and volume.voxel_size == (2.5e-6,) * 3


@pytest.mark.parametrize("name", HEADERS)
def test_the_data_may_have_been_gzipped_but_not_lost(folder, name):
    path = edited(folder, name, "\n", "\n")
    (folder / "a.raw").unlink()
    with pytest.raises(InputError, match="'a.raw' is missing"):
        open_volume(path)
    (folder / "A.RAW.gz").write_bytes(gzip.compress(DATA))
    assert np.array_equal(open_volume(path).read(), VOXELS)


@pytest.mark.parametrize(
    "name, old, new, spacing, size",
    [
        ("a.mhd", "Unit = 1e-6", "", (2.5,) * 3, None),
        ("a.mhd", "Unit = 1e-6", "ElementSpacing = 1 2 3", (1, 2, 3), None),
        ("a.mhd", "Unit = 1e-6", "Unit = mm", (2.5,) * 3, (2.5e-3,) * 3),
        ("a.mhd", "= a.raw", r"= C:\scans\a.raw", (2.5,) * 3, (2.5e-6,) * 3),
        ("a.nhdr", "units", "# units", (2.5,) * 3, None),
        ("a.nhdr", '"µm"', '"mm"', (2500, 2.5, 2.5), (2.5e-3, 2.5e-6, 2.5e-6)),
        ("a.nhdr", "2.5 2.5 2.5", "nan nan nan", None, None),
        (
            "a.nhdr",
            "spacings: 2.5 2.5 2.5\n",
            "space directions: (-1,0,0) (0,2,0) (0,0,3)\nspace ",
            (1, 2, 3),
            (1e-6, 2e-6, 3e-6),
        ),
    ],
)
def test_a_spacing_is_a_size_only_with_a_unit(folder, name, old, new, spacing, size):
    volume = open_volume(edited(folder, name, old, new))
    assert volume.spacing == pytest.approx(spacing) and volume.voxel_size == size


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        *[(name, "2.5", "2,5", "2,5") for name in HEADERS],
        *[(name, "4 5", "4 4", "48 bytes, but the data has 60") for name in list(HEADERS)[1:]],
        ("a.mhd", "\t5 ", "\t6 ", "would fit: 3 x 4 x 5 of uint8"),
        ("a.mhd", "UCHAR", "USHORT", "120 bytes"),
        ("a.mhd", "UCHAR", "STRING", "MET_UCHAR"),
        ("a.mhd", "Offset = 0 0 0", "DimSize = 5 4 3", "more than once"),
        ("a.mhd", "Offset = 0 0 0", "ElementNumberOfChannels = 3", "channels"),
        ("a.mhd", "Offset = 0 0 0", "BinaryData = False", "not one run"),
        ("a.mhd", "a.raw", "s%03d.raw 1 5 1", "not one run"),
        ("a.nhdr", "unsigned char", "short", "byte order"),
        ("a.nhdr", "3 4 5", "3 4 5.5", "sizes"),
        ("a.nhdr", "# from a scan", "kinds: RGB-color domain domain", "channels"),
        ("a.nhdr", "# from a scan", "space directions: (1,1,0) (0,1,0) (0,0,1)", "right angles"),
        ("a.nf", "%image_dimensions", "%image", "no image_dimensions"),
    ],
)
def test_a_wrong_header_is_refused_with_its_cause(folder, name, old, new, message):
    path = edited(folder, name, old, new)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        open_volume(path)


def test_a_raw_file_that_was_renamed_with_its_header_still_uses_it(folder):
    path = edited(folder, "a.mhd", "a.raw", "old.raw")
    assert np.array_equal(open_volume(folder / "a.raw").read(), VOXELS)
    with pytest.raises(InputError, match="'old.raw' is missing"):
        open_volume(path)
    (folder / "old.raw").write_bytes(DATA)
    with pytest.raises(InputError, match="no header"):
        open_volume(folder / "a.raw")


def test_bytes_before_the_voxels_are_skipped(folder):
    (folder / "a.raw").write_bytes(b"title\n" + DATA)
    for line in ("HeaderSize = 6", "HeaderSize = -1"):
        assert np.array_equal(
            open_volume(edited(folder, "a.mhd", "Offset", f"{line}\nOffset")).read(), VOXELS
        )
    for line in ("byte skip: 6", "byteskip: -1", "line skip: 1"):
        assert np.array_equal(
            open_volume(edited(folder, "a.nhdr", "# from a scan", line)).read(), VOXELS
        )


def test_a_command_in_a_header_is_not_ignored_in_silence(folder):
    with pytest.warns(UserWarning, match="threshold is not applied"):
        open_volume(edited(folder, "a.mhd", "#threshold", "threshold"))


def test_a_2d_header_and_a_single_slice_have_two_axes(folder):
    for sizes in ("6 10 0", "6 10 1", "6 1 10"):
        volume = open_volume(edited(folder, "a.nf", "3 4 5", sizes))
        assert volume.shape == (6, 10) and volume.voxel_size == (2.5e-6,) * 2
        assert volume.read().tobytes(order="F") == DATA


def test_a_raw_file_of_the_wrong_size_gets_the_shapes_that_fit(tmp_path):
    (tmp_path / "a.raw").write_bytes(bytes(2 * 30**3))
    with pytest.raises(InputError, match="54,000 bytes, and no header.*30 x 30 x 30 of uint16"):
        open_volume(tmp_path / "a.raw")
    with pytest.raises(InputError, match="takes 27,000. These would fit: 30 x 30 x 30 of uint16"):
        open_volume(tmp_path / "a.raw", shape=(30, 30, 30))
    with pytest.raises(InputError, match="fit: 20 x 27 x 100 of uint8.*shape= or --shape"):
        open_volume(tmp_path / "a.raw", shape=(20, 27, 99))


def test_what_is_given_must_agree_with_the_file(folder):
    path = edited(folder, "a.mhd", "\n", "\n")
    assert open_volume(path, shape=(3, 4, 5), dtype="uint8").shape == (3, 4, 5)
    assert open_volume(folder / "a.raw", shape=(3, 4, 5)).voxel_size == (2.5e-6,) * 3
    assert open_volume(folder / "a.raw", shape=(5, 4, 3)).voxel_size is None
    with pytest.raises(InputError, match=r"shape is \(3, 4, 5\), not \(5, 4, 3\)"):
        open_volume(path, shape=(5, 4, 3))
    with pytest.raises(InputError, match="type is uint8, not int8"):
        open_volume(path, dtype="int8")
    edited(folder, "a.nf", "3 4 5", "5 4 3")
    with pytest.raises(InputError, match="a.mhd and a.nf describe it differently"):
        open_volume(folder / "a.raw")


@pytest.mark.parametrize(
    "typed, meant", [("UInt16", "<u2"), (">u2", ">u2"), ("16-bit", "<u2"), (np.float32, "<f4")]
)
def test_a_type_as_people_name_it(folder, typed, meant):
    expected = np.frombuffer(DATA, meant).reshape(5, -1).T
    volume = open_volume(folder / "a.raw", shape=expected.shape, dtype=typed)
    assert np.array_equal(volume.read(), expected)


@pytest.mark.parametrize(
    "given",
    [{"dtype": name} for name in ("float", "int", "complex64", "pixels", "u8", "")]
    + [{"shape": shape} for shape in ((60,), (3, 4, 5.5), (3, -4, -5), "3 4 5")],
)
def test_an_unclear_type_or_shape_names_its_flag(folder, given):
    with pytest.raises(InputError, match="{0}= or --{0}".format(*given)):
        open_volume(folder / "a.raw", **{"shape": (3, 4, 5)} | given)


def save_slices(folder, names, layers=VOXELS):
    for name, layer in zip(names, layers, strict=False):
        PIL.Image.fromarray(layer).save(folder / name)


def test_slices_are_in_natural_order_without_the_strays(folder):
    save_slices(folder, ["s_5.tif", "S_10.TIFF", "s_15.tif"])
    save_slices(folder, ["preview.tif", "s_spr1.png", "._s_5.tif"], VOXELS.T)
    (folder / "Thumbs.db").write_text("junk")
    (folder / "more").mkdir()
    assert np.array_equal(open_volume(folder).read(), VOXELS)


@pytest.mark.parametrize(
    "names, message",
    [
        ("s1.png s2.png s4.png", "Slice 3 is missing, between s2.png and s4.png"),
        ("s1.png s01.png s2.png", "number of their own"),
        ("a1.png a2.png b1.png b2.png", "more than one stack"),
        ("a.png b.png", "2 images .* not numbered slices"),
        ("", "no image"),
    ],
)
def test_slices_that_make_no_stack(tmp_path, names, message):
    save_slices(tmp_path, names.split(), VOXELS.T)
    with pytest.raises(InputError, match=message):
        open_volume(tmp_path)


@pytest.mark.parametrize("odd", [VOXELS[0, 1:], VOXELS[0] > 9])
def test_an_odd_slice_is_named(tmp_path, odd):
    save_slices(tmp_path, ["0.png", "1.png", "2.png"], [odd, *VOXELS])
    with pytest.raises(InputError, match="slice 0.png has shape"):
        open_volume(tmp_path)


@pytest.mark.parametrize("name", ["1.png", "1.tif"])
def test_a_cut_slice_is_named(tmp_path, name):
    save_slices(tmp_path, [name.replace("1", digit) for digit in "012"])
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
    with pytest.raises(InputError, match=f"{name}: It is truncated"):
        open_volume(tmp_path).read()


def test_one_rule_turns_all_slices_to_grey(tmp_path):
    grey = np.stack([0 * VOXELS[0], *VOXELS])
    save_slices(tmp_path, [f"{n}.png" for n in range(4)], np.stack([grey] * 3 + [grey | 255], -1))
    assert np.array_equal(open_volume(tmp_path).read(), grey)


def test_a_zip_must_hold_one_image(folder):
    save_slices(folder, ["preview.png"])
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.write(folder / "a.raw", "scan/a.raw")
        archive.write(folder / "preview.png", "preview.png")
    assert np.array_equal(open_volume(folder / "a.zip", shape=(3, 4, 5)).read(), VOXELS)
    with zipfile.ZipFile(folder / "a.zip", "a") as archive:
        archive.writestr("scan/b.mhd", HEADERS["a.mhd"].replace("a.raw", "b.raw"))
        archive.writestr("scan/b.raw", DATA)
    with pytest.raises(InputError, match=r"2 images \(a.raw, b.raw\)"):
        open_volume(folder / "a.zip")


@pytest.mark.parametrize("header", ["a.mhd", "a.nhdr"])
@pytest.mark.parametrize("name", ["list.raw", "LIST.raw", "core #3.bin", "a.dat", "50%dry.raw"])
def test_a_data_file_may_have_any_name(folder, header, name):
    (folder / "a.raw").rename(folder / name)
    path = edited(folder, header, "a.raw", name + " # a note" * (header == "a.mhd"))
    assert np.array_equal(open_volume(path).read(), VOXELS)


def test_numerals_are_not_taken_for_bytes(folder):
    (folder / "a.dat").write_text("0 1 " * 15)
    with pytest.raises(InputError, match="not one run"):
        open_volume(edited(folder, "a.mhd", "a.raw", "a.dat"))


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("a.mhd", "Unit = 1e-6", "DistanceUnits = um"),
        ("a.nhdr", "a.raw\n", "a.raw\n\nNotes\ntype: sandstone\nsizes: fine\n"),
        ("a.nhdr", "spacings", "\nspacings"),
        (
            "a.nhdr",
            "spacings: 2.5 2.5 2.5\n",
            "space directions: (2.5, 0, 0) ( 0,2.5,0 ) (0, 0, 2.5)\nspace ",
        ),
        ("a.nf", "uint8", "float32"),
    ],
)
def test_headers_as_other_tools_read_them(folder, name, old, new):
    volume = open_volume(edited(folder, name, old, new))
    assert np.array_equal(volume.read(), VOXELS) and volume.voxel_size == (2.5e-6,) * 3


@pytest.mark.parametrize("analysis, solid", [(2, "0"), (0, "255")])
def test_the_first_material_of_a_flow_is_the_pores(folder, analysis, solid):
    (folder / "a.raw").write_bytes(bytes([0, 255] * 30))
    lines = f"%type_of_analysis\n{analysis}\n%properties_of_materials\n255\n0\n%data"
    for path in (edited(folder, "a.nf", "%data", lines), folder / "a.raw"):
        assert Image.from_file(path).segmentation.description == solid
        assert Image.from_file(path, inside=255).segmentation.description == "255"


def test_an_imagej_stack_with_no_depth_gets_both_readings(tmp_path):
    path, tags = tmp_path / "a.tif", {"unit": "micron", "axes": "ZYX"}
    tifffile.imwrite(path, VOXELS % 2, imagej=True, resolution=(2, 2), metadata=tags)
    with pytest.warns(UserWarning, match="5e-07 5e-07 5e-07, or --voxel-size 1e-06 5e-07 5e-07"):
        assert Image.from_file(path, "file").voxel_size.tolist() == [5e-7] * 3
    assert Image.from_file(path, 5e-7).shape == VOXELS.shape
    tifffile.imwrite(path, VOXELS % 2, imagej=True, resolution=(1, 1), metadata=tags)
    assert Image.from_file(path, "file").voxel_size.tolist() == [1e-6] * 3


@pytest.mark.parametrize(
    "name, old, new, pack",
    [
        ("a.nhdr", "encoding: raw", "encoding: bzip2", bz2.compress),
        ("a.nhdr", "encoding: raw", "encoding: gzip", gzip.compress),
        ("a.mhd", "Offset", "CompressedData = True\nOffset", gzip.compress),
    ],
)
def test_data_that_unpacks_without_end_is_given_up(folder, name, old, new, pack):
    path = edited(folder, name, old, new)
    (folder / "a.raw").write_bytes(pack(DATA))
    assert np.array_equal(open_volume(path).read(), VOXELS)
    (folder / "a.raw").write_bytes(pack(bytes(2**22)) * 1000)
    with pytest.raises(InputError, match="far more than the 60 bytes"):
        open_volume(path)


def test_more_lines_to_skip_than_there_are(folder):
    with pytest.raises(InputError, match="fewer than the 2,000,000,000 lines"):
        open_volume(edited(folder, "a.nhdr", "# from a scan", "line skip: 2000000000"))
