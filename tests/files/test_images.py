"""Each format of image: what is written reads back, and a file cut anywhere is refused or whole."""

import copy
import gzip
import pickle
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import nrrd
import numpy as np
import PIL.Image
import pytest
import tifffile

from sbm_firedrake import InputError
from sbm_firedrake.files import Volume, open_volume, sources

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*utcnow:DeprecationWarning:nrrd")

MET = {"u1": "MET_UCHAR", "u2": "MET_USHORT", "i2": "MET_SHORT", "f4": "MET_FLOAT"}


def raw(path, array):
    data = array.tobytes(order="F")
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)


def metaimage(path, array, data="a.raw", compressed=False):
    lines = [
        f"NDims = {array.ndim}",
        f"DimSize = {' '.join(map(str, array.shape))}",
        f"ElementType = {MET[array.dtype.str[1:]]}",
        f"BinaryDataByteOrderMSB = {array.dtype.str[0] == '>'}",
        f"CompressedData = {compressed}",
        f"ElementDataFile = {data}\n",
    ]
    voxels = (zlib.compress if compressed else bytes)(array.tobytes(order="F"))
    path.write_bytes("\n".join(lines).encode() + voxels * (data == "LOCAL"))
    if data != "LOCAL":
        raw(path.with_name(data), array)


def nrrd_as(encoding):
    return lambda path, array: nrrd.write(str(path), array, {"encoding": encoding})


def tiff_as(**options):
    return lambda path, array: tifffile.imwrite(path, array, photometric="minisblack", **options)


def frames_as(**options):
    def save(path, array):
        first, *rest = map(PIL.Image.fromarray, array)
        first.save(path, save_all=True, append_images=rest, **options)

    return save


def slices_as(suffix):
    def save(path, array):
        path.mkdir()
        for number, layer in enumerate(array, 8):
            PIL.Image.fromarray(layer).save(path / f"ct2_{number}{suffix}")

    return save


def chfem(path, array):
    path.write_text("%voxel_size\n0.01\n\n%image_dimensions\n{} {} {}\n".format(*array.shape))
    raw(path.with_suffix(".raw"), array)


def poremaps(path, array):
    sizes = "size_x_y_z {} {} {}".format(*array.shape)
    path.write_text(f"geometry_file_name b.raw\n{sizes}\nvoxel_size 2e-5\n")
    raw(path.with_name("b.raw"), array)


def zipped(name, method=zipfile.ZIP_DEFLATED):
    def save(path, array):
        folder = path.parent / "packed"
        folder.mkdir()
        WRITERS[name](folder / name, array)
        with zipfile.ZipFile(path, "w", method) as archive:
            for file in sorted(folder.rglob("*")):
                archive.write(file, file.relative_to(path.parent))
            archive.writestr("__MACOSX/packed/._a.tif", "junk")
            archive.writestr("README.txt", "A scan.")

    return save


ANY_TYPE = {
    "a.npy": np.save,
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "a.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "a.raw": raw,
    "a.raw.gz": raw,
    "a.mhd": metaimage,
    "gzip.mhd": lambda path, array: metaimage(path, array, "a.raw.gz"),
    "a.mha": lambda path, array: metaimage(path, array, "LOCAL"),
    "zlib.mha": lambda path, array: metaimage(path, array, "LOCAL", compressed=True),
    **{f"{kind}.nrrd": nrrd_as(kind) for kind in ("raw", "gzip", "bzip2", "ascii")},
    **{f"{kind}.nhdr": nrrd_as(kind) for kind in ("raw", "gzip")},
    "a.tif": tiff_as(),
    "big-endian.tif": tiff_as(byteorder=">", bigtiff=True),
    "imagej.tif": tiff_as(imagej=True, metadata={"axes": "ZYX"}),
    "a.ome.tif": tiff_as(metadata={"axes": "ZYX"}, compression="zlib"),
    "tiled.tif": tiff_as(tile=(16, 16), compression="lzw", metadata=None),
    "tiff.zip": zipped("a.tif"),
    "tiled.zip": zipped("tiled.tif"),
    "header.zip": zipped("gzip.mhd"),
    "raw.zip": zipped("a.raw", zipfile.ZIP_STORED),
}
WRITERS = ANY_TYPE | {
    "pillow.tif": frames_as(compression="tiff_lzw"),
    "frames.png": frames_as(),
    "a.nf": chfem,
    "a.inp": poremaps,
    **{f"{kind}s": slices_as(f".{kind}") for kind in ("tif", "png", "bmp")},
    "slices.zip": zipped("pngs"),
}


def saved(folder, name, array):
    """A function that opens the file."""
    folder.mkdir(exist_ok=True)
    WRITERS[name](folder / name, array)
    is_raw = name in ("a.raw", "a.raw.gz", "raw.zip")
    given = {"shape": array.shape, "dtype": array.dtype} if is_raw else {}
    return lambda: open_volume(folder / name, **given)


def any_window(random, shape):
    return tuple(slice(*sorted(random.choice(n + 1, 2, replace=False).tolist())) for n in shape)


