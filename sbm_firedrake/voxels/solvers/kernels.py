"""The loops over cells and facets, compiled by Numba. `forms.weighted` defines each term.

The arguments `axes` and `corners` are tuples, whose lengths the compiler knows: it unrolls the
loops over them, and compiles one version for 2D and one for 3D.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from ...geometry.points import Array

Sized = tuple[int, ...]
#: For each surrogate facet: its cell, which face of that it is, and d at its Gauss points.
FacetArrays = tuple[Array, Array, Array]
#: See `Element.face_tables`.
FaceTables = tuple[Array, Array, Array, Array, Array]


def compiled(function: Callable[..., Any]) -> Any:
    """The machine code is kept for later runs, if there is a folder that Numba can write to."""
    jit = partial(numba.njit, function, fastmath=True, error_model="numpy")
    try:
        return jit(cache=True)
    except RuntimeError:
        return jit()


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

    Here and below, `resolved` is β for each cell, or None in Stokes flow.
    """
    cells, faces, shifts = facets
    extended, flux = np.empty(len(corners)), np.empty(len(corners))
    for facet in range(len(cells)):
        cell, face = cells[facet], faces[facet]
        axis, sign = face // 2, 2 * (face % 2) - 1
        beta = 1.0 if resolved is None else np.float64(resolved[cell])
        penalty = penalties[axis] / beta**2
        for point in range(len(corners) // 2):
            for a in range(len(corners)):
                total = on_faces[face, point, a, 0]
                for i in range(len(axes)):
                    total += shifts[facet, point, i] * slopes[i, a]
                extended[a] = total
                slope = sign * on_faces[face, point, a, 1 + axis]
                flux[a] = areas[axis] * (penalty / 2 * total - slope)
            for a in range(len(corners)):
                for b in range(len(corners)):
                    blocks[cell, a, b] += flux[a] * extended[b] + extended[a] * flux[b]


@compiled
def gradient(
    nodes: Array,
    resolved: Array | None,
    p: Array,
    out: Array,
    edges: Array,
    axes: Sized,
    corners: Sized,
) -> None:
    """Add ∫ β ∇p·v. It joins the rise of p along an edge with the sum of v along a parallel one."""
    count = len(corners) // 2
    values, sums = np.empty(len(corners)), np.empty((len(axes), count))
    for cell in range(len(nodes)):
        for a in range(len(corners)):
            values[a] = p[nodes[cell, a]]
        for i in range(len(axes)):
            for e in range(count):
                total = 0.0
                for f in range(count):
                    rise = values[_end(f, i, 1, axes)] - values[_end(f, i, 0, axes)]
                    total += edges[i, e, f] * rise
                sums[i, e] = total if resolved is None else resolved[cell] * total
        for a in range(len(corners)):
            node = nodes[cell, a]
            for i in range(len(axes)):
                out[node, i] += sums[i, _edge(a, i, axes)]


@compiled
def divergence(
    nodes: Array,
    resolved: Array | None,
    u: Array,
    out: Array,
    edges: Array,
    axes: Sized,
    corners: Sized,
) -> None:
    """Add ∫ β u·∇q, the transpose of `gradient`."""
    count = len(corners) // 2
    sums, fluxes = np.empty((len(axes), count)), np.empty((len(axes), count))
    for cell in range(len(nodes)):
        for i in range(len(axes)):
            for e in range(count):
                low, high = nodes[cell, _end(e, i, 0, axes)], nodes[cell, _end(e, i, 1, axes)]
                sums[i, e] = u[low, i] + u[high, i]
        for i in range(len(axes)):
            for f in range(count):
                total = 0.0
                for e in range(count):
                    total += edges[i, f, e] * sums[i, e]
                fluxes[i, f] = total if resolved is None else resolved[cell] * total
        for a in range(len(corners)):
            total = 0.0
            for i in range(len(axes)):
                total += _side(a, i, axes) * fluxes[i, _edge(a, i, axes)]
            out[nodes[cell, a]] += total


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
    """Add ∫ gap_flux(v)·(∇p − force) over the facets."""
    (cells, faces, shifts), (own, tangents, values, slopes, weights) = facets, tables
    at, local = np.empty(len(points), nodes.dtype), np.empty(len(points))
    loads = np.empty((len(axes), len(points)))
    for facet in range(len(cells)):
        face = faces[facet]
        normal_axis = face // 2
        for a in range(len(points)):
            at[a] = nodes[cells[facet], own[face, a]]
            local[a] = p[at[a]]
        for point in range(len(points)):
            across = 0.0
            for t in range(len(axes) - 1):
                slope = -force[tangents[face, t]]
                for a in range(len(points)):
                    slope += slopes[face, t, point, a] * local[a]
                loads[t, point] = weights[face] * shifts[facet, point, normal_axis] * slope
                across -= weights[face] * shifts[facet, point, tangents[face, t]] * slope
            loads[len(axes) - 1, point] = across
        for t in range(len(axes)):
            for a in range(len(points)):
                total = 0.0
                for point in range(len(points)):
                    total += values[point, a] * loads[t, point]
                out[at[a], tangents[face, t]] += total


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
    """Add ∫ gap_flux(u)·∇q over the facets."""
    (cells, faces, shifts), (own, tangents, values, slopes, weights) = facets, tables
    at, local = np.empty(len(points), nodes.dtype), np.empty((len(axes), len(points)))
    fluxes = np.empty((len(axes) - 1, len(points)))
    for facet in range(len(cells)):
        face = faces[facet]
        normal_axis = face // 2
        for a in range(len(points)):
            at[a] = nodes[cells[facet], own[face, a]]
        for t in range(len(axes)):
            for point in range(len(points)):
                total = 0.0
                for a in range(len(points)):
                    total += values[point, a] * u[at[a], tangents[face, t]]
                local[t, point] = total
        for t in range(len(axes) - 1):
            for point in range(len(points)):
                fluxes[t, point] = (
                    shifts[facet, point, normal_axis] * local[t, point]
                    - shifts[facet, point, tangents[face, t]] * local[len(axes) - 1, point]
                )
        for a in range(len(points)):
            total = 0.0
            for t in range(len(axes) - 1):
                for point in range(len(points)):
                    total += slopes[face, t, point, a] * fluxes[t, point]
            out[at[a]] += weights[face] * total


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
    local = np.empty(len(corners))
    for cell in range(len(nodes)):
        local[:] = 0
        for b in range(len(corners)):
            value = p[nodes[cell, b]]
            for a in range(len(corners)):
                local[a] += matrix[b, a] * value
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


# A corner's number has a bit for each axis, with the first axis highest. The number of an edge is
# that of its corners, with the bit of its own axis taken out.


@compiled
def _end(edge: int, axis: int, end: int, axes: Sized) -> int:
    """The corner at one end, 0 or 1, of an edge along the axis."""
    place = len(axes) - 1 - axis
    earlier_axes, later_axes = edge >> place, edge & ((1 << place) - 1)
    return (earlier_axes << (place + 1)) | (end << place) | later_axes


@compiled
def _edge(corner: int, axis: int, axes: Sized) -> int:
    """The edge along the axis that holds a corner."""
    place = len(axes) - 1 - axis
    earlier_axes, later_axes = corner >> (place + 1), corner & ((1 << place) - 1)
    return (earlier_axes << place) | later_axes


@compiled
def _side(corner: int, axis: int, axes: Sized) -> int:
    """−1 if the corner is at the lower end of the axis, and 1 if it is at the upper."""
    place = len(axes) - 1 - axis
    is_upper = (corner >> place) & 1
    return 2 * is_upper - 1
