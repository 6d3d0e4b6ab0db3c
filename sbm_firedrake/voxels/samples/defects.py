"""Warn of noise, of repeated slices, and of faces that do not match."""

import numpy as np

from ...geometry.image import Image
from ...geometry.points import Array
from ...runtime.errors import warn
from ...runtime.ranks import on_all_ranks
from ..grid.box import Grid, beside

#: Above this many lone solid voxels for each face of a wall, a 2D or 3D image is noisy. A scan of
#: an electrode with a fine binder has under half as many, and one of sandstone far fewer.
SPECKS = {2: 1.5e-2, 3: 2.5e-3}


def check_defects(image: Image, grid: Grid) -> Array:
    """`grid` has one cell a voxel. Returns how often each axis has each slice."""
    specks, steps = _counted(image, grid)
    faces = [float(each[:, :-1].sum()) for each in steps]
    if specks >= 20 and specks > SPECKS[grid.dimension] * sum(faces):
        remedy = "Filter it more first" if image.is_denoised else "Give --denoise (or denoise=True)"
        warn(
            f"The image looks noisy: {specks:,} solid voxels lie alone in the pores. Specks "
            f"and rough walls make the permeability too low. {remedy}."
        )
    copies = np.ones(grid.dimension)
    for axis, count in enumerate(grid.counts):
        rim = (sum(faces) - faces[axis]) / count
        if repeats := _repeats(steps[axis][:, :-1].sum(axis=0), rim):
            copies[axis] = repeats
            warn(
                f"Each slice across {'xyz'[axis]} seems to be there {repeats:.2g} times, so the "
                "scan is that much coarser than its voxels, and the steps lower the permeability. "
                "Give the original slices, with a --voxel-size (or voxel_size=) for each axis."
            )
    if apart := ["xyz"[i] for i, each in enumerate(steps) if grid.periodic[i] and _has_seam(each)]:
        warn(
            f"The image's opposite faces across {', '.join(apart)} do not match, so joining them "
            "blocks pores, and the permeability is too low. Leave out --periodic (or periodic=), "
            "and use --axis."
        )
    return copies


def _counted(image: Image, grid: Grid) -> tuple[int, list[Array]]:
    """The lone solid voxels, and by axis the pores that close and open after each layer.

    The last layer is followed by the first.
    """
    axes, specks = range(grid.dimension), 0
    steps = [np.zeros((2, count), int) for count in grid.counts]
    with on_all_ranks(grid.comm):
        for piece in grid.pieces(grid.layers, 2**24):
            padded = ~image.layers(grid.axis, range(piece.start - 1, piece.stop + 1))
            padded = np.pad(padded, [(int(axis != grid.axis),) * 2 for axis in axes], "wrap")
            fluid = beside(padded)
            is_lone = ~fluid
            for axis, layers in enumerate(grid.indices(piece)):
                before, after = beside(padded, axis, -1), beside(padded, axis, 1)
                is_lone &= before & after
                others = tuple(set(axes) - {axis})
                steps[axis][:, layers] += (fluid > after).sum(others), (fluid < after).sum(others)
            specks += int(np.count_nonzero(is_lone))
    return grid.comm.allreduce(specks), [grid.comm.allreduce(each) for each in steps]


def _repeats(changes: Array, rim: float) -> float | None:
    """How often each layer is there, if the layers change in regular jumps.

    `rim` is the length of the walls in a layer. A gentle slope changes little of it at a time, and
    a drawing or a lattice changes by the same few amounts.
    """
    jumps = np.flatnonzero(changes)
    if len(np.unique(changes[jumps])) < 6 or np.median(changes[jumps]) < max(rim / 4, 8):
        return None
    gaps = np.diff(jumps)
    usual = gaps[np.abs(gaps - np.median(gaps)) <= 1]
    is_regular = len(usual) >= 0.8 * len(gaps) and np.ptp(usual) <= 1
    return float(usual.mean()) if is_regular and usual.mean() > 1.3 else None


def _has_seam(steps: Array) -> bool:
    """Whether far more pores both close and open there than between other layers."""
    inner = steps[:, :-1].sum(axis=0)
    return bool(
        inner.any() and steps[:, -1].min() > 0 and steps[:, -1].sum() > 1.5 * inner.max() + 4
    )
