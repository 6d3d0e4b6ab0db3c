"""Warn of an image that holds more than the sample."""

import numpy as np

from ...geometry.points import Array
from ...runtime.errors import warn
from .survey import Survey

_BYPASS = "The flow then bypasses the sample, and the permeability is far too high."


def check_margins(survey: Survey, corner: Array) -> None:
    """`corner` is where the image starts in its file, so that the advice fits the file."""
    if _is_drawn(survey):
        return
    if box := _core(survey, is_empty=True):
        problem = f"The image looks like a round core in an empty box. {_BYPASS}"
    elif box := _within_margins(survey, is_empty=True):
        problem = f"The image has empty space beside the sample. {_BYPASS}"
    elif box := _core(survey, is_empty=False) or _within_margins(survey, is_empty=False):
        problem = (
            "The image has a solid frame. It counts as part of the sample, which lowers the "
            "porosity and the permeability."
        )
    else:
        return
    ranges = (f"{r.start + first}:{r.stop + first}" for r, first in zip(box, corner, strict=True))
    warn(f"{problem} To take only the sample: --crop {','.join(ranges)} (or crop=).")


def lids(survey: Survey) -> list[int]:
    """The axes at an end of which one solid layer cuts the pores flat."""
    profiles = map(survey.profile, range(len(survey.counts)))
    return [
        axis
        for axis, fluid in enumerate(profiles)
        if len(fluid) > 2 and ((fluid[[0, -1]] == 0) & (fluid[[1, -2]] > 0.75 * fluid.mean())).any()
    ]


def _is_array(survey: Survey) -> bool:
    """Whether it repeats along two axes, as an array of grains does and no core can."""
    profiles = map(survey.profile, range(len(survey.counts)))
    return sum(map(_repeats, profiles)) >= 2


def _repeats(profile: Array) -> bool:
    """A period that is no whole number of voxels leaves a small difference."""
    count, spread = len(profile), np.abs(profile - profile.mean()).mean()
    steps = np.array(
        [np.abs(profile[i:] - profile[:-i]).mean() for i in range(1, count // 2 + 2) if i < count]
    )
    return bool(((steps < 0.25 * spread) & (np.maximum.accumulate(steps) > spread)).any())


def _is_drawn(survey: Survey) -> bool:
    """Whether it is a tube, or is made of a few boxes: then little varies along some axis."""
    return any(
        len(np.unique(columns)) <= min(4, max(count // 2, 1))
        for columns, count in zip(survey.columns, survey.counts, strict=True)
    )


def _contents(survey: Survey, is_empty: bool) -> tuple[list[Array], list[Array]]:
    """The share that is not like the surroundings, in the columns and layers of each axis."""
    size, shadows, profiles = np.prod(survey.counts, dtype=float), [], []
    for axis, count in enumerate(survey.counts):
        shadows.append(np.abs(is_empty - survey.columns[axis] / count))
        profiles.append(np.abs(is_empty - survey.profile(axis) / (size / count)))
    return shadows, profiles


def _is_porous(survey: Survey, shadows: list[Array]) -> bool:
    """A convex body has two faces in each column that meets it. A porous one has many more."""
    return survey.faces > 3.3 * sum(np.count_nonzero(shadow) for shadow in shadows)


def _within_margins(survey: Survey, is_empty: bool) -> list[range] | None:
    """The box inside uniform layers that cut the sample flat, as no grain or channel ends."""
    (shadows, profiles), box, cuts = _contents(survey, is_empty), [], 0
    for profile in profiles:
        filled = np.flatnonzero(profile > 1e-12)
        box.append(range(filled[0], filled[-1] + 1))
        inner = profile[box[-1]]
        if len(inner) >= 8 and inner.min() > 0.1 * inner.mean():
            is_cut = np.array([box[-1].start > 0, box[-1].stop < len(profile)])
            is_cut &= inner[[0, -1]] > np.maximum(0.75 * inner[[2, -3]], 0.3 * inner.mean())
            cuts += bool(is_cut.any() if is_empty else is_cut.all())
    share = profiles[0].mean() * np.prod(
        [n / len(r) for n, r in zip(survey.counts, box, strict=True)]
    )
    solid = share if is_empty else 1 - share
    is_sample = 0.5 < solid < 0.97 or _is_porous(survey, shadows) or cuts > 1 and not is_empty
    return box if cuts and is_sample else None


def _core(survey: Survey, is_empty: bool) -> list[range] | None:
    """The box inside a porous core, which has only fluid around it, or only solid."""
    if _is_array(survey):
        return None
    counts, (shadows, profiles) = survey.counts, _contents(survey, is_empty)
    is_porous, views = _is_porous(survey, shadows), []
    if len(counts) == 2 and is_porous:
        views.append((survey.picture != is_empty, [0, 1]))
    for axis, profile in enumerate(profiles if len(counts) == 3 else ()):
        # A small core has few pores, but unlike a single grain it does not taper.
        if is_porous or np.quantile(profile, 0.08) > 0.45 * profile.mean():
            views.append((shadows[axis], [other for other in range(3) if other != axis]))
    densest = 0.97 if is_empty else 0.5
    for density, axes in views:
        if (disc := _disc(density)) is None:
            continue
        # Unlike a single fibre, a core with few pores fills most of the section.
        if is_porous or 0.03 < disc[2] < densest and disc[1].min() > 0.3:
            box = [range(count) for count in counts]
            for axis, centre, radius in zip(axes, *disc[:2], strict=True):
                ends = (centre + 0.68 * radius * np.array([-1, 1])).clip(0, 1) * counts[axis]
                box[axis] = range(int(np.ceil(ends[0])), int(ends[1]))
            return box
    return None


def _disc(density: Array) -> tuple[Array, Array, float] | None:
    """If one ellipse holds all the density: its centre and half-axes, as shares of the sides, and
    the mean density in its middle."""
    dense = density > 0.2 * np.average(density, weights=density + 1e-30)
    if not dense.any():
        return None
    x, y = (np.arange(count) + 0.5 for count in density.shape)
    profiles = dense.sum(axis=1), dense.sum(axis=0)
    centre = np.array([np.average(t, weights=w) for t, w in zip((x, y), profiles, strict=True)])
    x, y = x - centre[0], y - centre[1]
    variances = [np.average(t**2, weights=w) for t, w in zip((x, y), profiles, strict=True)]
    radii = 2 * np.sqrt(np.add(variances, 1 / 12))
    distances = np.hypot(x[:, None] / radii[0], y / radii[1])
    beyond, middle = distances > 1.07, distances < 0.7
    if (
        beyond.mean() > 0.04
        and middle.any()
        and dense[beyond].mean() < 0.05 * dense[~beyond].mean()
    ):
        return centre / density.shape, radii / density.shape, float(density[middle].mean())
    return None
