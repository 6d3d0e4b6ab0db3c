"""What an image leaves unknown about its surface, and so about the permeability."""

import math
from typing import NamedTuple

from ...geometry.points import Array
from ...voxels.results.sensitivity import Growth

#: A row of voxels places a crossing of the surface only within ± half a voxel, so with a standard
#: deviation of 0.29. The first is for crossings that move as one. The others partly cancel.
ALIGNED, CROSSING = 0.5, 0.3
#: Features a few voxels wide lose their shape. The surface is then off by this many voxels, times
#: the relative change of the permeability for each voxel, which is 4/r in a tube.
SHAPE = 0.01
#: Thick slices leave steps, which act as if the surface were off by up to this much of a slice.
STEPS = 0.2
#: The share of a porous voxel's flow that is unknown, if it lies at the edge of its phase. It is
#: fitted to veins at 45°.
EDGES = 0.7
#: For a grey image, in units of its blur: the doubt of the threshold, and the same as SHAPE.
THRESHOLD, BLURRED_SHAPE = 0.05, 0.2
#: Above the first relative doubt, the result says which resolution would give the second.
LARGE, WANTED = 0.05, 0.02


class Doubt(NamedTuple):
    """That of log k, in parts that go with the voxel size and with its square."""

    linear: float = 0
    quadratic: float = 0
    #: More of each, which is by chance, and so evens out over a larger sample.
    linear_by_chance: float = 0
    quadratic_by_chance: float = 0
    #: What one profile across a depth misses, relative to the permeability.
    of_depth: float = 0

    @property
    def total(self) -> float:
        """Relative to the permeability."""
        return math.hypot(math.expm1(min(sum(self._parts), 3)), self.of_depth)

    @property
    def refinement(self) -> float:
        """How many times finer the scan should be, or 1 if it is fine enough."""
        linear, quadratic = self._parts
        if linear + quadratic <= math.log1p(LARGE):
            return 1.0
        return (linear + (linear**2 + 4 * quadratic * WANTED) ** 0.5) / 2 / WANTED

    @property
    def _parts(self) -> tuple[float, float]:
        quadratic = math.hypot(self.quadratic, self.quadratic_by_chance)
        return self.linear + self.linear_by_chance, quadratic


def surface_doubt(growth: Growth, permeability: float, step: Array, blur: float | None) -> Doubt:
    """`step` is the scan's true resolution along each axis, and `blur` that of its grey levels.

    The constants are fitted to tubes, slits and spheres. benchmarks/total_error.py judges them on
    other shapes.
    """
    rate = growth.rate * growth.stretch / permeability
    if blur is not None:
        return Doubt(THRESHOLD * blur * rate, BLURRED_SHAPE * (blur * rate) ** 2)
    chance = min(growth.scatter * growth.alike**0.5, 1) * rate
    steps, shape = STEPS * (1 - step.min() / step.max()) * rate, SHAPE * rate**2
    steps += EDGES * growth.edges / permeability
    # Chance evens out over more crossings, unless they move as one, as all do along a 2D image.
    if growth.alike > 2:
        return Doubt(steps + ALIGNED * chance, shape)
    if len(step) == 2:
        return Doubt(steps, shape, linear_by_chance=ALIGNED * chance)
    return Doubt(steps, shape, quadratic_by_chance=CROSSING * chance)
