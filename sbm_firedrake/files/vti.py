"""VTK's images, XML (.vti) or legacy (.vtk), through VTK. Voxels are its points or its cells."""

import codecs
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from ..runtime.vtk import vtk_module
from .arrays import chosen
from .entries import Entry
from .faults import check_size, truncated
from .text import HEADER_BYTES, as_ascii, xml_as_utf8
from .volume import Frame, Loaded, Scale, Volume

SUFFIXES = (".vti", ".vtk")


def open_vtk(entry: Entry, limit: int) -> Volume:
    source, is_xml = entry.source(), entry.suffix == ".vti"
    check_size(source.size // 100, limit, "voxels")
    data = xml_as_utf8(source.read(0, source.size))
    is_text = not is_xml and bool(re.search(rb"(?i)[\r\n]\s*ASCII\s", data[:600]))
    data = as_ascii(data) if is_text else data.removeprefix(codecs.BOM_UTF8)
    _check_claims(data, is_xml, is_text, limit)
    image = _parsed(data, is_xml)
    points, arrays = np.array(image.GetDimensions()), {}
    for is_cells, held in enumerate((image.GetPointData(), image.GetCellData())):
        shape = tuple(np.maximum(points - is_cells, 1)[::-1].tolist())
        for array in map(held.GetArray, range(held.GetNumberOfArrays())):
            if array and array.GetNumberOfComponents() == 1:
                arrays[array.GetName()] = shape, is_cells, array
    shape, is_cells, array = arrays[chosen({k: v[0] for k, v in arrays.items()}, entry)]
    voxels = vtk_module("util.numpy_support").vtk_to_numpy(array).reshape(shape).copy()
    turn = np.reshape(image.GetDirectionMatrix().GetData(), (3, 3))
    steps = turn.T * np.array(image.GetSpacing())[:, None]
    first = np.array(image.GetExtent()[::2]) + 0.5 * is_cells * (points > 1)
    frame = Frame(image.GetOrigin() + first @ steps, steps[::-1])
    scale = Scale(tuple(map(abs, image.GetSpacing()[::-1])), None, "its spacing")
    return Volume.over(Loaded(voxels), scale, transposed=True, frame=frame)


def _check_claims(data: bytes, is_xml: bool, is_text: bool, limit: int) -> None:
    """VTK makes room for all that a header claims before it reads any."""
    head = data[:HEADER_BYTES]
    kind = rb"<ImageData" if is_xml else rb"(?i)DATASET\s+STRUCTURED_POINTS"
    if not re.search(kind, head):
        raise InputError("It holds no VTK image. Resample it to an image, and save that as .vti.")
    if is_xml:
        if b"</VTKFile>" not in data[-HEADER_BYTES:]:
            raise truncated('it has no "</VTKFile>"')
        extents = (list(map(int, x.split())) for x in re.findall(rb'Extent="([-\d\s]+)"', head))
        counts = [math.prod(max(e[i + 1] - e[i], 1) for i in (0, 2, 4)) for e in extents]
    else:
        counts = list(map(int, re.findall(rb"(?i)(?:POINT|CELL)_DATA\s+(\d+)", head)))
    check_size(count := max(counts, default=0), limit, "voxels")
    # zlib packs by about 1,000 at most, LZMA by 7,000, and bits by 8.
    if count > len(data) * (8000 if is_xml and b"compressor" in head else 8):
        raise truncated(f"its header claims {count:,} voxels, but it has {len(data):,} bytes")
    if is_text:
        # VTK fills in zeros for some types, without a word.
        last = re.split(rb"(?im)^ *(?!nan|inf)[a-z_].*", data.partition(b"METADATA")[0])[-1]
        if len(last.split()) < min(counts, default=0):
            raise truncated("its numbers stop short")
        if data[-1:].isdigit():
            raise InputError(
                "It may be truncated: no line break follows its last number. Copy it again, or "
                "add one."
            )


def _parsed(data: bytes, is_xml: bool) -> Any:
    if is_xml:
        reader = vtk_module("vtkIOXML").vtkXMLImageDataReader()
    else:
        reader = vtk_module("vtkIOLegacy").vtkStructuredPointsReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllFieldsOn()
    characters = np.frombuffer(data, np.int8), False, vtk_module("vtkCommonCore").VTK_CHAR
    reader.ReadFromInputStringOn()
    reader.SetInputArray(vtk_module("util.numpy_support").numpy_to_vtk(*characters))
    with _heeding_vtk():
        reader.Update()
    return reader.GetOutput()


@contextmanager
def _heeding_vtk() -> Iterator[None]:
    """VTK would print its errors, and go on."""
    core = vtk_module("vtkCommonCore")
    window, former = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(former)
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_INFO)
    if said := window.GetOutput().strip():
        raise ValueError(re.sub(r"^vtk\w+ \(\w+\): ", "", said.splitlines()[:2][-1]))
