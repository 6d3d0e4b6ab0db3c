"""Pictures of a solution."""

import os
from typing import Any

import firedrake
import numpy as np

from ..bridge.sampling import sample
from ..domain import cells
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..runtime.checks import optional_module
from ..runtime.output import save_figure

#: The number of samples in a picture.
SAMPLES = 100_000


def plot_field(
    domain: SurrogateDomain,
    field: firedrake.Function,
    path: str | os.PathLike[str] | None,
    axes: Any,
) -> Any:
    """Draw a scalar, or a velocity's speed and streamlines."""
    pyplot = optional_module("matplotlib.pyplot", "plot")
    lower, upper, _ = domain.region
    width, height = (upper - lower)[:2]
    x = np.linspace(lower[0], upper[0], int(np.sqrt(SAMPLES * width / height)) + 2)
    y = np.linspace(lower[1], upper[1], int(np.sqrt(SAMPLES * height / width)) + 2)
    # Just off the middle, which is often a plane of facets.
    z = (0.500001 * upper + 0.499999 * lower)[2:]
    points = np.stack([axis.ravel() for axis in np.meshgrid(x, y, *z)], axis=1)

    level = domain.true_level(points)
    values, gaps = sample(field, points)
    values[~domain.is_fluid(points, gaps)] = np.nan
    values = values.reshape(len(y), len(x), -1)

    is_ours = axes is None
    if is_ours:
        size = 8 / max(width, 1.3 * height) * np.array([width, height]) + (1.2, 1.2)
        _, axes = pyplot.subplots(figsize=size, layout="constrained")
    is_flow = bool(field.ufl_shape)
    shown = np.linalg.norm(values, axis=2) if is_flow else values[..., 0]
    axes.set_facecolor("0.85")
    image = axes.imshow(shown, origin="lower", extent=(x[0], x[-1], y[0], y[-1]))
    bar = axes.inset_axes([1.02, 0, 0.03, 1])
    axes.figure.colorbar(image, cax=bar, label="speed" if is_flow else field.name())
    if is_flow:
        u, v = (np.ma.masked_invalid(values[..., axis]) for axis in (0, 1))
        axes.streamplot(x, y, u, v, color="white", linewidth=0.5, arrowsize=0.6, density=1.2)
    if level.min() < 0 < level.max():
        axes.contour(x, y, level.reshape(shown.shape), [0], colors="red", linewidths=1.2)
    axes.plot([], [], color="red", label="true boundary")
    axes.plot(*_staircase(domain, z).T, color="orange", linewidth=1, label="surrogate boundary")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    axes.set(xlabel="x", ylabel="y", xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))

    if path is not None:
        save_figure(axes.figure, path, domain.mesh.comm, close=is_ours)
    return axes.figure


def _staircase(domain: SurrogateDomain, z: Array) -> Array:
    """The surrogate facets, or their cuts with the plane z, as segments with NaN between them."""
    mesh, dimension = domain.mesh, domain.dimension
    ends = cells.facet_vertices(mesh, *domain.facets)
    if dimension == 3:
        start = ends[:, [0, 1, 3, 2]] if ends.shape[1] == 4 else ends
        end = np.roll(start, 1, axis=1)
        crosses = (start[..., 2] < z) != (end[..., 2] < z)
        start, end = start[crosses], end[crosses]
        fraction = (z - start[:, 2]) / (end - start)[:, 2]
        ends = (start + fraction[:, None] * (end - start))[:, :2].reshape(-1, 2, 2)
    segments = np.concatenate(mesh.comm.allgather(ends))
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
