"""Cut a scan into blocks that fit in memory."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from ...files.volume import Window, shape_of
from ...geometry.image import Image
from ...runtime.capacity import available_bytes, check_memory
from ...runtime.checks import whole_number
from ...runtime.errors import InputError
from ...runtime.petsc import PETSc
from ...runtime.ranks import on_all_ranks
from ...voxels.grid.box import even_grid, times
from ...voxels.grid.budget import RANK, SHARE, Budget, image_budget
from ...voxels.network.network import NODE, STORED
from ...voxels.network.wide import coarsening
from ...voxels.samples.sample import ImageSample, ShapeSample
from ...voxels.samples.space import checked_depth
from .store import Store

#: The sides of a bin of the network, in voxels. It takes the first that fits in memory.
BINS = 4, 8, 16
#: The default side of a block in 2D and 3D. Larger ones would gain little, and fewer fit at once.
SIDE = {2: 4096, 3: 256}
#: In units of the pores' width: the side of a block that is wanted, the least that is of use, and
#: the margin that shows a block the rest of most pores that it cuts.
WANTED, LEAST, MARGIN = 100, 12, 10


class Blocks:
    """A scan that `permeability` and `formation_factor` solve a block at a time.

    Parameters
    ----------
    image
        Read it with ``comm=``, so that its voxels stay in the file.
    size
        About the side of a block, in voxels. By default it suits the pores and the memory.
    depth, comm
        As for `PoreSpace`.

    Attributes
    ----------
    porosity
        The fluid's share of the volume, sealed pockets included.
    """

    def __init__(
        self, image: Image, size: int | None = None, *, depth: float | None = None, comm: Any = None
    ) -> None:
        if not isinstance(image, Image):
            raise InputError(f"The image is of type {type(image).__name__}. Give an sbm.Image.")
        if size is not None:
            whole_number(size, "size of a block", least=4 * BINS[0])
        self.image, self.depth = image, checked_depth(depth, image.dimension)
        self.comm = comm or PETSc.COMM_WORLD.tompi4py()
        self.sample = _surveyed(image, self.comm)
        self.porosity: float = self.sample.porosity
        self.bin, held = self._bin()
        self._available = available_bytes(self.comm) - held
        width = self.sample.width
        if self.depth:
            width = min(width, self.depth / image.voxel_size.min() / 2)
        for tried in [max(size, 4 * self.bin)] if size else self._sizes(width):
            self.size, self.windows = tried, split(image.shape, tried, self.bin)
            #: The bytes for each block.
            self.needs = [self._typical_need()] * len(self.windows)
            if self._fits():
                self.needs = self._needs()
                if self._fits():
                    break
        task = f"A block of {times(shape_of(self.windows[0]))} voxels"
        advice = "Smaller ones would not hold a pore. Take a part with --crop, or bin the scan."
        if self._fits() or size:
            advice = "Use fewer --jobs." if self._fits() else "Use smaller --blocks (or size=)."
        check_memory(max(self.needs) + RANK * self.comm.size, self._available, task, advice)
        self.margin = int(max(min(MARGIN * width, self.size / 4), 8, 2 * coarsening(image.shape)))
        self.sample.check_reading()

    def __str__(self) -> str:
        count, shape = len(self.windows), times(shape_of(self.windows[0]))
        return f"{count} block{'s' * (count > 1)} of about {shape} voxels"

    @cached_property
    def store(self) -> Store:
        """This reads the whole image. Collective."""
        return Store(self.image, self.depth, self.comm)

    def teams(self) -> int:
        """How many blocks are solved at once. Each has its own ranks."""
        room = SHARE * self._available - RANK * self.comm.size
        return int(np.clip(room // max(self.needs), 1, self.comm.size))

    def _bin(self) -> tuple[int, float]:
        """And the bytes of the finished pieces. Rank 0 holds those, and solves the network."""
        budget, available = self.sample.budget, self.comm.bcast(available_bytes(MPI.COMM_SELF))
        for size in BINS:
            nodes = (budget.fluid + 0.6 * size * budget.faces) / size**self.image.dimension
            if NODE * nodes <= max(SHARE * available - RANK, (1 - SHARE) * available):
                break
        check_memory(NODE * nodes, available, "Joining the blocks", "Take a part with --crop.")
        return size, STORED * nodes

    def _sizes(self, width: float) -> list[int]:
        """Those to try, in order. A run that was ended goes on with its own, if that fits."""
        sizes, longest = [SIDE[self.image.dimension]], max(self.image.shape)
        while sizes[0] < min(WANTED * width, longest):
            sizes[0] *= 2
        while (size := int(0.8 * sizes[-1])) >= max(min(LEAST * width, longest / 2), 4 * self.bin):
            sizes.append(size)
        earlier = self.store.size() if len(sizes) > 1 else None
        return sizes[sizes.index(earlier) :] if earlier in sizes else sizes

    def _fits(self) -> bool:
        """Further ranks take their own bytes from what SHARE leaves, so they keep the blocks."""
        return max(self.needs) + RANK <= SHARE * self._available

    def _typical_need(self) -> float:
        whole, shape = self.sample.budget, shape_of(self.windows[0])
        sides, share = self.image.voxel_size, math.prod(shape) / whole.voxels
        grid = even_grid(0 * sides, sides * shape, shape, whole.grid.periodic, MPI.COMM_SELF)
        budget = image_budget(grid, whole.is_porous)
        return _need(budget._replace(fluid=share * whole.fluid, faces=share * whole.faces))

    def _needs(self) -> list[float]:
        needs = np.zeros(len(self.windows))
        with on_all_ranks(self.comm):
            for i in range(self.comm.rank, len(needs), self.comm.size):
                needs[i] = _need(_surveyed(self.image.block(self.windows[i]), MPI.COMM_SELF).budget)
        return self.comm.allreduce(needs).tolist()


def split(shape: tuple[int, ...], size: float, step: int) -> list[Window]:
    """Boxes of about this size, which start at multiples of the step."""
    ranges = []
    for length in shape:
        starts = np.linspace(0, length, max(round(length / size), 1), endpoint=False)
        edges = np.append(step * np.round(starts / step).astype(int), length)
        ranges.append([slice(*pair) for pair in itertools.pairwise(edges.tolist())])
    return list(itertools.product(*ranges))


def why_in_blocks(image: Image, needs_flow: bool) -> str | None:
    """The reason, unless the whole scan fits on its voxels, or on a coarser grid that will do.

    One will do if the pores stay wide on it. For a flow field, any will that PoreSpace would take.
    """
    comm = PETSc.COMM_WORLD.tompi4py()
    available = available_bytes(comm)
    grid = even_grid(*image.extent(), image.shape, (False,) * image.dimension, comm)
    empty = image_budget(grid, bool(image.porous))
    if empty._replace(fluid=grid.size, faces=grid.size).fits(image.shape, available):
        return None
    if empty.fits((1,) * image.dimension, available):
        budget = (sample := _surveyed(image, comm)).budget
        factor = budget.finest(1, available)
        will_do = factor == 1 or needs_flow or factor * sample.width >= ShapeSample.WIDTH
        if will_do and budget.fits(budget.scaled(factor), available):
            return None
    return f"The whole scan does not fit in the {available / 2**30:.3g} GiB that is available"


def _surveyed(image: Image, comm: Any) -> ImageSample:
    return ImageSample(image, (False,) * image.dimension, comm, math.inf)


def _need(budget: Budget) -> float:
    return budget.bytes(budget.grid.counts) - RANK
