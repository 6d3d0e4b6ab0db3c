"""The flow through a part, as files for ParaView and as a picture."""

import os
from typing import Any

import numpy as np

from ...geometry.points import Array, unit
from ...runtime.checks import optional_module
from ...runtime.output import save_figure, staged
from ...runtime.paraview import data_folder, write_parts
from ...runtime.ranks import on_all_ranks
from ...runtime.vtk import write_cells
from .part_fields import PartFields

SUFFIXES = (".pvd",)
#: The wall's triangles are halved until they are two cells long, or there are this many.
TRIANGLES = 200_000
#: VTK's order of a hexahedron's corners.
_HEXAHEDRON = [0, 4, 6, 2, 1, 5, 7, 3]


def write_part(fields: PartFields, path: str | os.PathLike[str]) -> None:
    comm = fields.tubed.comm
    with staged(path, SUFFIXES, comm) as scratch, on_all_ranks(comm):
        if comm.rank == 0:
            folder = scratch.parent / data_folder(path)
            folder.mkdir()
            files = [folder / "fluid.vtu", folder / "wall.vtu"]
            whole = fields.tubed.whole
            nodes = whole.nodes[whole.chambers == 0]
            used, cells = np.unique(nodes[:, _HEXAHEDRON], return_inverse=True)
            points = fields.tubed.from_grid(whole.vertices[used])
            arrays = {"velocity": fields.velocity[used], "pressure": fields.pressure[used]}
            write_cells(files[0], points, cells.reshape(-1, 8), arrays, {})
            corners, _, shear = _wall(fields)
            points, cells = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
            write_cells(files[1], points, cells.reshape(-1, 3), {}, {"wall_shear": shear})
            write_parts(scratch, files)


def plot_part(fields: PartFields, labels: list[str], path: str | os.PathLike[str] | None) -> Any:
    """The wall, seen nearly along its thinnest direction, with a label for each port."""
    pyplot, part = optional_module("matplotlib.pyplot", "plot"), fields.tubed.part
    polygons = optional_module("matplotlib.collections", "plot").PolyCollection
    corners, normals, shear = _wall(fields)
    sizes = np.linalg.norm(shear, axis=1)
    longest, _, thinnest = np.linalg.eigh(np.cov(corners.mean(axis=1).T))[1].T[::-1]
    # The first port goes on the left.
    longest = longest if longest @ (part.caps[0].centre - part.caps[-1].centre) < 0 else -longest
    towards = unit(thinnest + 0.25 * longest + 0.3 * np.cross(thinnest, longest))
    up = unit(np.cross(towards, longest))
    view = np.array([np.cross(up, towards), up]).T

    scale = pyplot.cm.ScalarMappable(pyplot.Normalize(0, sizes.max() or 1), "viridis")
    colours = np.vstack(
        [
            scale.to_rgba(sizes),
            *(np.tile([0.9, 0.3, 0.25, 1], (len(c.triangles), 1)) for c in part.caps),
        ]
    )
    corners = np.vstack([corners, *(cap.vertices[cap.triangles] for cap in part.caps)])
    facing = np.vstack([normals, *(unit(cap.area_vectors) for cap in part.caps)]) @ towards
    colours[:, :3] *= 0.6 + 0.4 * facing[:, None].clip(0, 1)
    order = np.argsort(corners.mean(axis=1) @ towards)
    order = order[facing[order] > 0]

    figure, panel = pyplot.subplots(figsize=(8, 5.5), layout="constrained")
    panel.add_collection(polygons(corners[order] @ view, color=colours[order], linewidth=0.3))
    for port, label in zip(part.ports.values(), labels, strict=True):
        away = unit(port.normal @ view)
        panel.annotate(
            label,
            port.centre @ view,
            55 * away,
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "-"},
            bbox={"boxstyle": "round", "facecolor": "white", "alpha": 0.85},
        )
    panel.margins(0.15)
    panel.autoscale_view()
    panel.set_aspect("equal")
    panel.set_axis_off()
    figure.colorbar(scale, ax=panel, label="wall shear stress", location="bottom", shrink=0.5)
    if path is not None:
        save_figure(figure, path, fields.tubed.comm)
    return figure


def _wall(fields: PartFields) -> tuple[Array, Array, Array]:
    """The corners of the user's own triangles, cut where they are long, their normals, and the
    shear at their centres."""
    wall = fields.tubed.part.wall
    corners, normals = wall.vertices[wall.triangles], unit(wall.area_vectors)
    while len(corners) < TRIANGLES:
        lengths = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)
        is_long = lengths.max(axis=1) > max(2 * fields.tubed.spacing, lengths.max() / 1.5)
        if not is_long.any():
            break
        from_longest = (lengths[is_long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[is_long], from_longest[..., None], 1).swapaxes(0, 1)
        halves = np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)
        corners = np.vstack([corners[~is_long], *halves])
        normals = np.vstack([normals[~is_long], normals[is_long], normals[is_long]])
    return corners, normals, fields.shear.at(corners.mean(axis=1), normals)
