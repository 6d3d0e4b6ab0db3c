"""A mesh's cells as arrays, and exchanges of values on its DMPlex points."""

from collections.abc import Iterator
from typing import Any

import firedrake
import numpy as np
from firedrake.cython.dmcommon import FACE_SETS_LABEL, facet_closure_nodes
from mpi4py import MPI

from ..bridge.sampling import cell_values
from ..geometry.points import Array, Region
from ..runtime.errors import InputError


def check_mesh(mesh: Any) -> None:
    """Refuse a background mesh that the method is not made for."""
    if not isinstance(mesh, firedrake.MeshGeometry):
        raise InputError(
            f"The mesh is a {type(mesh).__name__}. Give a Firedrake mesh; from a MeshHierarchy, "
            "give the finest one, hierarchy[-1]."
        )
    kinds = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
    if (
        mesh.extruded
        or mesh.ufl_cell().cellname not in kinds
        or mesh.geometric_dimension != mesh.topological_dimension
        or mesh.ufl_coordinate_element().degree() != 1
    ):
        raise InputError(
            "The mesh is extruded, curved, one-dimensional or a surface. Use straight-sided "
            "triangles or quadrilaterals in 2D, or tetrahedra or hexahedra in 3D."
        )


def corners(mesh: Any, halo: bool = False) -> Array:
    """The corners (cell, 2^dim, dim) in tensor order. A simplex repeats vertices."""
    vertices = cell_values(mesh.coordinates, halo)
    if mesh.ufl_cell().is_simplex:
        return vertices[:, [0, 1, 2, 2, 3, 3, 3, 3][: 2**mesh.geometric_dimension]]
    return vertices


def edge_vectors(mesh: Any) -> Array:
    """The edges (cell, edge, dim) of the cells that this rank owns."""
    topology = mesh.coordinates.function_space().finat_element.cell.get_topology()
    first, second = np.array([topology[1][edge] for edge in sorted(topology[1])]).T
    vertices = cell_values(mesh.coordinates)
    return vertices[:, second] - vertices[:, first]


def cell_kind(mesh: Any, edges: Array) -> str:
    """ "simplex", "aligned" (boxes along the axes), "affine" or "general"."""
    if mesh.ufl_cell().is_simplex:
        return "simplex"
    dimension = mesh.geometric_dimension
    # The reference cell lists parallel edges together.
    parallel = edges.reshape(len(edges), dimension, 2 ** (dimension - 1), dimension)
    sizes = np.abs(parallel[:, :, :1])
    rounding = 1e-14 * np.abs(mesh.coordinates.dat.data_ro).max(initial=0)
    noise = 1e-9 * sizes.sum(axis=3, keepdims=True) + rounding
    affine = (np.abs(parallel - parallel[:, :, :1]) <= noise).all()
    aligned = affine and ((sizes > noise).sum(axis=3) == 1).all()
    return ("general", "affine", "aligned")[
        mesh.comm.allreduce(int(affine) + int(aligned), MPI.MIN)
    ]


def entities(mesh: Any, dimension: int) -> Array:
    """The DMPlex points (cell, entity) of this dimension, halo cells included."""
    topology = mesh.coordinates.function_space().finat_element.cell.get_topology()
    first = sum(len(topology[lower]) for lower in range(dimension))
    return mesh.cell_closure[:, first : first + len(topology[dimension])]


def nodes_by_entity(space: Any) -> Iterator[tuple[Array, Array]]:
    """For each entity of the reference cell: its point, and its nodes, in every cell."""
    cell_nodes = space.cell_node_map().values_with_halo
    for dimension, by_entity in space.finat_element.entity_dofs().items():
        points = entities(space.mesh(), dimension)
        for entity, nodes in by_entity.items():
            if nodes:
                yield points[:, entity], cell_nodes[:, nodes]


def point_array(mesh: Any, fill: Any = 0) -> Array:
    """An array with one entry for each local DMPlex point."""
    return np.full(mesh.topology_dm.getChart()[1], fill)


def agree(mesh: Any, values: Array, operation: MPI.Op) -> Array:
    """Combine, in place, what the ranks hold for each DMPlex point that they share."""
    if mesh.comm.size > 1:
        forest, unit = mesh.topology_dm.getPointSF(), MPI.Datatype.fromcode(values.dtype.char)
        leaves = values.copy()
        forest.reduceBegin(unit, leaves, values, operation)
        forest.reduceEnd(unit, leaves, values, operation)
        roots = values.copy()
        forest.bcastBegin(unit, roots, values, MPI.REPLACE)
        forest.bcastEnd(unit, roots, values, MPI.REPLACE)
    return values


