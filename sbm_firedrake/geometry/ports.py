"""Find the ports of a passage: at given points, by the file's names, or as its holes or caps."""

import re
from collections.abc import Mapping

import numpy as np

from ..runtime.errors import InputError, warn
from .patches import FlatFace, Patch, flat_faces, neighbours
from .points import Array, format_point
from .triangles import Mended, linked, rim_edges

#: A face is distinct from the facets of a curved wall if its rim turns by this much, in the mean.
DISTINCT = np.radians(50)
#: A cap has a passage behind it, this many times as long as the cap. A face with a few straight
#: sides needs more, since the walls of a duct are such faces too.
DEPTH, POLYGON_DEPTH = 0.35, 1.2

_PORT_NAME = re.compile(r"(?i)inlet|outlet|inflow|outflow|(?<![a-z])(in|out|port|cap)(?![a-z])")
_WALL_NAME = re.compile(r"(?i)wall")
_FLAG = "Give a point on each port, as in --port in=X,Y,Z out=X,Y,Z (or ports=)."
_SOLID = (
    "so the surface seems to be the solid around the passage. Export the fluid's own volume: the "
    "cavity. If the fluid does fill this surface, give a point on the face of each port, as in "
    "--port in=X,Y,Z out=X,Y,Z (or ports=)."
)

#: The rows of each port's triangles, by its name.
Ports = dict[str, Array]


def ports_at(mesh: Mended, points: Mapping[str, Array]) -> Ports:
    """The hole or the flat face that is nearest to each point."""
    choices = _holes(mesh) + [face.rows for face in flat_faces(mesh) if face.turn > DISTINCT]
    if not choices:
        raise InputError("The surface has no hole and no flat face. Cut it open at each port.")
    patches, whole = [_patch(mesh, rows) for rows in choices], _patch(mesh, slice(None))
    chosen: dict[int, str] = {}
    for name, point in points.items():
        distances = np.array([patch.distance(point) for patch in patches])
        best = int(distances.argmin())
        patch, where = patches[best], f"The point {format_point(point)} of port {name}"
        width = patch.area**0.5
        if any(bore.distance(point) < distances[best] - 1e-3 * width for bore in patch.bores()):
            raise InputError(f"{where} is in an opening of a flat face, {_SOLID}")
        if distances[best] > 2 * whole.distance(point) + width:
            raise InputError(
                f"{where} is by a curved wall. The nearest hole or flat face is at "
                f"{format_point(patch.centre)}. Move the point, or cut the surface open there."
            )
        if np.count_nonzero(distances < distances[best] + 1e-6 * width) > 1:
            raise InputError(
                f"{where} is as near to one face as to another. Give the middle of the port's "
                "face, in the file's units."
            )
        if best in chosen:
            raise InputError(
                f"The ports {chosen[best]} and {name} are both nearest to the face at "
                f"{format_point(patch.centre)}. Give their points in the file's units."
            )
        chosen[best] = name
    return {name: choices[best] for best, name in chosen.items()}


def found_ports(mesh: Mended, groups: Mapping[str, Array]) -> Ports:
    """Named `groups` of triangles, and holes. If those are too few, the flat caps."""
    holes = _without_cracks(mesh, _holes(mesh))
    faces = flat_faces(mesh) if len(holes) < 2 or len(groups) > 1 else []
    named = _named(mesh, groups, faces) if len(groups) > 1 else {}
    if len(named) + len(holes) < 2:
        taken = np.concatenate([[], *named.values()])
        holes += [rows for rows in _caps(mesh, faces) if not np.isin(rows, taken).any()]
        _check_caps(mesh, [*named.values(), *holes], faces)
    numbers = (str(n) for n in range(1, len(holes) + len(named) + 1) if str(n) not in named)
    return named | dict(zip(numbers, _largest_first(mesh, holes), strict=False))


def _patch(mesh: Mended, rows: Array | slice) -> Patch:
    return Patch(mesh.vertices, mesh.triangles[rows])


def _holes(mesh: Mended) -> list[Array]:
    return [np.flatnonzero(mesh.holes == hole) for hole in range(mesh.holes.max() + 1)]


