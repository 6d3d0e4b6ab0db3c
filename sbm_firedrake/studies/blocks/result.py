"""What permeability() returns for a scan in blocks."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...runtime.checks import optional_module
from ...runtime.output import save_figure
from ..permeability.result import PorePermeability
from .scatter import Scatter


class Block(NamedTuple):
    """One block, solved on its own.

    Attributes
    ----------
    corner, shape
        In the voxels of the file.
    porosity, permeability
        The second is zero if the block has no path, and infinite if it has no wall.
    """

    corner: tuple[int, ...]
    shape: tuple[int, ...]
    porosity: float
    permeability: float


@dataclass(frozen=True)
class BlockPermeability(PorePermeability):
    """The `PorePermeability` of `Blocks`. It has no `solutions`.

    Attributes
    ----------
    joining_error
        The part of `error` that comes from joining the blocks.
    blocks
        A `Block` for each.
    scatter
        A `Scatter` for each of several sizes, from the smallest up.
    """

    joining_error: float
    blocks: list[Block] = field(repr=False)
    scatter: list[Scatter] = field(repr=False)
    _comm: Any = field(default=None, repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the scatter against the size, and return the figure. With `path`, save it too."""
        pyplot, whole = optional_module("matplotlib.pyplot", "plot"), np.nanmax(self.tensor)
        figure, panel = pyplot.subplots(figsize=(6.5, 4), layout="constrained")
        unit = whole or 1.0
        sizes = [each.size for each in self.scatter]
        parts = [np.divide(each.permeabilities, unit) for each in self.scatter]
        sides = [max(block.shape) for block in self.blocks]
        values = [block.permeability / unit for block in self.blocks]
        if parts:
            repeated = np.repeat(sizes, list(map(len, parts)))
            panel.plot(repeated, np.hstack(parts), ".", color="C0", alpha=0.5, label="parts")
            panel.plot(sizes, list(map(np.mean, parts)), "-", color="C0", label="their mean")
        panel.plot(sides, values, "x", color="C1", label="blocks")
        panel.axhline(whole / unit, color="black", label="the whole")
        panel.set_xscale("log")
        panel.set_yscale("symlog", linthresh=2, linscale=2)
        ticks = sizes or sides[:1]
        panel.set_xticks(ticks, [f"{size:.0f}" for size in ticks])
        panel.yaxis.set_major_locator(pyplot.FixedLocator([0, 0.5, 1, 1.5, 2, 5, 10, 100, 1000]))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
        panel.set(
            xlabel="longest side, in voxels", title="How the permeability scatters with the size"
        )
        panel.set(
            ylabel="permeability" + ", over that of the whole" * bool(whole), ylim=(-0.05, None)
        )
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        if path is not None:
            save_figure(figure, path, self._comm)
        return figure
