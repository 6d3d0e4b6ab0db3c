"""Warn of an image that holds more than the sample."""

import numpy as np

from ..errors import warn
from ..geometry.shape import Array
from .survey import Survey


def check_framing(survey: Survey, corner: Array) -> None:
    """`corner` is where the image starts in its file, so that the advice fits the file."""
    if _is_channel(survey):
        return
    if (core := _core(survey, is_empty=True)) is not None:
        warn(
            "The image looks like a round core in an empty box. The flow then bypasses the "
            "sample, and the permeability is far too high. Crop to its inside: "
            + _crop(core, corner)
        )
    elif (core := _core(survey, is_empty=False) or _within_frame(survey)) is not None:
        warn(
            "The image has a solid frame. It counts as part of the sample, which lowers the "
            f"porosity and the permeability. If it is not, crop it off: {_crop(core, corner)}"
        )


def _is_channel(survey: Survey) -> bool:
    """Whether all sections along some axis are the same, as in a tube."""
    return any(
        ((columns == 0) | (columns == count)).all() and count > 1
        for columns, count in zip(survey.columns, survey.counts, strict=True)
    )


def _is_porous(survey: Survey, shadows: list[Array]) -> bool:
    """A convex body has two faces in each column that meets it. A porous one has many more."""
    return survey.faces > 3.3 * sum(np.count_nonzero(shadow) for shadow in shadows)


def _within_frame(survey: Survey) -> list[range] | None:
    """The box inside solid layers that cut flat through the pores, as no channel's wall does."""
    box, framed = [], 0
    for axis, count in enumerate(survey.counts):
        profile = survey.profile(axis)
        ends = np.flatnonzero(profile)[[0, -1]]
        box.append(range(ends[0], ends[1] + 1))
        is_flat = profile[ends].mean() > 0.3 * profile[box[-1]].mean()
        framed += is_flat and ends[0] > 0 and ends[1] < count - 1
    return box if framed > 1 or framed and _is_porous(survey, survey.columns) else None


def _core(survey: Survey, is_empty: bool) -> list[range] | None:
    """The box inside a porous core, which has only fluid around it, or only solid."""
    counts, dimension = survey.counts, len(survey.counts)
    shadows = [
        1 - columns / count if is_empty else columns / count
        for columns, count in zip(survey.columns, counts, strict=True)
    ]
    if not _is_porous(survey, shadows):
        return None
    if dimension == 2:
        views = [(survey.picture != is_empty, [0, 1])]
    else:
        views = [(shadows[axis], [a for a in range(3) if a != axis]) for axis in range(3)]
    for density, axes in views:
        if (disc := _disc(density)) is not None:
            box = [range(count) for count in counts]
            for axis, centre, radius in zip(axes, *disc, strict=True):
                ends = (centre + 0.68 * radius * np.array([-1, 1])).clip(0, 1) * counts[axis]
                box[axis] = range(int(np.ceil(ends[0])), int(ends[1]))
            return box
    return None


def _disc(density: Array) -> tuple[Array, Array] | None:
    """The centre and half-axes, as shares of the sides, of an ellipse that holds all density."""
    if not density.any():
        return None
    x, y = (np.arange(count) + 0.5 for count in density.shape)
    profiles = density.sum(axis=1), density.sum(axis=0)
    centre = np.array([np.average(t, weights=w) for t, w in zip((x, y), profiles, strict=True)])
    x, y = x - centre[0], y - centre[1]
    variances = [np.average(t**2, weights=w) for t, w in zip((x, y), profiles, strict=True)]
    radii = 2 * np.sqrt(np.add(variances, 1 / 12))
    beyond = (x[:, None] / radii[0]) ** 2 + (y / radii[1]) ** 2 > 1.07**2
    if beyond.mean() > 0.04 and density[beyond].mean() < 0.03 * density[~beyond].mean():
        return centre / density.shape, radii / density.shape
    return None


def _crop(box: list[range], corner: Array) -> str:
    ranges = (f"{r.start + first}:{r.stop + first}" for r, first in zip(box, corner, strict=True))
    return f"--crop {','.join(ranges)} (or crop=)."
