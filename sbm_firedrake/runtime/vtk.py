"""Write arrays as VTK's XML files."""

from pathlib import Path
from typing import Any

import numpy as np

from .checks import optional_module

#: By suffix, the kind of data set.
_KINDS = {".vti": "ImageData", ".vtp": "PolyData", ".vtu": "UnstructuredGrid"}


def write_cells(
    path: Path, points: Any, cells: Any, at_points: dict[str, Any], in_cells: dict[str, Any]
) -> None:
    """Write hexahedra or triangles as a .vtu file, or triangles or segments as a .vtp file."""
    core, model = (vtk_module(name) for name in ("vtkCommonCore", "vtkCommonDataModel"))
    dataset = getattr(model, f"vtk{_KINDS[path.suffix]}")()
    places, corners, count = core.vtkPoints(), model.vtkCellArray(), cells.shape[1]
    places.SetData(_as_vtk(points))
    numbers = cells.ravel().astype(np.int64)
    corners.SetData(
        count, vtk_module("util.numpy_support").numpy_to_vtkIdTypeArray(numbers, deep=True)
    )
    dataset.SetPoints(places)
    if path.suffix == ".vtu":
        dataset.SetCells(model.VTK_HEXAHEDRON if count == 8 else model.VTK_TRIANGLE, corners)
    else:
        (dataset.SetPolys if count == 3 else dataset.SetLines)(corners)
    add_arrays(dataset.GetPointData(), at_points)
    add_arrays(dataset.GetCellData(), in_cells)
    write_vtk(dataset, path)


def add_arrays(data: Any, arrays: dict[str, Any]) -> None:
    for name, values in arrays.items():
        array = _as_vtk(values)
        array.SetName(name)
        data.AddArray(array)


def write_vtk(dataset: Any, path: Path) -> None:
    writer = getattr(vtk_module("vtkIOXML"), f"vtkXML{_KINDS[path.suffix]}Writer")()
    writer.SetFileName(str(path))
    writer.SetInputData(dataset)
    writer.SetHeaderTypeToUInt64()
    writer.EncodeAppendedDataOff()
    writer.SetCompressionLevel(1)
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(f"VTK could not write {path.name}. The disk may be full")


def _as_vtk(values: Any) -> Any:
    """Vectors in the plane get a third component."""
    if values.shape[1:] == (2,):
        values = np.pad(values, ((0, 0), (0, 1)))
    return vtk_module("util.numpy_support").numpy_to_vtk(values)


def vtk_module(name: str) -> Any:
    """One of `vtkmodules`, or an error that says how to install it."""
    return optional_module(f"vtkmodules.{name}", "plot")
