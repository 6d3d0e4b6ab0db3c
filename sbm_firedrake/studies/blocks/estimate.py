"""What the errors of the blocks, and of joining them, leave in the whole."""

import math
from collections.abc import Callable

import numpy as np

from ...voxels.network.network import Flow
from ..permeability.doubt import Doubt
from .block import Figures, Finished

#: The parts of the error of log k. benchmarks/blocks.py judges them on samples that they were not
#: fitted to. The first is the least error, and the others multiply:
FLOOR = 0.015
#: how far the flow passes other throats than the blocks' own flows do;
THROATS = 0.6
#: the scatter of the log of the scales;
SCATTER = 0.1
#: what the cuts change in the network;
CUTS = 0.1
#: and the share of the flow in blocks that have no scale.
UNSCALED = 0.1


class Weights:
    """To first order, a block's relative error counts by its share of the dissipation."""

    def __init__(self, finished: list[Finished], flow: Flow) -> None:
        stops = np.cumsum([len(each.pattern) for each in finished])
        patterns = np.split(flow.pattern(stops[-1]), stops[:-1])
        self._count, self._mismatch = len(finished), 0.0
        self._figures, self._doubts, self._shares = [], [], []
        for (figures, doubt, own, _), pattern in zip(finished, patterns, strict=True):
            share = float(pattern.sum(dtype=float))
            self._mismatch += float(np.sum((pattern - share * own * bool(figures.scale)) ** 2))
            if figures.scale:
                self._figures.append(figures)
                self._doubts.append(doubt)
                self._shares.append(share + 1e-12)

    def mean(self, value: Callable[[Figures], float]) -> float:
        """Over the blocks that have a scale."""
        values = list(map(value, self._figures))
        return float(np.average(values, weights=self._shares)) if values else 0.0

    def doubt(self) -> Doubt:
        """The blocks' chances are independent."""
        if not self._doubts:
            return Doubt()
        parts = np.transpose(self._doubts) * self._shares / sum(self._shares)
        linear, quadratic, _, _, of_depth = parts.sum(axis=1)
        _, _, linear_by_chance, quadratic_by_chance, _ = np.linalg.norm(parts, axis=1)
        return Doubt(linear, quadratic, linear_by_chance, quadratic_by_chance, of_depth)

    def joining_error(self) -> float:
        """Relative to the permeability."""
        if self._count == 1:
            return 0.0
        middle = self.mean(lambda each: math.log(each.scale))
        parts = (
            THROATS * math.sqrt(self._mismatch),
            SCATTER * self.mean(lambda each: (math.log(each.scale) - middle) ** 2) ** 0.5,
            CUTS * self.mean(lambda each: abs(math.log(each.uncut / each.modelled))),
            UNSCALED * max(1 - sum(self._shares), 0),
        )
        return math.expm1(FLOOR + sum(parts))
