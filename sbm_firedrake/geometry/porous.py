"""The labels of an image that stand for a porous phase."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..runtime.checks import positive_number
from ..runtime.errors import InputError
from .points import Array
from .segmentation import LABELS, Labels, Segmentation, matching, segmentation

#: Up to this many voxel², a phase is tight: Brinkman's boundary layer is under a fifth of a voxel.
#: It then counts as inside, and gets a smooth surface.
TIGHT = 0.04


class Porous(NamedTuple):
    permeabilities: Mapping[float, float]  # by label
    voxel: float  # its shortest side


def porous_segmentation(
    values: Array, inside: Labels, outside: Labels, exterior: float | None, porous: Porous
) -> Segmentation:
    """For an image with this census. `inside` and `outside` sort the labels that are not porous."""
    if not isinstance(porous.permeabilities, Mapping):
        raise InputError("Give the porous phases as a dict, from a label to its permeability.")
    if len(values) > LABELS:
        raise InputError(
            f"A porous phase needs an image of a few labels, and this has over {LABELS} values. "
            "Segment it first."
        )
    phases = {
        label: positive_number(k, f"permeability of the label {given}")
        for given, k in porous.permeabilities.items()
        for label in matching(values, np.ravel(given).tolist())
    }
    if not phases:
        raise InputError(
            f"No voxel has a porous label. The image has only the value {values[0]:g}."
        )
    for kind, labels in (("solid", inside), ("pore", outside)):
        if labels is not None and (
            both := {*matching(values, np.ravel(labels).tolist())} & {*phases}
        ):
            raise InputError(f"The label {min(both):g} is given as porous and as {kind}. Give one.")
    plain, solid, description = np.setdiff1d(values, list(phases)), [], "no value"
    if len(plain):
        rule = segmentation(plain, np.zeros(3), None, inside, outside, exterior)
        solid, description = plain[rule.inside(plain)].tolist(), rule.description
    labels = solid + [label for label, k in phases.items() if k <= TIGHT * porous.voxel**2]
    return Segmentation(
        None, tuple(labels or values), bool(labels), None, description, exterior, phases
    )
