"""Refine tetrahedra by bisecting their longest edges (Rivara's method).

PETSc's refine_sbr does the same, but takes 0.8 ms for each cell of the mesh, marked or not.
Like Firedrake's own meshes, the new one is made on the first rank and then dealt out.
"""

from typing import Any, NamedTuple

import firedrake
import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL
from firedrake.mesh import plex_from_cell_list

from ..geometry.points import Array
from .cells import entities, labelled
from .restriction import index_set

#: The two vertices of each edge, and the three of the facet opposite each vertex.
EDGES = np.transpose(np.triu_indices(4, 1))
FACETS = np.array([np.delete(np.arange(4), vertex) for vertex in range(4)])
#: Edges are measured after this slight distortion, which leaves no two of a cell equally long.
#: So neither rounding nor the vertices' numbers decide which is cut.
SKEW = np.eye(3) + 1e-5 * np.sqrt([[2, 3, 5], [0, 7, 11], [0, 0, 13]])


class Tetrahedra(NamedTuple):
    """Cells as arrays.

    Attributes
    ----------
    vertices
        Their numbers (cell, 4).
    markers
        Whether the facet opposite each vertex, and last the cell, has a marker (cell, 5, marker).
    cuts
        How many more times each is to be bisected.
    """

    vertices: Array
    markers: Array
    cuts: Array

    def chosen(self, rows: Array) -> "Tetrahedra":
        return Tetrahedra(*(field[rows] for field in self))


def bisected(mesh: Any, cuts: Array) -> Any:
    """A new mesh with the same markers, in which each cell is bisected at least `cuts` times."""
    comm, markers = mesh.comm, _markers(mesh)
    points = comm.gather(mesh.coordinates.dat.data_ro)
    parts = comm.gather(_tetrahedra(mesh, markers, cuts))
    points, cells = _cut(np.vstack(points), _joined(parts)) if parts else (None, None)
    plex = plex_from_cell_list(3, cells and cells.vertices, points, comm)
    for column, (label, value) in enumerate(markers):
        plex.createLabel(label)
        if cells:
            found = _plex_points(plex, cells.vertices, cells.markers[:, :, column])
            plex.getLabel(label).setStratumIS(value, index_set(found))
    return firedrake.Mesh(
        plex,
        comm=comm,
        name=mesh.name,
        tolerance=mesh.tolerance,
        distribution_parameters={"overlap_type": mesh._distribution_parameters["overlap_type"]},
    )


def _markers(mesh: Any) -> list[tuple[str, int]]:
    """The label and the value of each marker of facets or of cells."""
    plex = mesh.topology_dm
    labels = filter(plex.hasLabel, (FACE_SETS_LABEL, CELL_SETS_LABEL))
    here = {(label, int(value)) for label in labels for value in plex.getLabelIdIS(label).indices}
    return sorted(set().union(*mesh.comm.allgather(here)))


def _tetrahedra(mesh: Any, markers: list[tuple[str, int]], cuts: Array) -> Tetrahedra:
    """The cells that this rank owns, with global numbers for their vertices."""
    space = mesh.coordinates.function_space()
    vertices = space.dof_dset.scalar_lgmap.indices[space.cell_node_map().values]
    points = np.hstack([entities(mesh, 2), entities(mesh, 3)])[: len(vertices)]
    has_marker = np.zeros((*points.shape, len(markers)), dtype=bool)
    for column, (label, value) in enumerate(markers):
        # A label also holds what lies in the closure of a marked point.
        own = np.s_[:4] if label == FACE_SETS_LABEL else np.s_[4:]
        has_marker[:, own, column] = labelled(mesh, label, value)[points[:, own]]
    return Tetrahedra(vertices.astype(np.int64), has_marker, cuts)


def _cut(points: Array, cells: Tetrahedra) -> tuple[Array, Tetrahedra]:
    """Make the `cuts`, and go on until no cell has a vertex in the middle of an edge."""
    # The midpoint of the nth edge that is cut is the nth new vertex.
    cut_edges, first = np.empty(0, dtype=np.int64), len(points)
    while (due := (cells.cuts > 0) | _has_edge(cells.vertices, cut_edges)).any():
        parents = cells.chosen(due)
        sides = np.diff(points[parents.vertices[:, EDGES]], axis=2)[:, :, 0]
        longest = EDGES[np.linalg.norm(sides @ SKEW, axis=2).argmax(axis=1)]
        edges = _edge_keys(np.take_along_axis(parents.vertices, longest, axis=1))
        new = np.setdiff1d(edges, cut_edges)
        points = np.vstack([points, points[np.stack(np.divmod(new, 2**32))].mean(axis=0)])
        cut_edges = np.append(cut_edges, new)
        order = np.argsort(cut_edges)
        middles = first + order[np.searchsorted(cut_edges, edges, sorter=order)]
        children = [_child(parents, ends, middles) for ends in (longest, longest[:, ::-1])]
        cells = _joined([cells.chosen(~due), *children])
    return points, cells


def _child(parents: Tetrahedra, ends: Array, middles: Array) -> Tetrahedra:
    """The halves that keep the first of the edge's `ends`. The facet opposite that one is new."""
    rows, (kept, moved) = np.arange(len(ends)), ends.T
    vertices, markers = parents.vertices.copy(), parents.markers.copy()
    vertices[rows, moved], markers[rows, kept] = middles, False
    return Tetrahedra(vertices, markers, parents.cuts - 1)


def _edge_keys(ends: Array) -> Array:
    """One number for each pair of vertices, in either order."""
    first, second = ends[..., 0], ends[..., 1]
    return np.minimum(first, second) * 2**32 + np.maximum(first, second)


def _has_edge(vertices: Array, edges: Array) -> Array:
    return np.asarray(np.isin(_edge_keys(vertices[:, EDGES]), edges).any(axis=1))


def _joined(parts: list[Tetrahedra]) -> Tetrahedra:
    return Tetrahedra(*map(np.concatenate, zip(*parts, strict=True)))


def _plex_points(plex: Any, vertices: Array, has_marker: Array) -> Array:
    """The facets and the cells with one marker. A new DMPlex numbers cells, and then vertices."""
    cell, facet = np.nonzero(has_marker[:, :4])
    corners = len(vertices) + vertices[cell[:, None], FACETS[facet]]
    facets = [plex.getFullJoin(three)[0] for three in corners.tolist()]
    return np.union1d(facets, np.flatnonzero(has_marker[:, 4]))