@pytest.mark.parametrize("name", WRITERS)
def test_what_is_written_reads_back_in_any_window(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sources, "BLOCK", 64)
    random = np.random.default_rng(list(name.encode()))
    for case, dtype in enumerate(["u1", "<u2", ">i2", "<f4"] if name in ANY_TYPE else ["u1"] * 2):
        array = random.integers(0, 250, random.integers(2, 9, 3)).astype(dtype)
        volume = saved(tmp_path / str(case), name, array)()
        assert (volume.shape, volume.dtype) == (array.shape, array.dtype.newbyteorder("="))
        for twin in (volume, copy.copy(volume), copy.deepcopy(volume)):
            window = any_window(random, array.shape)
            assert np.array_equal(twin.read(window), array[window])
            assert twin.read(window).dtype == volume.dtype
        part = pickle.loads(pickle.dumps(volume.cropped(window)))
        inner = any_window(random, part.shape)
        assert np.array_equal(part.read(inner), array[window][inner])


@pytest.mark.parametrize("name", [name for name in WRITERS if "." in name])
def test_a_file_cut_anywhere_is_refused_or_whole(tmp_path, name):
    random = np.random.default_rng(list(name.encode()))
    array = random.integers(10, 250, (5, 3, 6), dtype=np.uint8)
    opened, refused = saved(tmp_path, name, array), 0
    for path in [path for path in tmp_path.iterdir() if path.is_file()]:
        data = path.read_bytes()
        for length in {0, *range(len(data) - 12, len(data)), *random.integers(len(data), size=40)}:
            path.write_bytes(data[:length])
            try:
                assert np.array_equal(opened().read(), array), (path.name, length)
            except InputError as error:
                assert str(error).startswith(f"{tmp_path / name}: ") and "\n" not in str(error)
                refused += 1
        path.write_bytes(data)
    assert refused > 10


@pytest.mark.parametrize("name", ["a.raw.gz", "zlib.mha", "packed.npz", "a.npz"])
def test_a_changed_byte_fails_the_checksum(tmp_path, name):
    array = np.random.default_rng(0).integers(0, 256, (9, 10, 11), dtype=np.uint8)
    opened, data = saved(tmp_path, name, array), bytearray((tmp_path / name).read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        opened().read()


def test_slabs_of_a_gzip_file_are_inflated_once_each(tmp_path, monkeypatch):
    array = np.random.default_rng(0).integers(0, 2, (16, 16, 100), dtype=np.uint8)
    inflate, blocks = sources.Inflated._inflate, []
    monkeypatch.setattr(sources, "BLOCK", 1024)
    monkeypatch.setattr(sources.Inflated, "_inflate", lambda *a: blocks.append(a[1]) or inflate(*a))
    volume = saved(tmp_path, "a.raw.gz", array)()
    assert volume.slowest_axis == 2 and volume.is_streamed and not blocks
    slabs = [volume.read((slice(0, 16), slice(0, 16), slice(z, z + 1))) for z in range(100)]
    assert np.array_equal(np.dstack(slabs), array) and blocks == list(range(26))


def test_gzip_files_that_were_joined_are_one(tmp_path):
    (tmp_path / "a.raw.gz").write_bytes(gzip.compress(b"abcd") + gzip.compress(b"ef") + bytes(9))
    assert open_volume(tmp_path / "a.raw.gz", shape=(3, 2)).read().T.tobytes() == b"abcdef"


def test_a_crop_of_a_huge_file_takes_little_memory(tmp_path):
    with open(tmp_path / "a.raw", "wb") as file:
        file.truncate(10**9)
        file.seek(501 + 602 * 1000 + 703 * 1000**2)
        file.write(b"\1")
    tracemalloc.start()
    volume = open_volume(tmp_path / "a.raw", shape=(1000,) * 3, max_voxels=10)
    crop = volume.read((slice(500, 532), slice(600, 632), slice(700, 732)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.argwhere(crop).tolist() == [[1, 2, 3]] and peak < 1e6


@pytest.mark.parametrize("name", ["frames.png", "bzip2.nrrd", "ascii.nrrd"])
def test_what_is_decoded_whole_has_a_limit(tmp_path, name):
    saved(tmp_path, name, np.arange(60, dtype=np.uint8).reshape(3, 4, 5))
    with pytest.raises(InputError, match=r"limit is 10\. .*--max-voxels"):
        open_volume(tmp_path / name, max_voxels=10)


def test_a_zip_that_cannot_be_read_in_parts_names_the_remedy(tmp_path):
    zipped("a.npy", zipfile.ZIP_BZIP2)(tmp_path / "a.zip", np.ones((2, 3)))
    with pytest.raises(InputError, match="Unpack it first"):
        open_volume(tmp_path / "a.zip")


def test_an_array_is_not_copied_and_loses_its_flat_axes():
    array = np.arange(24).reshape(2, 1, 3, 4)
    volume = Volume.of(array)
    assert (volume.shape, volume.slowest_axis, volume.is_streamed) == ((2, 3, 4), 0, False)
    assert np.shares_memory(volume.read(), array)
    assert np.array_equal(Volume.of(array.T).read(), array[:, 0].T)
    assert Volume.of(array.T).slowest_axis == 2 and Volume.of(array[:1, :, 0]).shape == (1, 4)
    with pytest.raises(InputError, match="0:5 is not .* within 0:4"):
        volume.read((slice(0, 2), slice(0, 3), slice(0, 5)))
    with pytest.raises(InputError, match="2D or 3D"):
        Volume.of(np.ones((2, 2, 2, 2)))


def test_the_package_imports_no_heavy_library():
    code = "import sys, sbm_firedrake.files; print(*sys.modules)"
    root = Path(__file__).parents[2]
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert "numpy" in loaded
    assert not {"firedrake", "mpi4py", "scipy", "tifffile", "PIL", "trimesh", "nrrd"} & set(loaded)
