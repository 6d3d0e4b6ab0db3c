"""The stress on the true boundary."""

from pathlib import Path

import firedrake
import numpy as np
import ufl
from scipy.spatial import KDTree

from ..bridge.sampling import discontinuous_family, sample
from ..domain import cells
from ..domain.data import at_points
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array, Projection
from ..runtime.ranks import on_all_ranks
from ..runtime.vtk import write_cells
from .flow import Flow


def traction(flow: Flow, points: Array) -> Array:
    """σn at the closest points of the shape or of the mesh's walls. NaN where there is none."""
    domain = flow.model.domain
    found = Projection.missing(points)
    for feet in (_on_shape(domain, points), _on_walls(domain, points)):
        rows = np.flatnonzero(feet.distances(points) < found.distances(points))
        gaps = sample(flow.pressure, domain.region.wrapped(feet.points[rows]))[1]
        rows = rows[domain.is_fluid(domain.region.wrapped(feet.points[rows]), gaps)]
        found.put(rows, feet.take(rows))
    result, rows = np.full(points.shape, np.nan), np.isfinite(found.points[:, 0])
    stress, _ = stresses(flow, found.points[rows])
    result[rows] = np.einsum("pij,pj->pi", stress, found.normals[rows])
    return result


def stresses(flow: Flow, points: Array) -> tuple[Array, Array]:
    """The true stress and the pressure, at points that are the same on all ranks."""
    points = flow.model.domain.region.wrapped(points)
    gradient, pressure = sample(flow.velocity, points, 1)[0], sample(flow.pressure, points, 0)[0]
    viscous = _viscosities(flow, points)[:, None, None] * (gradient + gradient.swapaxes(1, 2))
    return viscous - pressure[:, None, None] * np.eye(points.shape[1]), pressure


def _viscosities(flow: Flow, points: Array) -> Array:
    viscosity, mesh = flow.model.viscosity, flow.model.domain.mesh
    if (values := at_points(viscosity, points)) is not None:
        return values
    # The logarithm keeps it positive beyond the cells.
    space = firedrake.FunctionSpace(mesh, discontinuous_family(mesh), 1)
    return np.exp(sample(firedrake.Function(space).interpolate(ufl.ln(viscosity)), points)[0])


def _on_shape(domain: SurrogateDomain, points: Array) -> Projection:
    """With normals out of the fluid."""
    if not domain.has_surrogate_boundary:
        return Projection.missing(points)
    feet = domain.solid.project(domain.region.wrapped(points))
    offsets = points - domain.region.wrapped(points)
    return Projection(feet.points + offsets, -feet.normals, feet.parts)


def _on_walls(domain: SurrogateDomain, points: Array) -> Projection:
    """On the plane of the nearest of the background's facets."""
    mesh = domain.background
    if not domain.walls or not len(points):
        return Projection.missing(points)
    planes = np.hstack([cells.facet_planes(mesh, marker) for marker in domain.walls])
    centres, normals = np.hstack(mesh.comm.allgather(planes))
    _, near = KDTree(centres).query(points, k=list(range(1, min(len(centres), 4) + 1)))
    heights = np.einsum("pki,pki->pk", centres[near] - points[:, None], normals[near])
    best = np.arange(len(points)), np.round(np.abs(heights) / domain.longest_edge, 9).argmin(axis=1)
    normals = normals[near[best]]
    return Projection.of_one_part(points + heights[best][:, None] * normals, normals)


def write_surface(flow: Flow, path: Path) -> None:
    """Write the shape's wetted surface as VTK polygons or lines, with the stress at its nodes."""
    facets = flow.model.facets
    comm, dimension = facets.comm, facets.x.shape[2]
    # Each facet has its own points, so that a normal can jump at a rim.
    points, normals, corners = (
        np.concatenate(comm.allgather(array))
        for array in (facets.x + facets.d, facets.normals, facets.simplices)
    )
    corners = corners + points.shape[1] * np.arange(len(points))[:, None, None]
    points, normals = points.reshape(-1, dimension), normals.reshape(-1, dimension)
    stress, pressure = stresses(flow, points)
    load = np.einsum("pij,pj->pi", stress, normals)
    shear = np.linalg.norm(load - (load * normals).sum(axis=1, keepdims=True) * normals, axis=1)
    with on_all_ranks(comm):
        if comm.rank == 0:
            arrays = {"traction": load, "wall_shear": shear, "pressure": pressure}
            write_cells(path, points, corners.reshape(-1, dimension), arrays, {})