def _without_cracks(mesh: Mended, holes: list[Array]) -> list[Array]:
    """A triangle or two that are missing, or a gap along a seam, are no port."""
    patches = [_patch(mesh, rows) for rows in holes]
    size = np.linalg.norm(_patch(mesh, slice(None)).area_vectors, axis=1).sum()
    largest = max((patch.area for patch in patches), default=0)
    is_crack = [
        patch.area < 1e-3 * patch.perimeter**2
        or (len(patch.triangles) <= 4 and patch.area < 0.2 * largest)
        or (len(patch.triangles) == 3 and patch.area < 1e-2 * size and len(holes) != 2)
        for patch in patches
    ]
    if any(is_crack):
        first = format_point(patches[is_crack.index(True)].centroids[0])
        warn(
            f"The surface has {sum(is_crack)} small gaps, as at {first}, which were closed. If one "
            f"is a port, name the ports. {_FLAG}"
        )
    return [rows for rows, crack in zip(holes, is_crack, strict=True) if not crack]


def _named(mesh: Mended, groups: Mapping[str, Array], faces: list[FlatFace]) -> Ports:
    """The groups that are called ports, or that are caps and are not called walls. Inlets first."""
    caps, ports = np.concatenate([[], *_caps(mesh, faces)]), {}
    for name, rows in groups.items():
        if not name or _WALL_NAME.search(name):
            continue
        pieces = linked(neighbours(mesh.triangles[rows])[:, :2], len(rows))
        parts = [rows[pieces == piece] for piece in range(pieces.max() + 1)]
        # A name such as inlet_pipe may be that of a wall.
        is_called = _PORT_NAME.search(name) and all(_is_nearly_flat(mesh, part) for part in parts)
        if is_called or np.isin(rows, caps).all():
            for number, part in enumerate(_largest_first(mesh, parts), 1):
                ports[f"{name}_{number}" if len(parts) > 1 else name] = part
    return dict(sorted(ports.items(), key=lambda port: not re.match("(?i)in", port[0])))


def _is_nearly_flat(mesh: Mended, rows: Array) -> bool:
    patch = _patch(mesh, rows)
    return bool(patch.area > 0.9 * np.linalg.norm(patch.area_vectors, axis=1).sum())


def _caps(mesh: Mended, faces: list[FlatFace]) -> list[Array]:
    """The flat faces at which a passage ends."""
    whole, caps = _patch(mesh, slice(None)), []
    for face in faces:
        if face.is_convex and face.turn > DISTINCT:
            patch = _patch(mesh, face.rows)
            areas = patch.area_vectors @ patch.normal
            depths = whole.reach(
                patch.centroids - 1e-4 * patch.area**0.5 * patch.normal, -patch.normal
            )
            least = (POLYGON_DEPTH if _corners(patch) <= 6 else DEPTH) * patch.length
            if areas[depths > least].sum() > 0.6 * patch.area:
                caps.append(face.rows)
    return caps


def _corners(patch: Patch) -> int:
    """The number of places at which the rim changes its direction."""
    rim = rim_edges(patch.triangles)
    leaving, arriving = (rim[np.argsort(rim[:, end])] for end in (0, 1))
    out, back = (np.diff(patch.vertices[edges], axis=1)[:, 0] for edges in (leaving, arriving))
    lengths = np.linalg.norm(out, axis=1) * np.linalg.norm(back, axis=1)
    return int(np.count_nonzero(np.linalg.norm(np.cross(out, back), axis=1) > 1e-2 * lengths))


def _check_caps(mesh: Mended, caps: list[Array], faces: list[FlatFace]) -> None:
    suspects = caps if len(caps) > 1 else [face.rows for face in faces if face.is_convex]
    for rows in suspects:
        if bores := _patch(mesh, rows).bores():
            where = format_point(bores[0].centre)
            raise InputError(f"A flat face has an opening at {where}, {_SOLID}")
    if len(caps) < 2:
        count = "only one hole or flat cap" if caps else "no hole or flat cap"
        raise InputError(f"The surface has {count} that is clearly a port, and needs two. {_FLAG}")
    corners = np.concatenate([np.unique(mesh.triangles[rows]) for rows in caps])
    if (shared := np.bincount(corners) > 1).any():
        where = format_point(mesh.vertices[shared.argmax()])
        raise InputError(f"The ports are ambiguous: two likely faces meet at {where}. {_FLAG}")


def _largest_first(mesh: Mended, ports: list[Array]) -> list[Array]:
    """Those of equal area go by their x, y and z."""
    if len(ports) < 2:
        return ports
    patches = sorted(((_patch(mesh, rows), rows) for rows in ports), key=lambda p: -p[0].area)
    areas = np.array([patch.area for patch, _ in patches])
    ranks = np.cumsum(np.append(False, areas[1:] < (1 - 1e-4) * areas[:-1]))
    centres = np.array([patch.centre for patch, _ in patches])
    places = np.rint((centres - centres[0]) / (0.0137 * areas[-1] ** 0.5))
    return [patches[i][1] for i in np.lexsort([*places.T[::-1], ranks])]
