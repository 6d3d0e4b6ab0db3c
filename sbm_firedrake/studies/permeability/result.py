"""What permeability() returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...geometry.points import Array
from ...runtime.errors import InputError
from .doubt import Doubt


@dataclass(frozen=True)
class Permeability:
    """Darcy's law for the sample: superficial velocity = −tensor · ∇p / μ.

    Attributes
    ----------
    tensor, error
        The permeability, in the mesh's length squared, and an estimate of each entry's absolute
        error. Entries that were not asked for are NaN.
    porosity
        The fluid's share of the volume, sealed pockets included.
    blocked
        For each axis along which the permeability is zero, the reason.
    solutions
        For each other axis, the flow that a unit force along it drives, at unit viscosity.
    """

    tensor: Array
    error: Array
    porosity: float
    blocked: dict[int, str]
    solutions: dict[int, Any] = field(repr=False)

    def derivative(self, displacement: Any, name: str | None = None) -> Array:
        """That of the tensor, as `force_derivative` gives it for a force. It takes no further flow.

        The boundary that moves is that of the body with this `name`, or all of it. It needs a
        `SurrogateDomain`.
        """
        raise InputError(
            "The derivative needs the permeability of a SurrogateDomain. For a PoreSpace, "
            "surface_sensitivity has the effect of moving all the surface."
        )


@dataclass(frozen=True)
class PorePermeability(Permeability):
    """The `Permeability` of a `PoreSpace`. Its `solutions` are of the class `PoreFlow`.

    Attributes
    ----------
    connected_porosity
        The share of the volume that is joined to a path across the sample.
    surface_sensitivity
        For each axis, the per cent by which the permeability changes if the surface moves by a
        tenth of a voxel. For a shape, that is a tenth of a cell.
    total_error
        As `error`, with what the voxels of an image leave unknown about its surface.
    refinement_needed
        For each axis: if that unknown part is over 5%, how many times finer the scan should be to
        make it 2%. Otherwise 1.
    """

    connected_porosity: float
    surface_sensitivity: Array
    total_error: Array
    refinement_needed: Array
    _doubts: Sequence[Doubt] = field(default=(), repr=False, kw_only=True)
