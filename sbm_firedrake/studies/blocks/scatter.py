"""How the permeability scatters with the size of the sample."""

from typing import NamedTuple

import numpy as np

from ...files.volume import shape_of
from ...voxels.network.network import Network
from .layout import Blocks, split

#: The most parts of one size, and the least side of a part, in bins.
PARTS, LEAST = 32, 4


class Scatter(NamedTuple):
    """Parts of the scan that do not overlap, each with sealed sides.

    Attributes
    ----------
    size
        The mean of their longest sides, in voxels.
    permeabilities
        One for each part. It is zero if that has no path.
    """

    size: float
    permeabilities: list[float]


def scatter(blocks: Blocks, network: Network) -> list[Scatter]:
    """For halves of the scan, quarters and so on. A part of a core must be mostly within it."""
    image, size, found = blocks.image, max(blocks.image.shape) / 2, []
    while size >= LEAST * blocks.bin:
        windows, sides = split(image.shape, size, blocks.bin), []
        values: list[float] = []
        for i in np.random.default_rng(0).permutation(len(windows)):
            if len(values) < PARTS and (share := image.sample_share(windows[i])) > 0.5:
                permeability = network.flow(windows[i]).permeability
                values.append(float(permeability * image.voxel_size.min() ** 2 / share))
                sides.append(max(shape_of(windows[i])))
        if len(values) > 1:
            found.append(Scatter(float(np.mean(sides)), values))
        size /= 2
    return found[::-1]
