"""The many ways to lay out a stack in a TIFF, and to say how large its voxels are."""

import sys

import numpy as np
import PIL.Image
import pytest
import tifffile

from sbm_firedrake import InputError
from sbm_firedrake.files import open_volume

pytestmark = pytest.mark.filterwarnings("error")

VOXELS = (np.random.default_rng(0).random((10, 12, 14)) < 0.3) * np.uint8(255)
SMALL = VOXELS[0, ::2, ::2]
PLAIN = {"photometric": "minisblack"}
BARE = PLAIN | {"metadata": None}
RGB = np.stack([VOXELS] * 3, axis=-1)


def imagej(axes, **more):
    return {"imagej": True, "metadata": {"axes": axes, **more}}


def written(folder, parts):
    first = parts[0][1]
    modes = {key: first[key] for key in ("imagej", "ome") if key in first}
    with tifffile.TiffWriter(folder / "a.tif", **modes) as tiff:
        for array, options in parts:
            tiff.write(array, **{key: options[key] for key in options if key not in modes})
    return folder / "a.tif"


LAYOUTS = {
    "two parts": [(VOXELS[:6], PLAIN), (VOXELS[6:], PLAIN)],
    "two equal parts": [(VOXELS[:5], PLAIN), (VOXELS[5:], PLAIN)],
    "a part and a page": [(VOXELS[:9], PLAIN), (VOXELS[9], PLAIN)],
    "a thumbnail first": [(SMALL, BARE | {"subfiletype": 1}), (VOXELS, BARE)],
    "an unmarked thumbnail first": [(SMALL, PLAIN), (VOXELS, PLAIN)],
    "an unmarked thumbnail last": [(VOXELS, BARE), (RGB[0, ::3, ::3], {"metadata": None})],
    "mixed compression": [
        (page, BARE | {"compression": "zlib" if number % 3 else None})
        for number, page in enumerate(VOXELS)
    ],
    "one header": [(VOXELS, imagej("ZYX") | {"truncate": True})],
    "slices called channels": [(VOXELS, imagej("CYX"))],
    "slices called times": [(VOXELS, imagej("TYX"))],
    "equal channels": [(np.stack([VOXELS] * 2, axis=1), imagej("ZCYX"))],
    "equal channels first": [(np.stack([VOXELS] * 2), {"ome": True, "metadata": {"axes": "CZYX"}})],
    "grey as colour": [(RGB, {"photometric": "rgb"})],
    "planes of colour": [(np.moveaxis(RGB, 3, 1), {"photometric": "rgb", "planarconfig": 2})],
    "slices as samples": [(VOXELS, PLAIN | {"planarconfig": "separate"})],
    "3D tiles": [(VOXELS, PLAIN | {"volumetric": True, "tile": (2, 16, 16)})],
    "a flat fourth axis": [(VOXELS[..., None], PLAIN)],
    "white is zero": [(VOXELS, {"photometric": "miniswhite"})],
    "a palette": [(VOXELS, {"colormap": np.tile(np.arange(256, dtype="u2")[::-1] << 8, (3, 1))})],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_stored_volume(tmp_path, layout):
    assert np.array_equal(open_volume(written(tmp_path, LAYOUTS[layout])).read(), VOXELS)


def test_equal_channels_are_one_picture(tmp_path):
    path = written(tmp_path, [(VOXELS[[0, 0, 0]], imagej("CYX"))])
    assert np.array_equal(open_volume(path).read(), VOXELS[0])


DOUBTS = {
    "3 channels differ": [(VOXELS[:3], imagej("CYX"))],
    "4 planes are slices or colours": [(VOXELS[:4], {"photometric": "rgb", "planarconfig": 2})],
    "axes TZYX": [(VOXELS.reshape(2, 5, 12, 14), imagej("TZYX"))],
    "differ in size": [(VOXELS, BARE), (VOXELS[0, 1:], BARE)],
    "pages differ": [(VOXELS[:5], BARE), (SMALL, BARE), (VOXELS[5:], BARE)],
    "2 separate images": [(VOXELS, PLAIN | {"ome": True}), (VOXELS, PLAIN)],
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_what_is_not_one_volume_is_refused(tmp_path, doubt):
    with pytest.raises(InputError, match=f"a.tif: .*{doubt}"):
        open_volume(written(tmp_path, DOUBTS[doubt])).read()


def test_missing_planes_are_not_invented(tmp_path):
    path = written(tmp_path, [(VOXELS[:6], {"ome": True, "metadata": {"axes": "ZYX"}})])
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('"6"', '"10"'))
    with pytest.raises(InputError, match="4 of its 10 planes are missing"):
        open_volume(path)


def test_an_ome_set_is_read_from_all_its_files(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}"><UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    sizes = 'SizeX="14" SizeY="12" SizeZ="2" SizeC="1" SizeT="1"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint8" {sizes}>{planes}</Pixels>'
    for z in range(2):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", VOXELS[z], description=xml, ome=False, **BARE)
    assert np.array_equal(open_volume(tmp_path / "0.ome.tif").read(), VOXELS[:2])


def save_with_pillow(path, layers, **options):
    first, *rest = map(PIL.Image.fromarray, layers)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


@pytest.mark.parametrize("compression", ["group4", "packbits", "raw"])
def test_one_bit_a_voxel(tmp_path, compression):
    path = save_with_pillow(tmp_path / "a.tif", VOXELS > 0, compression=compression)
    assert np.array_equal(open_volume(path).read(), VOXELS > 0)


def test_a_missing_codec_is_not_called_damage(tmp_path, monkeypatch):
    path = save_with_pillow(tmp_path / "a.tif", VOXELS, compression="tiff_lzw")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    monkeypatch.setattr(tifffile.TIFF, "DECOMPRESSORS", {})
    with pytest.raises(InputError, match=r"imagecodecs.*pip install '.\[images\]'"):
        open_volume(path).read()


def test_frames_that_were_merged_are_refused(tmp_path):
    path = save_with_pillow(tmp_path / "a.png", VOXELS[[0, 1, 1, 2]], duration=100)
    with pytest.raises(InputError, match="may have been merged"):
        open_volume(path)


def resolution(x, y, unit):
    return {"resolution": (x, y), "resolutionunit": unit}


OME = {"axes": "ZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 3, "PhysicalSizeZ": 0.005}


@pytest.mark.parametrize(
    "options, size, spacing",
    [
        (imagej("ZYX", spacing=5, unit="um"), (5e-6, 1e-6, 1e-6), (5, 1, 1)),
        (imagej("ZYX", spacing=5), None, (5, 1, 1)),
        (imagej("ZYX", unit="\\u00B5m") | {"resolution": (0.5, 0.5)}, (2e-6,) * 3, (2,) * 3),
        (imagej("ZYX", unit="inch") | {"resolution": (100, 100)}, None, None),
        (imagej("ZYX", unit="cm") | {"resolution": (28.35, 28.35)}, None, None),
        (
            {"ome": True, "metadata": OME | {"PhysicalSizeZUnit": "mm"}},
            (5e-6, 3e-6, 2e-6),
            (5, 3, 2),
        ),
        (resolution(2000, 2000, "centimeter"), (5e-6,) * 3, (5e-4,) * 3),
        (resolution(5080, 5080, "inch"), (5e-6,) * 3, (1 / 5080,) * 3),
        (resolution(2000, 1000, "centimeter"), None, (5e-4, 1e-3, 5e-4)),
        *[(resolution(dpi, dpi, "inch"), None, None) for dpi in (1, 72, 96, 254, 300, 2400)],
        *[(resolution(dots, dots, "centimeter"), None, None) for dots in (1, 28.35, 118)],
        (resolution(2000, 2000, "none"), None, None),
    ],
)
def test_only_a_believable_unit_gives_a_voxel_size(tmp_path, options, size, spacing):
    volume = open_volume(written(tmp_path, [(VOXELS, options)]))
    assert volume.voxel_size == size and volume.spacing == pytest.approx(spacing)


def test_a_depth_that_is_assumed_is_stated(tmp_path):
    for number, page in enumerate(VOXELS):
        tifffile.imwrite(tmp_path / f"{number}.tif", page, **resolution(2000, 2000, "centimeter"))
    stack, page = open_volume(tmp_path), open_volume(tmp_path / "0.tif")
    assert stack.voxel_size == (5e-6,) * 3 and "slices taken to be" in stack.size_source
    assert page.voxel_size == (5e-6,) * 2 and page.size_source == "its resolution tags"
