"""The permeability of a sample, by either method."""

from collections.abc import Callable
from typing import Any

from ...geometry.shape import Shape
from ...runtime.checks import one_of
from ...runtime.compiling import announced
from ...runtime.errors import InputError
from ...runtime.settings import UserOptions
from ...voxels.samples.space import PoreSpace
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
    if not isinstance(domain, PoreSpace):
        from .domain import domain_permeability

        element = "Q2/Q1" if element is None else element
        with announced(progress):
            return domain_permeability(domain, axis, sides, element, solver, options, progress)
    if element not in (None, "Q1/Q1"):
        raise InputError(f"A PoreSpace has Q1/Q1 cells. For {element}, make a SurrogateDomain.")
    from .pores import pore_permeability

    return pore_permeability(domain, axis, sides, solver, options, progress)
