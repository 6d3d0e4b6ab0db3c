"""The loops over cells and facets, compiled by Numba. `forms.weighted` defines each term.

The arguments `axes` and `corners` are tuples, whose lengths the compiler knows: it unrolls the
loops over them, and compiles one version for 2D and one for 3D.
"""

from typing import Any

import numpy as np

from ...geometry.points import Array
from ..grid.lanes import Sized, add, compiled, inlined, load, put, times, zeros

#: For each surrogate facet: its cell, which face of that it is, and d at its Gauss points.
FacetArrays = tuple[Array, Array, Array]
#: See `Element.face_tables`.
FaceTables = tuple[Array, Array, Array, Array, Array]


def read_only(array: Array) -> Array:
    """PETSc lends its inputs so, and Numba would compile each loop once for each kind."""
    view = array.view()
    view.flags.writeable = False
    return view


@compiled
def add_no_slip(
    blocks: Array,
    facets: FacetArrays,
    on_faces: Array,
    slopes: Array,
    penalties: Array,
    resolved: Array | None,
    areas: Array,
    axes: Sized,
    corners: Sized,
) -> None:
    """Add `no_slip` to the cells' matrices. `slopes` gives the mean gradient.

    `on_faces` has the corners last. Here and below, `resolved` is β for each cell, or None in
    Stokes flow.
    """
    cells, faces, shifts = facets
    for facet in range(len(cells)):
        cell, face = cells[facet], faces[facet]
        axis, sign = face // 2, 2 * (face % 2) - 1
        beta = 1.0 if resolved is None else np.float64(resolved[cell])
        penalty = penalties[axis] / beta**2
        for point in range(len(corners) // 2):
            along_shift = times(load(shifts, (facet, point), axes), slopes, (), axes, corners)
            extended = load(on_faces, (face, point, 0), corners) + along_shift
            slope = sign * load(on_faces, (face, point, 1 + axis), corners)
            flux = areas[axis] * (penalty / 2 * extended - slope)
            for a in range(len(corners)):
                add(blocks, (cell, a), corners, flux[a] * extended + extended[a] * flux)


@compiled
def gradient(
    nodes: Array,
    resolved: Array | None,
    p: Array,
    out: Array,
    coupling: Array,
    axes: Sized,
    lanes: Sized,
    corners: Sized,
) -> None:
    """Add ∫ β ∇p·v. `coupling` has the axes last, in so many `lanes`."""
    for cell in range(len(nodes)):
        values = _at_corners(p, nodes, cell, corners)
        if resolved is not None:
            values = resolved[cell] * values
        for a in range(len(corners)):
            add(out, (nodes[cell, a],), axes, times(values, coupling, (a,), corners, lanes))


@compiled
def divergence(
    nodes: Array,
    resolved: Array | None,
    u: Array,
    out: Array,
    coupling: Array,
    axes: Sized,
    corners: Sized,
) -> None:
    """Add ∫ β u·∇q, the transpose of `gradient`."""
    for cell in range(len(nodes)):
        total = zeros(corners)
        for a in range(len(corners)):
            for i in range(len(axes)):
                total = total + u[nodes[cell, a], i] * load(coupling, (i, a), corners)
        if resolved is not None:
            total = resolved[cell] * total
        for b in range(len(corners)):
            out[nodes[cell, b]] += total[b]


@compiled
def gap_gradient(
    nodes: Array,
    facets: FacetArrays,
    p: Array,
    out: Array,
    force: Array,
    tables: FaceTables,
    axes: Sized,
    points: Sized,
) -> None:
    """Add ∫ gap_flux(v)·(∇p − force) over the facets. The `tables` have their slopes transposed."""
    (cells, faces, shifts), (own, tangents, values, slopes, weights) = facets, tables
    for facet in range(len(cells)):
        cell, face, normal = cells[facet], faces[facet], tangents[faces[facet], len(axes) - 1]
        local, across = zeros(points), zeros(points)
        for a in range(len(points)):
            local = put(local, a, p[nodes[cell, own[face, a]]])
        depths = _at_points(shifts, facet, normal, points)
        for t in range(len(axes)):
            axis, loads = tangents[face, t], across
            if t < len(axes) - 1:
                excess = force[axis] - times(local, slopes, (face, t), points, points)
                loads = -weights[face] * depths * excess
                across = across + weights[face] * _at_points(shifts, facet, axis, points) * excess
            loads = times(loads, values, (), points, points)
            for a in range(len(points)):
                out[nodes[cell, own[face, a]], axis] += loads[a]


@compiled
def gap_divergence(
    nodes: Array,
    facets: FacetArrays,
    u: Array,
    out: Array,
    tables: FaceTables,
    axes: Sized,
    points: Sized,
) -> None:
    """Add ∫ gap_flux(u)·∇q over the facets. The table of values is symmetric."""
    (cells, faces, shifts), (own, tangents, values, slopes, weights) = facets, tables
    for facet in range(len(cells)):
        cell, face, normal = cells[facet], faces[facet], tangents[faces[facet], len(axes) - 1]
        total, through = zeros(points), zeros(points)
        for a in range(len(points)):
            through = through + u[nodes[cell, own[face, a]], normal] * load(values, (a,), points)
        depths = _at_points(shifts, facet, normal, points)
        for t in range(len(axes) - 1):
            axis, along = tangents[face, t], zeros(points)
            for a in range(len(points)):
                along = along + u[nodes[cell, own[face, a]], axis] * load(values, (a,), points)
            fluxes = depths * along - _at_points(shifts, facet, axis, points) * through
            total = total + times(fluxes, slopes, (face, t), points, points)
        for a in range(len(points)):
            out[nodes[cell, own[face, a]]] += weights[face] * total[a]


@compiled
def inertia(nodes: Array, weights: Array, x: Array, out: Array, table: Array) -> None:
    """Add `inertia`, in 3D. A row of x has the velocity, and then the pressure.

    A row of `weights` has a cell's θ times its volume, its density, and τ with and without inertia.
    `table` is `Element.inside`.
    """
    means = table.sum(axis=2) / 8
    # By field, and by value and gradient. The Gauss points come last, to be taken all at once.
    fields, central = np.empty((4, 4, 8)), np.empty((4, 4))
    on_values, on_slopes = np.empty((3, 8)), np.empty((4, 3))
    for cell in range(len(nodes)):
        volume, density, tau, stokes_tau = weights[cell]
        if density == 0:
            continue
        fields[:], central[:] = 0, 0
        for a in range(8):
            for i in range(4):
                value = x[nodes[cell, a], i]
                for j in range(4):
                    central[i, j] += value * means[j, a]
                    for point in range(8):
                        fields[i, j, point] += value * table[j, a, point]
        on_values[:] = 0
        for i in range(3):
            convection = 0.0
            for j in range(3):
                convection += density * central[j, 0] * central[i, 1 + j]
                for point in range(8):
                    on_values[i, point] += density * fields[j, 0, point] * fields[i, 1 + j, point]
            for j in range(3):
                on_slopes[i, j] = tau * (convection + central[3, 1 + i]) * density * central[j, 0]
            on_slopes[3, i] = -tau * convection
        for a in range(8):
            for i in range(4):
                total = 0.0
                for j in range(3):
                    total += on_slopes[i, j] * means[1 + j, a]
                out[nodes[cell, a], i] += volume * total
            diffusion = 0.0
            for i in range(3):
                total = 0.0
                for point in range(8):
                    total += on_values[i, point] * table[0, a, point]
                    diffusion += fields[3, 1 + i, point] * table[1 + i, a, point]
                out[nodes[cell, a], i] += volume / 8 * total
            out[nodes[cell, a], 3] += volume / 8 * (stokes_tau - tau) * diffusion


@compiled
def scalar(
    nodes: Array, weights: Array, p: Array, out: Array, matrix: Array, corners: Sized
) -> None:
    """Add the product with a matrix that is a weight times one symmetric matrix in each cell."""
    for cell in range(len(nodes)):
        local = times(_at_corners(p, nodes, cell, corners), matrix, (), corners, corners)
        for a in range(len(corners)):
            out[nodes[cell, a]] += weights[cell] * local[a]


@compiled
def spread(nodes: Array, weights: Array, vector: Array, out: Array) -> None:
    """Add a vector that is a weight times one vector in each cell."""
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            out[nodes[cell, a]] += weights[cell] * vector[a]


@compiled
def collect(nodes: Array, vector: Array, values: Array) -> Array:
    """In each cell, the product of one vector with the values at its nodes."""
    out = np.zeros(len(nodes))
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            out[cell] += vector[a] * values[nodes[cell, a]]
    return out


@inlined
def _at_corners(values: Array, nodes: Array, cell: int, corners: Sized) -> Any:
    lanes = zeros(corners)
    for a in range(len(corners)):
        lanes = put(lanes, a, values[nodes[cell, a]])
    return lanes


@inlined
def _at_points(shifts: Array, facet: int, axis: int, points: Sized) -> Any:
    lanes = zeros(points)
    for point in range(len(points)):
        lanes = put(lanes, point, shifts[facet, point, axis])
    return lanes
