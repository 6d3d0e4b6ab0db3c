"""The mesh of the active cells, and the way from the background mesh to it."""

from typing import Any

import firedrake
import numpy as np
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..geometry.points import Array
from .cells import agree, entities, labelled, nodes_by_entity, point_array

#: The active cells are dealt out afresh if a rank has this much more than its share.
IMBALANCE = 1.05


class Restriction:
    """Restricts a mesh to the cells marked `active`, of those that this rank owns.

    Firedrake's Submesh keeps the parent's partition, however few cells that leaves a rank, and
    loses periodic coordinates. So this filters the DMPlex itself.
    """

    def __init__(self, background: Any, active: Array) -> None:
        self.background = background
        comm = background.comm
        plex = _filtered(background, active)
        self._origins = plex.getSubpointIS().indices.copy()
        self.marker = self._label_surrogate_facets(plex)
        counts = comm.allgather(int(active.sum()))
        overlap = background._distribution_parameters["overlap_type"]
        if overlap[1] == 0:
            overlap = (firedrake.DistributedMeshOverlapType.FACET, 1)
        self.mesh = firedrake.Mesh(
            plex,
            comm=comm,
            name=f"{background.name}_active",
            tolerance=background.tolerance,
            # In serial the link lets forms mix the two meshes, as with Submesh.
            submesh_parent=background if comm.size == 1 else None,
            distribution_parameters={
                "partition": bool(max(counts) > IMBALANCE * np.mean(counts)),
                "overlap_type": overlap,
            },
        )
        self._complete_labels()
        self.mesh.topology_dm.setAttr(__name__, self.marker)
        # The DMPlex has neither periodic coordinates nor the moves that a user made to the mesh.
        coordinates = self.transfer(background.coordinates)
        if coordinates.ufl_element() == self.mesh.coordinates.ufl_element():
            self.mesh.coordinates.dat.data_wo[:] = coordinates.dat.data_ro
        else:
            self.mesh = firedrake.Mesh(coordinates, name=self.mesh.name)

    def pull(self, values: Array) -> Array:
        """Carry values on the background's DMPlex points to those of the active mesh."""
        kept, migration = values[self._origins], self.mesh.sfBC
        if migration is None:
            return kept
        moved, unit = (
            point_array(self.mesh).astype(values.dtype),
            MPI.Datatype.fromcode(values.dtype.char),
        )
        migration.bcastBegin(unit, kept, moved, MPI.REPLACE)
        migration.bcastEnd(unit, kept, moved, MPI.REPLACE)
        return moved

    def background_nodes(self, source: Any, target: Any) -> Array:
        """The global number in `source`, on the background, of each node that `target` owns.

        Firedrake orders the nodes on an entity by the entity's cone, and the cones are kept.
        """
        numbers = source.dof_dset.scalar_lgmap.indices
        first = point_array(self.background, -1)
        for points, nodes in nodes_by_entity(source):
            first[points] = numbers[nodes.min(axis=1)]
        first = self.pull(first)
        result = np.empty(target.node_set.total_size, dtype=PETSc.IntType)
        for points, nodes in nodes_by_entity(target):
            result[nodes] = first[points, None] + nodes - nodes.min(axis=1, keepdims=True)
        return result[: target.node_set.size]

    def transfer(self, function: firedrake.Function) -> firedrake.Function:
        """Copy a nodal Function from the background to the active mesh."""
        source = function.function_space().collapse()
        target = firedrake.FunctionSpace(self.mesh, source.ufl_element())
        nodes, comm = self.background_nodes(source, target), self.mesh.comm
        entries = PETSc.IS().createBlock(source.block_size, nodes, comm=comm)
        values = source.dof_dset.layout_vec.duplicate()
        values.array_w[:] = function.dat.data_ro.ravel()
        result = firedrake.Function(target, name=function.name())
        with result.dat.vec_wo as vector:
            PETSc.Scatter().create(values, entries, vector, None).scatter(values, vector)
        return result

    def _label_surrogate_facets(self, plex: PETSc.DMPlex) -> int:
        """Mark the exterior facets that the background does not have, and return the marker."""
        plex.createLabel(FACE_SETS_LABEL)
        used = self.background.topology_dm.getLabelIdIS(FACE_SETS_LABEL).indices
        marker = self.background.comm.allreduce(int(used.max(initial=999)) + 1, MPI.MAX)
        plex.markBoundaryFaces("boundary", 1)
        any_here = plex.getStratumSize("boundary", 1)
        exterior = plex.getStratumIS("boundary", 1).indices if any_here else np.empty(0, dtype=int)
        plex.removeLabel("boundary")
        walls = labelled(self.background, "exterior_facets", 1)[self._origins]
        plex.getLabel(FACE_SETS_LABEL).setStratumIS(marker, index_set(exterior[~walls[exterior]]))
        return marker

    def _complete_labels(self) -> None:
        """A rank can own a vertex of a marked facet that it does not hold, so tell it."""
        label = self.mesh.topology_dm.getLabel(FACE_SETS_LABEL)
        closure = labelled(self.mesh, FACE_SETS_LABEL, self.marker).astype(int)
        points = np.flatnonzero(agree(self.mesh, closure, MPI.MAX))
        label.setStratumIS(self.marker, index_set(points))


def surrogate_marker(mesh: Any) -> int | None:
    """The marker of a restricted mesh, for a preconditioner that has nothing but the mesh."""
    return mesh.topology_dm.getAttr(__name__)


def index_set(indices: Array) -> PETSc.IS:
    return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=PETSc.COMM_SELF)


def _filtered(background: Any, active: Array) -> PETSc.DMPlex:
    plex = background.topology_dm.clone()
    for name in ("pyop2_core", "pyop2_owned", "pyop2_ghost", "exterior_facets", "interior_facets"):
        plex.removeLabel(name)
    marker = PETSc.DMLabel().create("active", comm=PETSc.COMM_SELF)
    cells = entities(background, background.topological_dimension)[: len(active), 0]
    marker.setStratumIS(1, index_set(np.sort(cells[active])))
    filtered, _ = plex.filter(label=marker, value=1, ignoreHalo=True, sanitizeSubMesh=True)
    return filtered
