"""VTK's XML polygons, through VTK."""

import io
import re

import numpy as np

from ..runtime.vtk import vtk_module
from .faults import check_size, truncated
from .polygons import Triangles, triangulated
from .text import xml_as_utf8


def read_vtp(file: io.BufferedReader, size: int, limit: int) -> Triangles:
    data = xml_as_utf8(file.read())
    if b"</VTKFile>" not in data:
        raise truncated('it has no "</VTKFile>"')
    check_size(sum(map(int, re.findall(rb'NumberOfPolys="(\d+)"', data))), limit, "triangles")
    core, xml, filters, support = map(
        vtk_module, ("vtkCommonCore", "vtkIOXML", "vtkFiltersCore", "util.numpy_support")
    )
    reader, faults = xml.vtkXMLPolyDataReader(), []
    reader.ReadFromInputStringOn()
    reader.SetInputArray(support.numpy_to_vtk(np.frombuffer(data, np.int8), True, core.VTK_CHAR))
    # VTK would print its errors, and go on.
    quiet = core.vtkCallbackCommand()
    reader.SetParserErrorObserver(quiet)
    reader.GetExecutive().AddObserver("ErrorEvent", lambda *_: None)
    reader.AddObserver("ErrorEvent", lambda *_: faults.append(True))
    reader.Update()
    if faults:
        raise ValueError("VTK cannot read it as PolyData")
    surface = reader.GetOutput()
    if surface.GetNumberOfStrips():
        strips = filters.vtkTriangleFilter()
        strips.SetInputData(surface)
        strips.Update()
        surface = strips.GetOutput()
    if not surface.GetNumberOfPolys():
        return Triangles(np.empty((0, 3)), np.empty((0, 3), dtype=int))
    faces = surface.GetPolys()
    vertices = support.vtk_to_numpy(surface.GetPoints().GetData()).astype(float)
    corners = support.vtk_to_numpy(faces.GetConnectivityArray()).astype(np.int64)
    counts = np.diff(support.vtk_to_numpy(faces.GetOffsetsArray()))
    return Triangles(vertices, triangulated(vertices, corners, counts))
