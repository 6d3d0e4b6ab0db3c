"""Write the flow through a pore space, on the grid of its image."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...geometry.points import Array
from ...runtime.checks import optional_module
from ...runtime.errors import InputError, require_firedrake
from ...runtime.output import staged
from ...runtime.paraview import data_folder, write_collection
from ...runtime.paths import FIELD_SUFFIXES, name_for_petsc
from ...runtime.ranks import on_all_ranks
from ...runtime.vtk import add_arrays, write_vtk
from .fields import Fields

#: A checkpoint holds a mesh of all the voxels, which Firedrake builds on one rank.
CHECKPOINT_VOXELS = 2**21


def check_format(path: str | os.PathLike[str], shape: Sequence[int]) -> None:
    if Path(path).suffix != ".h5":
        return
    require_firedrake("A checkpoint (.h5)")
    if math.prod(shape) > CHECKPOINT_VOXELS:
        raise InputError(
            f"Cannot write {path}: a checkpoint takes at most {CHECKPOINT_VOXELS:,} voxels. "
            "Write a .pvd file."
        )


def write_flow(fields: Fields, path: str | os.PathLike[str]) -> None:
    check_format(path, fields.grid.counts)
    with staged(path, FIELD_SUFFIXES, fields.grid.comm) as scratch:
        if scratch.suffix == ".h5":
            _write_checkpoint(fields, scratch)
        else:
            _write_images(fields, scratch, scratch.parent / data_folder(path))


def _write_images(fields: Fields, collection: Path, folder: Path) -> None:
    """A VTK image from each rank, with one cell for each voxel, and the files that join them."""
    grid, comm = fields.grid, fields.grid.comm
    order, place = _placed(fields)
    turn, flat = place["Direction"], 3 - grid.dimension
    # VTK's x varies fastest.
    velocity = np.zeros((math.prod(grid.shape(grid.layers)), 3), dtype=np.float32)
    for column, axis in enumerate(order):
        along = fields.velocity(axis).transpose(order[::-1]).ravel()
        for component in np.flatnonzero(turn[:, column]):
            velocity[:, component] += np.float32(turn[component, column]) * along
    arrays = {
        "velocity": velocity,
        "pressure": fields.pressure().transpose(order[::-1]).ravel(),
        "solid": (~fields.fluid()).transpose(order[::-1]).ravel().view(np.uint8),
    }
    whole = np.column_stack([[0, 0, 0], [*np.take(grid.counts, order), *[0] * flat]])
    extents = {}
    for rank in np.flatnonzero(np.diff(grid.bounds)).tolist():
        extents[rank] = whole.copy()
        extents[rank][order.index(grid.axis)] = grid.bounds[rank : rank + 2]
    with on_all_ranks(comm):
        folder.mkdir(exist_ok=True)
        if comm.rank in extents:
            _write_piece(folder / f"flow_{comm.rank}.vti", extents[comm.rank], place, arrays)
        if comm.rank == 0:
            if len(extents) == 1:
                index = folder / f"flow_{min(extents)}.vti"
            elif np.array_equal(turn, np.eye(3)):
                _write_index(index := folder / "flow.pvti", whole, extents, place, arrays)
            else:  # VTK's reader of a .pvti file passes over the direction
                _write_blocks(index := folder / "flow.vtm", list(extents))
            write_collection(collection, index)


def _placed(fields: Fields) -> tuple[list[int], dict[str, Array]]:
    """Our axis for each of VTK's, and the attributes that lay the image on the scan."""
    grid, frame = fields.grid, fields.frame
    if frame is None:
        corner = np.append(fields.origin, 0)[:3]
        steps = np.eye(grid.dimension, 3) * grid.spacing[:, None]
    else:
        corner, steps = frame.origin - frame.steps.sum(axis=0) / 2, frame.steps
    order = np.argsort(np.abs(steps).argmax(axis=1), kind="stable").tolist()
    spacing = np.linalg.norm(steps[order], axis=1)
    axes = steps[order] / spacing[:, None]
    turn = np.column_stack([*axes, np.cross(*axes[:2])][:3]) + 0.0
    return order, {"Origin": corner, "Spacing": np.resize(spacing, 3), "Direction": turn}


def _write_piece(
    path: Path, extent: Array, place: dict[str, Array], arrays: dict[str, Array]
) -> None:
    image = optional_module("vtkmodules.vtkCommonDataModel", "plot").vtkImageData()
    image.SetExtent(*extent.ravel().tolist())
    image.SetOrigin(*place["Origin"])
    image.SetSpacing(*place["Spacing"])
    image.SetDirectionMatrix(*place["Direction"].ravel())
    add_arrays(image.GetCellData(), arrays)
    write_vtk(image, path)


def _write_index(
    path: Path,
    whole: Array,
    extents: dict[int, Array],
    place: dict[str, Array],
    arrays: dict[str, Array],
) -> None:
    def attribute(values: Array) -> str:
        return " ".join(map(str, values.ravel().tolist()))

    root, add = (
        ElementTree.Element("VTKFile", type="PImageData", version="0.1"),
        ElementTree.SubElement,
    )
    attributes = {name: attribute(place[name]) for name in ("Origin", "Spacing")}
    image = add(root, "PImageData", attributes, WholeExtent=attribute(whole), GhostLevel="0")
    data = add(image, "PCellData")
    for name, values in arrays.items():
        kind, width = (
            "Float32" if values.dtype.kind == "f" else "UInt8",
            math.prod(values.shape[1:]),
        )
        add(data, "PDataArray", Name=name, type=kind, NumberOfComponents=str(width))
    for rank, extent in extents.items():
        add(image, "Piece", Extent=attribute(extent), Source=f"flow_{rank}.vti")
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _write_blocks(path: Path, ranks: list[int]) -> None:
    root = ElementTree.Element("VTKFile", type="vtkMultiBlockDataSet", version="1.0")
    blocks = ElementTree.SubElement(root, "vtkMultiBlockDataSet")
    for index, rank in enumerate(ranks):
        ElementTree.SubElement(blocks, "DataSet", index=str(index), file=f"flow_{rank}.vti")
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _write_checkpoint(fields: Fields, path: Path) -> None:
    """The Functions "velocity" and "pressure", which are constant on each voxel."""
    import firedrake

    grid = fields.grid
    if grid.dimension == 2:
        mesh = firedrake.RectangleMesh(
            *grid.counts, *grid.counts, quadrilateral=True, comm=grid.comm
        )
    else:
        mesh = firedrake.BoxMesh(*grid.counts, *grid.counts, hexahedral=True, comm=grid.comm)
    vectors = firedrake.VectorFunctionSpace(mesh, "DQ", 0)
    velocity = firedrake.Function(vectors, name="velocity").interpolate(mesh.coordinates)
    pressure = firedrake.Function(firedrake.FunctionSpace(mesh, "DQ", 0), name="pressure")
    voxels = tuple(velocity.dat.data_ro.astype(int).T)
    for component in range(grid.dimension):
        velocity.dat.data[:, component] = fields.whole(fields.velocity(component))[voxels]
    pressure.dat.data[:] = fields.whole(fields.pressure())[voxels]
    mesh.coordinates.dat.data[:] = fields.origin + mesh.coordinates.dat.data_ro * grid.spacing
    with (
        name_for_petsc(path) as name,
        firedrake.CheckpointFile(name, "w", comm=grid.comm) as checkpoint,
    ):
        checkpoint.save_function(velocity)
        checkpoint.save_function(pressure)
