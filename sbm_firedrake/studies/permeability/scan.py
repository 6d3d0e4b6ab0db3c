"""All that the command finds out about a scan, by either method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...files.volume import shape_of
from ...geometry.image import Image
from ...geometry.isosurface import PADDING
from ...geometry.recovery import BYTES
from ...runtime.capacity import available_bytes, check_memory
from ...runtime.checks import whole_number
from ...runtime.errors import InputError, ResolutionWarning, warn
from ...runtime.petsc import PETSc
from ...runtime.settings import Given
from ...voxels.grid.box import times
from ...voxels.samples.sample import ImageSample
from ...voxels.samples.space import PoreSpace
from ..blocks.joined import Question, in_blocks
from ..blocks.layout import Blocks, why_in_blocks
from ..blocks.result import BlockPermeability
from .pores import NO_CONDUCTIVITY
from .result import Permeability, PorePermeability
from .sample import formation_factor, permeability

Progress = Callable[[str], None]


class Along(NamedTuple):
    """The results along one axis. Those that do not exist are None."""

    permeability: float
    permeability_error: float
    total_error: float | None
    refinement_needed: float | None
    connected_porosity: float
    surface_sensitivity: float | None
    formation_factor: float | None
    tortuosity: float | None


@dataclass(frozen=True)
class Scan:
    cells: Sequence[int]
    porosity: float
    resolved_porosity: float  # on the grid
    porous_share: float
    along: dict[int, Along]
    blocked: dict[int, str]
    whole: Permeability | None  # of a periodic image
    flow: Any  # what to write or draw: that of the first axis that has one
    joined: dict[int, BlockPermeability] = field(default_factory=dict)


def study_scan(
    image: Image,
    axes: Sequence[int],
    *,
    periodic: bool = False,
    sides: str | None = None,
    cells: int | None = None,
    element: str = "Q1/Q1",
    depth: float | None = None,
    tortuosity: bool = False,
    max_unknowns: int | None = None,
    blocks: int | None = None,
    needs_flow: bool = False,
    progress: Progress = lambda message: None,
) -> Scan:
    """A periodic image gets its whole tensor, whatever the `axes`."""
    if cells is not None:
        whole_number(cells, "number of cells", least=4)
    if tortuosity and image.porous:
        raise InputError(NO_CONDUCTIVITY)
    obstacles = {
        "--periodic": periodic,
        "--cells": cells,
        "--element": element != "Q1/Q1",
        "--output": needs_flow,
    }
    flags, why = [flag for flag, is_given in obstacles.items() if is_given], None
    if blocks is None and flags in ([], ["--output"]):
        why = why_in_blocks(image, needs_flow)
    if why and flags:
        raise InputError(
            f"{why}. Blocks would fit, but give no flow to write. Leave out --output, or take a "
            "part with --crop."
        )
    if blocks is not None and flags:
        raise InputError(f"--blocks does not go with {flags[0]}. Leave out one of the two.")
    if why or blocks is not None:
        cut = Blocks(image, blocks, depth=depth)
        _check_unknowns(
            cut.sample.budget.nodes(image.shape) / len(cut.windows),
            shape_of(cut.windows[0]),
            max_unknowns,
        )
        _describe(image, cut.sample, progress, depth)
        progress(f"{why}. So it is solved in {cut}" if why else f"Solving {cut}")
        return _in_blocks(cut, axes, sides or "slip", tortuosity, progress)
    if element == "Q1/Q1":
        domain: Any = PoreSpace(image, cells, periodic=periodic, depth=depth)
        pores, sample, counts, options = domain, domain.sample, domain.cells, None
        _check_unknowns(sample.budget.nodes(counts), counts, max_unknowns)
        _describe(image, sample, progress, depth)
        resolved = pores.paths.fluid / pores.grid.size / sample.share - sample.porous_share
    elif image.sections or image.porous or depth:
        raise InputError("Q2/Q1 takes no --outside, --porous or --depth. Leave out --element.")
    else:
        sample, counts = _surveyed_for_taylor_hood(image, periodic, cells, max_unknowns)
        _describe(image, sample, progress)
        pores = PoreSpace(image, periodic=periodic) if tortuosity else None
        domain, options = _domain(image, counts, periodic, progress), {"ksp_rtol": 1e-6}
        resolved = float(domain.swept_volume / np.prod(image.extent()[1]))
    progress(str(domain))

    blocked: dict[int, str] = {}
    along, flow, result = {}, None, None
    for axis in [*axes, *(i for i in range(len(counts)) if periodic and i not in axes)]:
        if result is None or not periodic:
            entry = None if periodic else axis
            result = permeability(
                domain, axis=entry, sides=sides, options=options, progress=progress
            )
            blocked |= {i: _why_blocked(sample, i, counts) for i in result.blocked}
        if axis in axes:
            flow = flow or result.solutions.get(axis)
        conducts = tortuosity and axis in axes and axis not in blocked
        if conducts:
            progress(f"Conduction along {'xyz'[axis]}")
        factor = formation_factor(pores, axis=axis) if conducts else None
        along[axis] = _along(result, axis, sample.connected_porosity([axis]), factor)
    if element != "Q1/Q1" and sample.porosity > 1.1 * resolved:
        warn(
            f"The grid holds only {resolved / sample.porosity:.0%} of the pore space, and the "
            "error estimate knows nothing of the rest. Use more --cells, or leave out --element.",
            ResolutionWarning,
        )
    along = dict(sorted(along.items()))
    return Scan(
        counts,
        sample.porosity,
        resolved,
        sample.porous_share,
        along,
        blocked,
        result if periodic else None,
        flow,
    )


def _in_blocks(
    blocks: Blocks, axes: Sequence[int], sides: str, tortuosity: bool, progress: Progress
) -> Scan:
    questions = [Question(axis, sides, None, Given.of(None)) for axis in axes]
    questions += [each._replace(is_conduction=True) for each in questions if tortuosity]
    results = in_blocks(blocks, questions, progress)
    joined = dict(zip(axes, results, strict=False))
    factors = {
        axis: 1 / result.tensor[axis, axis]
        for axis, result in zip(axes, results[len(axes) :], strict=False)
        if not result.blocked
    }
    along = {i: _along(k, i, k.connected_porosity, factors.get(i)) for i, k in joined.items()}
    blocked = {i: why for result in joined.values() for i, why in result.blocked.items()}
    porosity, porous = blocks.porosity, blocks.sample.porous_share
    shown = min(joined.values(), key=lambda result: bool(result.blocked))
    return Scan(blocks.image.shape, porosity, porosity, porous, along, blocked, None, shown, joined)


def _along(result: Permeability, axis: int, connected: float, factor: float | None) -> Along:
    total = needed = sensitivity = None
    if isinstance(result, PorePermeability):
        total, needed = result.total_error[axis, axis], result.refinement_needed[axis]
        sensitivity = result.surface_sensitivity[axis]
    return Along(
        result.tensor[axis, axis],
        result.error[axis, axis],
        total,
        needed,
        connected,
        sensitivity,
        factor,
        factor and factor * connected,
    )


def _describe(image: Image, sample: Any, progress: Progress, depth: float | None = None) -> None:
    solid = image.segmentation.description
    if sample.porosity in (0, 1) and not (image.porous or sample.porosity and depth):
        raise InputError(
            f"The image holds no {'solid' if sample.porosity else 'fluid'}: what counts as solid "
            f"is {solid}. Check --solid, --pore and --threshold."
        )
    size = f"; voxel size {image.stated_size.origin}" * image.stated_size.has_unit
    outside = f"; outside: {1 - sample.share:.1%} of them" * bool(image.sections)
    voxels = f"{times(image.shape)} voxels{outside}"
    progress(f"{voxels}; solid: {solid}; porosity: {sample.porosity:.4f}{size}")


def _check_unknowns(nodes: float, counts: Sequence[int], limit: int | None) -> None:
    unknowns = (len(counts) + 1) * round(nodes)
    if limit is not None and unknowns > limit:
        raise InputError(
            f"A grid of {times(counts)} cells has about {unknowns:,} unknowns, and the limit "
            f"is {limit:,}. Use fewer cells, or raise --max-unknowns."
        )


def _surveyed_for_taylor_hood(
    image: Image, periodic: bool, cells: int | None, max_unknowns: int | None
) -> tuple[ImageSample, list[int]]:
    """The sample and the numbers of cells, if all will fit in memory."""
    from .. import grids

    comm, lengths = PETSc.COMM_WORLD.tompi4py(), image.extent()[1]
    cells = cells or max(min(max(image.shape), 256 if len(lengths) == 2 else 32), 4)
    counts = [max(round(cells * length / lengths.max()), 4) for length in lengths]
    available, needed = (
        available_bytes(comm),
        comm.size * BYTES * math.prod(n + 2 * PADDING for n in image.shape),
    )
    advice = "Take a part with --crop, or leave out --element."
    check_memory(needed, available, f"Smoothing {times(image.shape)} voxels", advice)
    sample = ImageSample(image, (periodic,) * len(lengths), comm, available)
    grids.check_unknowns(counts, max_unknowns or grids.MAX_UNKNOWNS, sample.porosity)
    sample.find_paths()
    return sample, counts


def _domain(image: Image, counts: Sequence[int], periodic: bool, progress: Progress) -> Any:
    from ...domain.surrogate import SurrogateDomain
    from .. import grids

    lengths = image.extent()[1]
    size = (lengths / counts).max()
    progress(f"Building the domain, on {times(counts)} cells of size {size:.3g}")
    return SurrogateDomain(grids.box(lengths, counts, periodic), solid=image)


def _why_blocked(sample: Any, axis: int, counts: Sequence[int]) -> str:
    """Raise if only the grid is."""
    if why := sample.why_blocked(axis):
        return why
    raise InputError(
        f"The voxels have a path along {'xyz'[axis]}, but Q2/Q1 on {times(counts)} cells closes "
        "it: it needs passages about two cells wide. Leave out --element, for a method that closes "
        "none, or use more --cells."
    )
