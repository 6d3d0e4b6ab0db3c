"""The permeability and the formation factor of a sample, by the method that suits it."""

import math
from collections.abc import Callable
from typing import Any

from ...geometry.shape import Shape
from ...runtime.checks import one_of
from ...runtime.compiling import announced
from ...runtime.errors import InputError
from ...runtime.settings import Given, UserOptions
from ...voxels.samples.space import PoreSpace
from ..blocks.layout import Blocks
from .result import Permeability


def permeability(
    domain: Any,
    *,
    axis: int | None = None,
    sides: str | None = None,
    element: str | None = None,
    solver: str | None = None,
    options: UserOptions = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Permeability:
    """The permeability tensor of a periodic `PoreSpace` or `SurrogateDomain`.

    With `axis`, it also takes `Blocks`.

    Parameters
    ----------
    axis
        Find only that diagonal entry. The sample then need not be periodic, and fluid enters and
        leaves at right angles to the two ends.
    sides
        For the other sides that are not periodic, which are sealed. With "wall" the fluid sticks.
        With "slip" it slides: a mirror condition, which adds no friction. The default is "slip"
        with `axis`, and "wall" without.
    element
        By default Q2/Q1 for a domain, and Q1/Q1 for a pore space.
    progress
        Is called with a line of text at each stage.
    """
    default = "wall" if axis is None else "slip"
    sides = one_of(default if sides is None else sides, ("slip", "wall"), "kind of sides")
    if isinstance(domain, Shape):
        raise InputError("This is a shape. Give PoreSpace(shape), or SurrogateDomain(mesh, shape).")
    # One method needs Firedrake and the other Numba, and each is slow to import.
    if not isinstance(domain, PoreSpace | Blocks):
        from .domain import domain_permeability

        element = "Q2/Q1" if element is None else element
        with announced(progress):
            return domain_permeability(domain, axis, sides, element, solver, options, progress)
    if element not in (None, "Q1/Q1"):
        raise InputError(f"A PoreSpace has Q1/Q1 cells. For {element}, make a SurrogateDomain.")
    if isinstance(domain, Blocks):
        from ..blocks.joined import Question, in_blocks

        if axis is None:
            raise InputError("Blocks are not periodic, so they have no whole tensor. Give axis=.")
        return in_blocks(domain, [Question(axis, sides, solver, Given.of(options))], progress)[0]
    from .pores import pore_permeability

    return pore_permeability(domain, axis, sides, solver, options, progress)


def formation_factor(
    pores: PoreSpace | Blocks, *, axis: int = 0, options: UserOptions = None
) -> float:
    """The conductivity of the fluid over that of the sample, whose solid and sides insulate.

    It is infinite if the sample is blocked along the axis.
    """
    from ..blocks.joined import Question, in_blocks
    from .pores import pore_formation_factor

    if isinstance(pores, PoreSpace):
        return pore_formation_factor(pores, axis, options)
    if not isinstance(pores, Blocks):
        raise InputError(f"The pores are of type {type(pores).__name__}. Give a PoreSpace.")
    question = Question(axis, "slip", None, Given.of(options), is_conduction=True)
    conductivity = in_blocks(pores, [question], lambda message: None)[0].tensor[axis, axis]
    return float(1 / conductivity) if conductivity else math.inf
