"""A vessel, a chip or a valve: the surface of its fluid, and its ports."""

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...files import MAX_TRIANGLES, naming_the_file, read_surface
from ...files.polygons import Triangles
from ...geometry.patches import Patch
from ...geometry.points import Array, as_point, format_point
from ...geometry.ports import found_ports, ports_at
from ...geometry.surface import OpenSurface, triangles_of
from ...geometry.triangles import Mended, linked
from ...runtime.checks import positive_number
from ...runtime.errors import InputError


class Port(NamedTuple):
    """Where the fluid enters or leaves a `Part`. The `normal` points out of the part."""

    name: str
    centre: Array
    normal: Array
    area: float

    def __str__(self) -> str:
        normal = format_point(self.normal.round(3) + 0.0)
        centre = np.where(np.abs(self.centre) < 1e-5 * self.area**0.5, 0, self.centre)
        return f"port {self.name}: area {self.area:.4g} at {format_point(centre)}, facing {normal}"


class Part:
    """The fluid within a surface, which is open at its ports or has flat caps there.

    Parameters
    ----------
    surface
        A `Surface`, or a pair of arrays as `Surface` takes them.
    ports
        For each port's name, a point in the surface's own units. The port is the hole or the flat
        face that is nearest to it, and all else is wall. By default the ports are the holes, or if
        there are none, the flat caps. They are named "1", "2", ... from the largest down.
    scale
        The length of one of the surface's units.

    Attributes
    ----------
    ports
        By its name, each port's `centre`, outward `normal` and `area`, after scaling.
    """

    def __init__(
        self, surface: Any, ports: Mapping[str, ArrayLike] | None = None, *, scale: float = 1.0
    ) -> None:
        scale, mesh = positive_number(scale, "scale"), _mended(surface)
        if ports is None:
            rows = found_ports(mesh, _groups(mesh, surface))
        else:
            rows = ports_at(mesh, _points(ports))
        vertices, is_wall = scale * mesh.vertices, np.ones(len(mesh.triangles), dtype=bool)
        is_wall[np.concatenate(list(rows.values()))] = False
        self.wall = Patch(vertices, mesh.triangles[is_wall])
        self.caps = [Patch(vertices, mesh.triangles[cap]) for cap in rows.values()]
        self.ports = {
            name: Port(name, cap.centre, cap.normal, cap.area)
            for name, cap in zip(rows, self.caps, strict=True)
        }
        pieces = linked(mesh.triangles[:, [0, 1, 1, 2]].reshape(-1, 2), len(vertices))
        #: For each port, the number of the separate passage that it belongs to.
        self.passages = pieces[[cap.triangles[0, 0] for cap in self.caps]]
        for name, passage in zip(self.ports, self.passages, strict=True):
            if np.count_nonzero(self.passages == passage) < 2:
                raise InputError(
                    f"No passage joins port {name} to another. If the surface is in pieces that "
                    "touch, fuse them. Otherwise name the ports, with --port (or ports=)."
                )

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        ports: Mapping[str, ArrayLike] | None = None,
        *,
        scale: float | None = None,
        max_triangles: int = MAX_TRIANGLES,
    ) -> Self:
        """Read an STL, OBJ, PLY, VTP or STEP file.

        The solids of a text STL and the groups of an OBJ name the ports. By default `scale` is
        one, or for a STEP file its own unit, in metres.
        """
        with naming_the_file(path):
            surface = read_surface(path, max_triangles)
            return cls(surface, ports, scale=(surface.unit or 1.0) if scale is None else scale)

    @property
    def size(self) -> Array:
        """The sides of the box around it."""
        return np.ptp(self.wall.vertices[np.unique(self.wall.triangles)], axis=0)

    @property
    def volume(self) -> float:
        origin = self.caps[0].centre
        patches = self.wall, *self.caps
        return sum(np.vdot(each.centroids - origin, each.area_vectors) for each in patches) / 3

    @property
    def wall_area(self) -> float:
        return float(np.linalg.norm(self.wall.area_vectors, axis=1).sum())

    def __str__(self) -> str:
        return "\n".join(map(str, self.ports.values()))


def _mended(surface: Any) -> Mended:
    is_arrays = isinstance(surface, Triangles) or (isinstance(surface, tuple) and len(surface) == 2)
    mesh = triangles_of(OpenSurface(*surface[:2]) if is_arrays else surface)
    if mesh is None:
        raise InputError(
            f"The surface is of type {type(surface).__name__}. Give a Surface, or the pair "
            "(vertices, triangles). For a file, use Part.from_file."
        )
    if mesh.overlaps:
        raise InputError(
            "The surface's pieces cut through one another, so it cannot hold the fluid. Fuse them "
            "in your CAD program. If a port is a ring, cap it there too."
        )
    return mesh


def _points(ports: Any) -> dict[str, Array]:
    if not isinstance(ports, Mapping) or len(ports) < 2:
        raise InputError(
            "A part needs two ports or more. Give a point for each, as in --port in=X,Y,Z "
            'out=X,Y,Z, or ports={"in": (x, y, z), "out": (x, y, z)}.'
        )
    return {str(name): as_point(at, f"point of port {name}", 3) for name, at in ports.items()}


def _groups(mesh: Mended, surface: Any) -> dict[str, Array]:
    """The rows of the mended triangles under each of the file's names."""
    if not isinstance(surface, Triangles) or surface.groups is None or not np.ptp(surface.groups):
        return {}
    names = np.array([re.sub(r"[\s=]+", "_", name.strip()) for name in surface.names])
    rows = np.flatnonzero(mesh.holes < 0)
    originals = KDTree(surface.vertices[surface.triangles].mean(axis=1))
    nearest = originals.query(mesh.vertices[mesh.triangles[rows]].mean(axis=1))[1]
    found = names[surface.groups[nearest]]
    return {name: rows[found == name] for name in dict.fromkeys(names.tolist()) if name in found}