def labelled(mesh: Any, label: str, value: int) -> Array:
    """Whether each local DMPlex point has this value of the label."""
    plex, mask = mesh.topology_dm, point_array(mesh, False)
    if plex.hasLabel(label) and plex.getStratumSize(label, value):
        mask[plex.getStratumIS(label, value).indices] = True
    return mask


def closure_of(mesh: Any, chosen: Array) -> Array:
    """The mask of the DMPlex points that lie in the chosen cells of any rank."""
    points = point_array(mesh)
    points[mesh.cell_closure[: len(chosen)][chosen]] = 1
    return agree(mesh, points, MPI.MAX) > 0


def touching(mesh: Any, points: Array) -> Array:
    """Which owned cells have a vertex in this mask of DMPlex points."""
    return np.asarray(points[entities(mesh, 0)[: mesh.cell_set.size]].any(axis=1))


def owned_nodes(space: Any, marker: int) -> Array:
    """The nodes that this rank owns on the facets with this marker."""
    nodes = facet_closure_nodes(space, (marker,))
    return nodes[nodes < space.node_set.size]


def owned_exterior_nodes(space: Any) -> Array:
    """The same for all of the mesh's boundary."""
    nodes = facet_closure_nodes(space, "on_boundary")
    return nodes[nodes < space.node_set.size]


def marked_facets(mesh: Any, marker: int, label: str = FACE_SETS_LABEL) -> tuple[Array, Array]:
    """The owned cell, and the number in it, of each facet with this marker."""
    facets = entities(mesh, mesh.topological_dimension - 1)[: mesh.cell_set.size]
    cell, facet = np.nonzero(labelled(mesh, label, marker)[facets])
    return cell, facet


def facet_nodes(space: Any, cell: Array, facet: Array) -> Array:
    """The local nodes (facet, node) of a continuous space on these facets."""
    table = space.finat_element.entity_closure_dofs()[space.mesh().topological_dimension - 1]
    nodes = np.array([table[number] for number in sorted(table)])
    return space.cell_node_map().values[cell[:, None], nodes[facet]]


def facet_vertices(mesh: Any, cell: Array, facet: Array) -> Array:
    """The positions (facet, vertex, dim), in tensor order on a quadrilateral."""
    topology = mesh.coordinates.function_space().finat_element.cell.get_topology()
    table = topology[mesh.topological_dimension - 1]
    vertices = np.array([table[number] for number in sorted(table)])
    nodes = mesh.coordinates.cell_node_map().values[cell[:, None], vertices[facet]]
    return mesh.coordinates.dat.data_ro_with_halos[nodes]


def wall_normal(mesh: Any, marker: int) -> Array | None:
    """The outward normal of the wall with this marker, or None if it is not flat."""
    comm, dimension = mesh.comm, mesh.geometric_dimension
    points = facet_vertices(mesh, *marked_facets(mesh, marker)).reshape(-1, dimension)
    spokes = points - comm.allreduce(points.sum(axis=0)) / comm.allreduce(len(points))
    spreads, axes = np.linalg.eigh(comm.allreduce(spokes.T @ spokes))
    outward = comm.allreduce(facet_planes(mesh, marker)[1].sum(axis=0)) @ axes[:, 0] >= 0
    return axes[:, 0] * (1 if outward else -1) if spreads[0] < 1e-13 * spreads[-1] else None


def facet_planes(mesh: Any, marker: int, label: str = FACE_SETS_LABEL) -> Array:
    """The centres and the outward normals (2, facet, axis) of the facets with this marker."""
    cell, facet = marked_facets(mesh, marker, label)
    vertices = facet_vertices(mesh, cell, facet)
    centres = vertices.mean(axis=1)
    normals = np.linalg.svd(vertices - centres[:, None])[2][:, -1]
    outward = centres - cell_values(mesh.coordinates)[cell].mean(axis=1)
    return np.array([centres, normals * np.sign((normals * outward).sum(axis=1, keepdims=True))])


def region(mesh: Any) -> Region:
    """The mesh's bounding box. An axis is periodic if a vertex has two positions along it."""
    comm, dimension = mesh.comm, mesh.geometric_dimension
    points = mesh.coordinates.dat.data_ro
    lower = np.min(comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    upper = np.max(comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)
    periodic = np.zeros(dimension, dtype=bool)
    if mesh.coordinates.function_space().finat_element.is_dg():
        vertices, positions = entities(mesh, 0), cell_values(mesh.coordinates, halo=True)
        for axis in range(dimension):
            highest = point_array(mesh, -np.inf)
            np.maximum.at(highest, vertices, positions[..., axis])
            jumps = agree(mesh, highest, MPI.MAX)[vertices] - positions[..., axis]
            periodic[axis] = comm.allreduce(int((jumps > (upper - lower)[axis] / 2).sum())) > 0
    return Region(lower, upper, periodic)
