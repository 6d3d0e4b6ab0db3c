"""Solve one block, and make its piece of the network."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ...files.volume import Window
from ...geometry.image import Image
from ...geometry.points import Array
from ...runtime.machine import release_memory
from ...runtime.ranks import on_all_ranks
from ...runtime.settings import Given
from ...voxels.network.conductivity import conductivities
from ...voxels.network.network import Network
from ...voxels.network.piece import Bins, Piece, piece
from ...voxels.network.wide import WidePores
from ...voxels.samples.depth import Profile
from ...voxels.samples.space import PoreSpace
from ..permeability.doubt import Doubt
from ..permeability.pores import pore_formation_factor, pore_permeability
from .layout import Blocks


class Question(NamedTuple):
    """For conduction, 1/F takes the place of the permeability."""

    axis: int
    sides: str
    solver: str | None
    options: Given
    is_conduction: bool = False


class Figures(NamedTuple):
    """Of a block on its own. Permeabilities are over its whole box, in the shortest side²."""

    porosity: float
    permeability: float = 0
    grid_error: float = 0  # relative
    sensitivity: float = 0
    modelled: float = 0  # the permeability of its own network
    uncut: float = 0  # that of its piece, in which the pores that it cuts have their true widths

    @property
    def scale(self) -> float:
        """What makes its network exact. Zero if it has no path, or no wall."""
        return self.permeability / self.modelled if 0 < self.permeability < math.inf else 0.0


class Finished(NamedTuple):
    figures: Figures
    doubt: Doubt
    pattern: Array  # each node's share of the dissipation, in the block's own network
    piece: Piece


def finished(
    blocks: Blocks, window: Window, question: Question, wide: WidePores | None, team: Any
) -> Finished | None:
    """On the first rank of the team."""
    with on_all_ranks(team):
        image = blocks.image.block(window)
    with warnings.catch_warnings():
        # The whole scan has had its checks, and a block that is cut at random would fail some.
        warnings.filterwarnings("ignore", "(?!The solver did not use)")
        figures, doubt = _solved(image, blocks.depth, question, team)
    release_memory()
    with on_all_ranks(team):
        if team.rank == 0:
            bins, corner = bins_of(blocks, question), np.array([part.start for part in window])
            voxels = _conductivities(image, blocks, question, _walls(blocks, question))
            own, uncut = (
                piece(*voxels, corner, bins),
                _piece_in_place(blocks, window, question, wide),
            )
            first, second = (Network([each], [1], bins).flow(window) for each in (own, uncut))
            figures = figures._replace(modelled=first.permeability, uncut=second.permeability)
            return Finished(figures, doubt, first.pattern(len(own.names)), uncut)
    return None


def bins_of(blocks: Blocks, question: Question) -> Bins:
    sides = blocks.image.voxel_size
    return Bins(blocks.bin, blocks.image.shape, sides / sides.min(), question.axis)


def _solved(
    image: Image, depth: float | None, question: Question, team: Any
) -> tuple[Figures, Doubt]:
    axis, sides, solver, options, is_conduction = question
    pores = PoreSpace(image, image.shape, depth=depth, comm=team)
    if is_conduction:
        return Figures(pores.porosity, 1 / pore_formation_factor(pores, axis, options)), Doubt()
    if pores.porosity == 1 and sides == "slip" and not depth:
        return Figures(1.0, math.inf), Doubt()
    result = pore_permeability(pores, axis, sides, solver, options, lambda message: None)
    if result.blocked:
        return Figures(pores.porosity), Doubt()
    k, unit = result.tensor[axis, axis], image.voxel_size.min()
    error, sensitivity = result.error[axis, axis] / k, result.surface_sensitivity[axis]
    return Figures(pores.porosity, k / unit**2, error, sensitivity), result._doubts[axis]


def _piece_in_place(
    blocks: Blocks, window: Window, question: Question, wide: WidePores | None
) -> Piece:
    """It has the links into the next bins up, which belong to other blocks."""
    whole = np.array(blocks.image.shape)
    starts, stops = np.array([(part.start, part.stop) for part in window]).T
    lower = np.maximum(starts - blocks.margin, 0)
    upper = np.minimum(stops + max(blocks.margin, blocks.bin), whole)
    wider = tuple(map(slice, lower.tolist(), upper.tolist()))
    walls = _walls(blocks, question) & np.column_stack([lower == 0, upper == whole])
    beyond = wide.around(wider) if wide else None
    values, kinds = _conductivities(blocks.image.block(wider), blocks, question, walls, beyond)
    linked = tuple(map(slice, starts - lower, stops + blocks.bin - lower))
    bins = bins_of(blocks, question)
    return piece(values[linked], kinds[linked], starts, bins).within(stops, bins.whole)


def wide_pores(blocks: Blocks, question: Question) -> WidePores | None:
    """Conduction needs none. Collective."""
    if question.is_conduction:
        return None
    return WidePores(blocks.image, _walls(blocks, question), _drag(blocks), blocks.comm)


def _conductivities(
    image: Image, blocks: Blocks, question: Question, walls: Array, beyond: Array | None = None
) -> tuple[Array, Array]:
    if question.is_conduction:
        return (~image.voxels).astype(np.float32), (~image.voxels).astype(np.uint8)
    return conductivities(image, walls, _drag(blocks), beyond)


def _walls(blocks: Blocks, question: Question) -> Array:
    """(axis, lower or upper): the sides of a sample to which the fluid sticks."""
    walls = np.full((blocks.image.dimension, 2), question.sides == "wall")
    walls[question.axis] = False
    return walls


def _drag(blocks: Blocks) -> float:
    return Profile.across(blocks.depth / blocks.image.voxel_size.min()).drag if blocks.depth else 0
