"""Each format of surface: what is written reads back, and a cut file is refused or whole."""

import struct

import numpy as np
import pytest
import trimesh

import sbm_firedrake as sbm
from sbm_firedrake.files import read_triangles

pytestmark = pytest.mark.filterwarnings("error")

BOX = trimesh.creation.box(bounds=[(0, 0, 0), (1, 2, 3)])
POINTS = np.random.default_rng(0).uniform(-1, 4, (200, 3))


def obj(vertices, faces, offset=1):
    lines = ["v {!r} {!r} {!r}".format(*vertex) for vertex in vertices.tolist()]
    lines += ["f " + " ".join(f"{corner + offset}//1" for corner in face) for face in faces]
    return "\n".join(lines).encode() + b"\n"


def ply(vertices, faces, order=""):
    kind = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    head = (
        f"ply\nformat {kind} 1.0\nelement vertex {len(vertices)}\n"
        + "".join(f"property double {axis}\n" for axis in "xyz")
        + f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    if not order:
        rows = [*vertices.tolist(), *([len(face), *face] for face in faces)]
        return head + "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    rows = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces]
    return head + vertices.astype(f"{order}f8").tobytes() + b"".join(rows)


def stl(vertices, faces, kind="stl"):
    data = trimesh.Trimesh(vertices, faces, process=False).export(file_type=kind)
    return data if kind == "stl" else data.encode()


POLYGONS = {
    "a.obj": obj,
    "relative.obj": lambda vertices, faces: obj(vertices, faces, -len(vertices)),
    "text.ply": ply,
    "little.ply": lambda *mesh: ply(*mesh, "<"),
    "big.ply": lambda *mesh: ply(*mesh, ">") + b"\n",
}
WRITERS = POLYGONS | {"a.stl": stl, "text.stl": lambda *mesh: stl(*mesh, "stl_ascii")}


def corners_of(path, data):
    path.write_bytes(data)
    vertices, triangles = read_triangles(path)
    return vertices[triangles]


@pytest.mark.parametrize("name", WRITERS)
def test_what_is_written_reads_back(tmp_path, name):
    random = np.random.default_rng(list(name.encode()))
    for count in (1, 2, 30):
        vertices = random.integers(-999, 999, (count + 2, 3)) / 64
        faces = [random.choice(len(vertices), 3, replace=False) for _ in range(count)]
        read = corners_of(tmp_path / name, WRITERS[name](vertices, faces))
        assert np.array_equal(read, vertices[faces,])


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith("obj")])
def test_a_file_cut_anywhere_is_refused_or_whole(tmp_path, name):
    ball, random = trimesh.creation.icosphere(1), np.random.default_rng(list(name.encode()))
    data, refused = WRITERS[name](ball.vertices, ball.faces), 0
    whole = corners_of(tmp_path / name, data)
    for length in {*range(len(data) - 25, len(data)), *random.integers(len(data), size=60)}:
        try:
            assert np.array_equal(corners_of(tmp_path / name, data[:length]), whole), length
        except sbm.InputError:
            refused += 1
    assert refused > 50


def test_an_obj_file_cut_anywhere_is_refused_or_has_a_hole(tmp_path):
    data = obj(BOX.vertices, BOX.faces)
    for length in range(0, len(data) - len("//1\n"), 5):
        (tmp_path / "a.obj").write_bytes(data[:length])
        with pytest.raises((sbm.InputError, UserWarning), match="a.obj: It|not watertight"):
            sbm.Surface.from_file(tmp_path / "a.obj")


@pytest.mark.parametrize("name", POLYGONS)
def test_concave_faces_keep_their_area(tmp_path, name):
    random = np.random.default_rng(list(name.encode()))
    for count in (4, 5, 8, 13):
        angles = 2 * np.pi * np.arange(count) / count
        star = random.uniform(0.1, 1, count) * np.exp(1j * angles)
        outline = np.roll(star, random.integers(count))
        area = (outline.conj() * np.roll(outline, -1)).imag.sum() / 2
        turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
        vertices = np.column_stack([outline.real, outline.imag, 0 * angles]) @ turn
        # With a triangle of no area, so that the faces are of mixed lengths.
        data = POLYGONS[name](vertices, [[0, 0, 0], range(count)])
        assert trimesh.triangles.area(corners_of(tmp_path / name, data)).sum() == pytest.approx(
            area
        )


