"""Parts as people have them: their files, and their ports."""

from argparse import Namespace

import numpy as np
import parts
import pytest
import trimesh
from vtkmodules.vtkFiltersCore import vtkStripper
from vtkmodules.vtkIOGeometry import vtkSTLReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

import sbm_firedrake as sbm
from sbm_firedrake.cli import drag

TAPER = parts.turned([(1, 0), (0.8, 6)], 48)


def arrays(mesh):
    return np.array(mesh.vertices), np.array(mesh.faces)


def capped(surface):
    with pytest.warns(UserWarning, match="not watertight"):
        return sbm.Surface(*surface)


def heights(part):
    return {name: round(port.centre[2], 4) for name, port in part.ports.items()}


def test_holes_are_ports_from_the_largest_down():
    part = sbm.Part(TAPER, scale=1e-3)
    assert heights(part) == {"1": 0, "2": 0.006}
    assert np.allclose([port.normal for port in part.ports.values()], [(0, 0, -1), (0, 0, 1)])
    assert np.allclose([1e6 * port.area for port in part.ports.values()], [np.pi, 0.64 * np.pi])
    assert np.isclose(1e9 * part.volume, 2 * np.pi * (1 + 0.8 + 0.64))


def test_a_surface_keeps_its_holes_when_it_is_moved():
    surface = capped(TAPER).scaled(2, about=(0, 0, 0)).translated((0, 0, 1))
    assert heights(sbm.Part(surface)) == {"1": 1, "2": 13}


@pytest.mark.parametrize("size", [1e-6, 1, 1e4])
@pytest.mark.parametrize(
    "mesh",
    [
        trimesh.creation.cylinder(1, 6, sections=12),
        trimesh.creation.cylinder(3, 6, sections=200),
        trimesh.creation.box((1, 1, 6)),
        trimesh.creation.box((3, 0.2, 6)),
    ],
)
def test_flat_caps_are_ports_and_flat_walls_are_not(mesh, size):
    vertices, triangles = arrays(mesh)
    part = sbm.Part((size * vertices.astype(np.float32), triangles), scale=1 / size)
    assert heights(part) == {"1": -3, "2": 3}


def test_points_choose_the_ports():
    cube = arrays(trimesh.creation.box((2, 2, 2)))
    with pytest.raises(sbm.InputError, match="no hole or flat cap.*--port"):
        sbm.Part(cube)
    part = sbm.Part(cube, {"top": (0.2, 0, 1.3), "side": (0.9, 0, 0)}, scale=2)
    assert np.allclose([port.centre for port in part.ports.values()], [(0, 0, 2), (2, 0, 0)])


@pytest.mark.parametrize(
    "ports, message",
    [
        ({"a": (0, 0, 0)}, "two ports or more"),
        ({"a": (0, 0, 0), "b": (0, 0, 0.1)}, "both nearest.*file's units"),
        ({"a": (0, 0, 0), "b": (0.9, 0, 3.2)}, "curved wall"),
        ({"a": (0, 0, 0), "b": (0, 0)}, "3 finite numbers"),
    ],
)
def test_points_that_choose_no_port(ports, message):
    with pytest.raises(sbm.InputError, match=message):
        sbm.Part(TAPER, ports)


def test_the_solid_around_a_passage_is_refused():
    tube = arrays(trimesh.creation.annulus(1, 1.5, 8))
    for ports in (None, {"in": (0, 0, -4), "out": (0, 0, 4)}):
        with pytest.raises(sbm.InputError, match="solid around the passage.*--port"):
            sbm.Part(tube, ports)
    assert heights(sbm.Part(tube, {"in": (1.2, 0, -4), "out": (1.2, 0, 4)}))["in"] == -4


def test_a_missing_triangle_is_no_port():
    vertices, triangles = parts.turned([(1, z) for z in np.linspace(0, 6, 25)], 24)
    with pytest.warns(UserWarning, match="1 small gaps"):
        assert heights(sbm.Part((vertices, np.delete(triangles, 500, axis=0)))) == {"1": 0, "2": 6}


def test_other_shapes_and_lone_ports_are_refused():
    with pytest.raises(sbm.InputError, match="type Ball"):
        sbm.Part(sbm.Ball((0, 0, 0), 1))
    boxes = [trimesh.creation.box(bounds=[(x, 0, 0), (x + 1, 1, 1)]) for x in (0, 2)]
    with pytest.raises(sbm.InputError, match="No passage joins port a"):
        sbm.Part(arrays(sum(boxes[1:], boxes[0])), {"a": (0, 0.5, 0.5), "b": (3, 0.5, 0.5)})


