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
from ...voxels.samples.depth import Profile
from ...voxels.samples.space import PoreSpace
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
    surface_error: float = 0  # relative
    sensitivity: float = 0
    refinement: float = 1
    modelled: float = 0  # the permeability of its own network
    uncut: float = 0  # that of its piece, in which the pores that it cuts have their true widths

    @property
    def scale(self) -> float:
        """What makes its network exact. Zero if it has no path, or no wall."""
        return self.permeability / self.modelled if 0 < self.permeability < math.inf else 0.0


class Finished(NamedTuple):
    figures: Figures
    pattern: Array  # each node's share of the dissipation, in the block's own network
    piece: Piece


def finished(blocks: Blocks, window: Window, question: Question, team: Any) -> Finished | None:
    """On the first rank of the team."""
    with on_all_ranks(team):
        image = blocks.image.block(window)
    with warnings.catch_warnings():
        # The whole scan has had its checks, and a block that is cut at random would fail some.
        warnings.filterwarnings("ignore", "(?!The solver did not use)")
        figures = _solved(image, blocks.depth, question, team)
    release_memory()
    with on_all_ranks(team):
        if team.rank == 0:
            bins, corner = bins_of(blocks, question), np.array([part.start for part in window])
            walls = np.ones((image.dimension, 2), dtype=bool)
            own = piece(*_conductivities(image, walls, blocks.depth, question), corner, bins)
            uncut = _piece_in_place(blocks, window, question)
            first, second = (Network([each], [1], bins).flow(window) for each in (own, uncut))
            figures = figures._replace(modelled=first.permeability, uncut=second.permeability)
            return Finished(figures, first.pattern(len(own.names)), uncut)
    return None


def bins_of(blocks: Blocks, question: Question) -> Bins:
    sides = blocks.image.voxel_size
    return Bins(blocks.bin, blocks.image.shape, sides / sides.min(), question.axis)


def _solved(image: Image, depth: float | None, question: Question, team: Any) -> Figures:
    axis, sides, solver, options, is_conduction = question
    pores = PoreSpace(image, image.shape, depth=depth, comm=team)
    if is_conduction:
        return Figures(pores.porosity, 1 / pore_formation_factor(pores, axis, options))
    if pores.porosity == 1 and sides == "slip" and not depth:
        return Figures(1.0, math.inf)
    result = pore_permeability(pores, axis, sides, solver, options, lambda message: None)
    if result.blocked:
        return Figures(pores.porosity)
    k, error, total = (
        each[axis, axis] for each in (result.tensor, result.error, result.total_error)
    )
    return Figures(
        pores.porosity,
        k / image.voxel_size.min() ** 2,
        error / k,
        math.sqrt(max(total**2 - error**2, 0)) / k,
        result.surface_sensitivity[axis],
        result.refinement_needed[axis],
    )


def _piece_in_place(blocks: Blocks, window: Window, question: Question) -> Piece:
    """It has the links into the next bins up, which belong to other blocks."""
    whole = np.array(blocks.image.shape)
    starts, stops = np.array([(part.start, part.stop) for part in window]).T
    lower = np.maximum(starts - blocks.margin, 0)
    upper = np.minimum(stops + max(blocks.margin, blocks.bin), whole)
    image = blocks.image.block(tuple(map(slice, lower.tolist(), upper.tolist())))
    walls = np.column_stack([lower == 0, upper == whole])
    values, kinds = _conductivities(image, walls, blocks.depth, question)
    linked = tuple(map(slice, starts - lower, stops + blocks.bin - lower))
    bins = bins_of(blocks, question)
    return piece(values[linked], kinds[linked], starts, bins).within(stops, bins.whole)


def _conductivities(
    image: Image, is_side: Array, depth: float | None, question: Question
) -> tuple[Array, Array]:
    """`is_side` marks the faces of this image that are not cuts: (axis, lower or upper)."""
    if question.is_conduction:
        return (~image.voxels).astype(np.float32), (~image.voxels).astype(np.uint8)
    walls = is_side & (question.sides == "wall")
    walls[question.axis] = False
    drag = Profile.across(depth / image.voxel_size.min()).drag if depth else 0.0
    return conductivities(image, walls, drag)