def test_a_binary_ply_may_have_mixed_coloured_faces_and_doubles(tmp_path):
    vertices = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 2]]) + 1e3 + 1e-7
    faces = [[0, 1, 4], [0, 1, 2, 3], [3, 0, 4]]
    head = ply(vertices, faces, "<").partition(b"end_header")[0]
    rows = [struct.pack(f"<B{len(face)}iB", len(face), *face, 3) for face in faces]
    data = head + b"property uchar red\nend_header\n" + vertices.tobytes() + b"".join(rows)
    corners = corners_of(tmp_path / "a.ply", data)
    assert np.isin(corners, vertices).all()
    assert trimesh.triangles.area(corners).sum() == pytest.approx(3)


def test_relative_indices_count_back_from_their_own_face(tmp_path):
    data = obj(BOX.vertices, BOX.faces, -8) + obj(BOX.vertices + 5, BOX.faces, -8)
    expected = np.vstack([BOX.triangles, BOX.triangles + 5])
    assert np.array_equal(corners_of(tmp_path / "a.obj", data), expected)


BINARY, TEXT = stl(BOX.vertices, BOX.faces), stl(BOX.vertices, BOX.faces, "stl_ascii")
CARELESS = {
    "padded.stl": BINARY + bytes(128),
    "ended.stl": BINARY + b"\r\n",
    "uncounted.stl": BINARY[:80] + bytes(4) + BINARY[84:],
    "nan.stl": BINARY[:84] + struct.pack("<f", np.nan) + BINARY[88:],
    "nan-text.stl": TEXT.replace(b"normal -1.0", b"normal -1.#IND00"),
    "unended.ply": ply(BOX.vertices, BOX.faces).rstrip(),
    "spaced.ply": ply(BOX.vertices, BOX.faces).replace(b"\n", b" \n\n"),
}


@pytest.mark.parametrize("name", CARELESS)
def test_a_careless_file_gives_the_box_quietly(tmp_path, capfd, caplog, name):
    assert np.array_equal(corners_of(tmp_path / name, CARELESS[name]), BOX.triangles)
    assert not capfd.readouterr().err and not caplog.records


WRONG = {
    "undercounted.stl": (BINARY[:80] + struct.pack("<I", 10) + BINARY[84:], "10 triangles take"),
    "commas.stl": (TEXT.replace(b".", b","), "decimal points"),
    "commas.obj": (obj(BOX.vertices, BOX.faces).replace(b".", b","), "0,0"),
    "from-zero.obj": (obj(BOX.vertices, BOX.faces, 0), "counts from 1"),
    "too-far-back.obj": (obj(BOX.vertices, BOX.faces, -9), "not among its 8"),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_file_is_refused(tmp_path, name):
    with pytest.raises(sbm.InputError, match=f"{name}: .*{WRONG[name][1]}"):
        corners_of(tmp_path / name, WRONG[name][0])


@pytest.mark.parametrize("shift", [0, 100])
@pytest.mark.parametrize("mesh", [BOX, trimesh.creation.icosphere(2)], ids=["box", "ball"])
def test_seams_that_differ_by_rounding_are_closed(mesh, shift):
    exact = mesh.triangles.reshape(-1, 3) + shift
    step = np.spacing(np.float32(np.abs(exact).max()))
    rounded = exact + step * np.random.default_rng(0).integers(-1, 2, exact.shape)
    triangles = np.arange(len(exact)).reshape(-1, 3)
    levels = [sbm.Surface(corners, triangles).level(POINTS + shift) for corners in (exact, rounded)]
    assert np.abs(levels[0] - levels[1]).max() < 2 * step


def test_a_narrow_gap_between_closed_bodies_is_no_seam():
    vertices = np.vstack([BOX.vertices, BOX.vertices + (1 + 2e-5, 0, 0)])
    surface = sbm.Surface(vertices, np.vstack([BOX.faces, BOX.faces + 8]))
    assert surface.level(np.array([[1 + 1e-5, 1, 1]])) == pytest.approx(1e-5)
