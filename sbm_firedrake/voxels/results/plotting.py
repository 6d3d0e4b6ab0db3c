"""A picture of the flow through a pore space."""

import os
from typing import Any

import numpy as np

from ...geometry.points import Array
from ...runtime.checks import optional_module
from ...runtime.output import save_figure
from .fields import Fields


def plot_flow(fields: Fields, path: str | os.PathLike[str] | None) -> Any:
    pyplot, grid = optional_module("matplotlib.pyplot", "plot"), fields.grid
    shown = [0, 1] if grid.dimension == 2 or fields.axis < 2 else [0, 2]
    across = [axis for axis in range(grid.dimension) if axis not in shown]

    def section(slab: Array) -> Array:
        for axis in across:
            middle = grid.indices(grid.layers)[axis] == grid.counts[axis] // 2
            slab = slab.compress(middle, axis)
        return fields.whole(slab).squeeze(tuple(across)).T

    speed = np.hypot.reduce(
        [section(fields.velocity(i)) for i in range(grid.dimension)], dtype=float
    )
    fluid, pressure = section(fields.fluid()), section(fields.pressure())
    width, height = grid.lengths[shown]
    extent = np.column_stack([fields.origin, fields.origin + grid.lengths])[shown].ravel()
    layout = (2, 1) if width > 1.5 * height else (1, 2)
    size = 4.2 / max(width / layout[0] ** 1.2, height) * np.array([width, height]) + (1.3, 0.9)
    figure, panels = pyplot.subplots(*layout, figsize=size * layout[::-1], layout="constrained")
    pictures = (
        ("speed", np.where(fluid, speed, np.nan), "inferno"),
        ("pressure", pressure, "viridis"),
    )
    for panel, (name, values, colours) in zip(panels, pictures, strict=True):
        # A few throats are far faster than the rest.
        norm = pyplot.matplotlib.colors.PowerNorm(0.5, 0) if name == "speed" else None
        panel.imshow(fluid, "gray", origin="lower", extent=extent, vmin=-3, vmax=1)
        image = panel.imshow(values, colours, norm, origin="lower", extent=extent)
        figure.colorbar(image, cax=panel.inset_axes([1.02, 0, 0.04, 1]))
        panel.set(title=name, xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]])
        panel.ticklabel_format(scilimits=(-2, 4))
    figure.supxlabel("Grey is solid. White is sealed off. Lengths are in the voxel size's unit.")
    where = "".join(f", in the middle of {'xyz'[axis]}" for axis in across)
    figure.suptitle(f"A unit pressure gradient along {'xyz'[fields.axis]}, unit viscosity{where}")
    if path is not None:
        save_figure(figure, path, grid.comm)
    return figure