@pytest.mark.parametrize("suffix", ["stl", "obj"])
def test_a_file_names_its_ports(tmp_path, suffix):
    """Nothing else tells the faces of a cube apart."""
    cube = trimesh.creation.box((2, 2, 2))
    x, _, z = cube.face_normals.T
    groups = {"walls": abs(z) + x.clip(0) < 0.5, "outlet top": z > 0.5, "side": x > 0.5}
    text = ""
    for name, rows in (groups | {"Inlet": z < -0.5}).items():
        if suffix == "stl":
            facets = trimesh.Trimesh(cube.vertices, cube.faces[rows]).export(file_type="stl_ascii")
            text += f"solid {name}\n" + facets.partition("\n")[2] + "\n"
            continue
        text += f"g {name}\n"
        for corners in cube.triangles[rows]:
            text += "".join(f"v {a} {b} {c}\n" for a, b, c in corners) + "f -3 -2 -1\n"
    (tmp_path / f"cube.{suffix}").write_text(text)
    part = sbm.Part.from_file(tmp_path / f"cube.{suffix}")
    assert list(heights(part).items()) == [("Inlet", -1), ("outlet_top", 1)]


@pytest.mark.parametrize("mode, strips", [("Ascii", False), ("Binary", True), ("Appended", False)])
def test_vtp(tmp_path, capfd, mode, strips):
    trimesh.Trimesh(*TAPER).export(tmp_path / "a.stl")
    reader, stripper, writer = vtkSTLReader(), vtkStripper(), vtkXMLPolyDataWriter()
    reader.SetFileName(str(tmp_path / "a.stl"))
    stripper.SetInputConnection(reader.GetOutputPort())
    writer.SetInputConnection((stripper if strips else reader).GetOutputPort())
    writer.SetFileName(str(path := tmp_path / "a.vtp"))
    getattr(writer, f"SetDataModeTo{mode}")()
    writer.EncodeAppendedDataOff()
    writer.Write()
    assert np.isclose(sbm.Part.from_file(path).volume, sbm.Part(TAPER).volume)
    data = path.read_bytes()
    for damaged in (data[:-200], data[:700] + data[-30:], data.replace(b"PolyData", b"ImageData")):
        path.write_bytes(damaged)
        with pytest.raises(sbm.InputError, match="a.vtp: It is truncated"):
            sbm.Part.from_file(path)
    assert capfd.readouterr() == ("", "")


STEP_ROD = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION((''),'2;1');
FILE_NAME('','',(''),(''),'','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));
ENDSEC;
DATA;
#1=APPLICATION_CONTEXT('');
#2=PRODUCT('rod','rod','',(#3));
#3=PRODUCT_CONTEXT('',#1,'mechanical');
#4=PRODUCT_DEFINITION_FORMATION('','',#2);
#5=PRODUCT_DEFINITION_CONTEXT('part definition',#1,'design');
#6=PRODUCT_DEFINITION('','',#4,#5);
#7=PRODUCT_DEFINITION_SHAPE('','',#6);
#8=SHAPE_DEFINITION_REPRESENTATION(#7,#9);
#9=ADVANCED_BREP_SHAPE_REPRESENTATION('',(#14),#10);
#10=(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT((#11,#12))
REPRESENTATION_CONTEXT('',''));
#11=(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.));
#12=(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.));
#14=MANIFOLD_SOLID_BREP('',#15);
#15=CLOSED_SHELL('',(#16,#112,#212));
#16=ADVANCED_FACE('',(#115,#215),#17,.T.);
#17=CYLINDRICAL_SURFACE('',#102,1.);
#18=DIRECTION('',(0.,0.,1.));
#19=DIRECTION('',(1.,0.,0.));
{ends}ENDSEC;
END-ISO-10303-21;
"""
STEP_END = """#{n}01=CARTESIAN_POINT('',(0.,0.,{z}.));
#{n}02=AXIS2_PLACEMENT_3D('',#{n}01,#18,#19);
#{n}03=CIRCLE('',#{n}02,1.);
#{n}04=CARTESIAN_POINT('',(1.,0.,{z}.));
#{n}05=VERTEX_POINT('',#{n}04);
#{n}06=EDGE_CURVE('',#{n}05,#{n}05,#{n}03,.T.);
#{n}08=ORIENTED_EDGE('',*,*,#{n}06,.{up}.);
#{n}09=EDGE_LOOP('',(#{n}08));
#{n}10=FACE_BOUND('',#{n}09,.T.);
#{n}11=PLANE('',#{n}02);
#{n}12=ADVANCED_FACE('',(#{n}10),#{n}11,.{up}.);
#{n}13=ORIENTED_EDGE('',*,*,#{n}06,.{down}.);
#{n}14=EDGE_LOOP('',(#{n}13));
#{n}15=FACE_BOUND('',#{n}14,.T.);
"""


def test_step_has_its_own_unit(tmp_path):
    ends = STEP_END.format(n=1, z=0, up="F", down="T") + STEP_END.format(n=2, z=6, up="T", down="F")
    (path := tmp_path / "rod.STEP").write_text(STEP_ROD.format(ends=ends))
    for scale in (None, 1e-3):
        part = sbm.Part.from_file(path, {"in": (0, 0, 0), "out": (0, 0, 6)}, scale=scale)
        assert heights(part) == {"in": 0, "out": 0.006}
        assert np.isclose(1e9 * part.volume, 6 * np.pi, rtol=1e-3)
    body = drag._body(Namespace(file=path, scale=None, max_triangles=None))
    assert np.isclose(body.extent()[1][2], 0.006)
    path.write_text(STEP_ROD.format(ends=ends)[:-40])
    with pytest.raises(sbm.InputError, match="truncated"):
        sbm.Part.from_file(path)
