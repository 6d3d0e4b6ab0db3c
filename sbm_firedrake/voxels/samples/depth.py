"""The mean flow between two lids: −viscosity Δu + drag u + ∇p = f."""

from typing import NamedTuple

import numpy as np


class Profile(NamedTuple):
    """The means of φ² and φ'², for the velocity's profile φ across the depth, whose mean is 1."""

    viscosity: float = 1.0
    drag: float = 0.0

    @classmethod
    def across(cls, depth: float, steepness: float = 0) -> "Profile":
        """The one that dissipates least, if all else dissipates `steepness` times the mean of u².

        It is a parabola in a shallow passage, and flatter in a deep one.
        """
        decay = max(steepness**0.5 * depth / 2, 1e-2)
        mean, ends = 1 - np.tanh(decay) / decay, 1 - np.tanh(decay) ** 2
        square = (3 * mean - 1 + ends) / 2
        slope = (2 * decay / depth) ** 2 * (1 - mean - ends) / 2
        return cls(float(square / mean**2), float(slope / mean**2))

    def steepness(self, permeability: float, mean_square: float) -> float:
        """Of the flow that a unit force drives with this profile."""
        return max(permeability / mean_square - self.drag, 0) / self.viscosity

    def resistance(self, steepness: float) -> float:
        return self.viscosity * steepness + self.drag
