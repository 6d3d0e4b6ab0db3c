"""Join the blocks: each one's flow calibrates its piece of a network that spans the scan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...files.volume import everything, shape_of
from ...runtime.checks import one_of
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.ranks import on_all_ranks
from ...voxels.network.network import Network
from ..permeability.doubt import Doubt
from ..permeability.pores import INFINITE, NO_CONDUCTIVITY, check_result
from .block import Figures, Finished, Question, bins_of
from .estimate import Weights
from .layout import Blocks
from .result import Block, BlockPermeability
from .rounds import all_finished, keys
from .scatter import scatter

#: Above this relative error of joining, the result comes with a warning.
ROUGH = 0.1


def in_blocks(
    blocks: Blocks, questions: Sequence[Question], progress: Callable[[str], None]
) -> list[BlockPermeability]:
    """The finished blocks stay on disk until all of the questions are answered."""
    comm, results = blocks.comm, []
    for question in questions:
        one_of(question.axis, range(blocks.image.dimension), "axis")
        if question.is_conduction and blocks.image.porous:
            raise InputError(NO_CONDUCTIVITY)
        is_held = question.is_conduction or question.sides == "wall" or blocks.depth
        if blocks.porosity == 1 and not is_held:
            raise InputError(INFINITE)
    for question in questions:
        finished, result = all_finished(blocks, question, progress), None
        progress("Joining the blocks")
        with on_all_ranks(comm):
            if comm.rank == 0:
                result = _joined(blocks, question, finished)
        del finished
        results.append(result := replace(comm.bcast(result), _comm=comm))
        if not (question.is_conduction or result.blocked):
            _check(result, blocks, question.axis)
    if comm.rank == 0:
        blocks.store.forget([key for question in questions for key in keys(blocks, question)])
    return results


def _joined(blocks: Blocks, question: Question, finished: list[Finished]) -> BlockPermeability:
    image, sample, axis = blocks.image, blocks.sample, question.axis
    figures = [each.figures for each in finished]
    logs = [math.log(each.scale) for each in figures if each.scale]
    usual = math.exp(np.mean(logs)) if logs else 1.0
    scales = [each.scale or usual for each in figures]
    network = Network([each.piece for each in finished], scales, bins_of(blocks, question))
    flow = network.flow(everything(image.shape))
    if flow.permeability and not logs:
        raise InputError(
            f"The scan has a path along {'xyz'[axis]}, but no block has both a path and a wall of "
            "its own. Use larger --blocks (or size=), or more memory."
        )
    area = 1.0 if question.is_conduction else image.voxel_size.min() ** 2
    k = area * flow.permeability / sample.share
    weights = Weights(finished, flow)
    mean, joining = weights.mean, weights.joining_error()
    error = mean(lambda each: each.grid_error) + joining
    doubt = weights.doubt() if k else Doubt()
    is_asked = np.arange(image.dimension) == axis
    along = np.where(is_asked, 1, np.nan)
    entry = np.outer(along, along)
    return BlockPermeability(
        tensor=entry * k,
        error=entry * k * error,
        porosity=blocks.porosity,
        blocked={} if k else {axis: sample.no_path(axis)},
        solutions={},
        connected_porosity=flow.pores / sample.grid.size / sample.share,
        surface_sensitivity=along * (mean(lambda each: each.sensitivity) if k else 0),
        total_error=entry * k * math.hypot(error, doubt.total),
        refinement_needed=np.where(is_asked, doubt.refinement, 1.0),
        joining_error=k * joining,
        blocks=_listed(blocks, figures, area),
        scatter=[] if question.is_conduction else scatter(blocks, network),
    )


def _listed(blocks: Blocks, figures: list[Figures], area: float) -> list[Block]:
    """Each over its own part of the sample. Those that have none are left out."""
    image, listed = blocks.image, []
    for window, (porosity, value, *_) in zip(blocks.windows, figures, strict=True):
        if share := image.sample_share(window):
            corner = tuple((image.corner + [part.start for part in window]).tolist())
            listed.append(
                Block(corner, shape_of(window), porosity / share, float(area * value / share))
            )
    return listed


def _check(result: BlockPermeability, blocks: Blocks, axis: int) -> None:
    k, joining = result.tensor[axis, axis], result.joining_error
    check_result(blocks.sample, axis, (result.error[axis, axis] - joining) / k)
    if joining > ROUGH * k:
        warn(
            f"The blocks are too small to hold the paths of the flow along {'xyz'[axis]}, so "
            f"joining them may be off by {joining / k:.0%}. Use larger --blocks "
            "(or size=), or more memory.",
            ResolutionWarning,
        )
