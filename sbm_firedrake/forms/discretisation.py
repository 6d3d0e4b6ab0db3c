"""What the forms need to know about the domain and the method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


def on_facets(degree: int, natural: bool = False) -> dict[str, Any]:
    """How to compile an integral over the surrogate facets, for elements of this degree.

    Factorising the viscous matrix's terms doubles the time to compile, and its kernel is no faster.
    Unrolling their sums pays only with the many terms of a `natural` condition.
    """
    return {"quadrature_degree": 2 * degree + 2, "mode": "vanilla", "unroll_indexsum": 3 * natural}


@dataclass(frozen=True)
class Natural:
    """The part of Γ whose conditions involve the stress:  (w − Q) σn + αμ Q (Eu − g) = t.

    Q is `sealed` along the normal, and `held` across it. Slip is sealed = 1 and held = 1/(1 + αb),
    for a slip length b. A traction has Q = 0, a pressure held = 1, and a Robin condition
    held = a/(a + α).

    Attributes
    ----------
    share
        w, which is one on this part, and zero on the rest.
    balanced
        The same, but linear on each facet and zero on the mesh's walls, where the gap is open.
    normal
        n, the normal of Γ at x + d, out of the fluid.
    degree, size
        The velocity's degree, and h.
    """

    share: Any
    balanced: Any
    normal: Any
    degree: int
    size: Any
    sealed: Any = 0
    held: Any = 0


@dataclass(frozen=True)
class Conserving:
    """Where the equation of continuity holds the mass balance of the gap.

    Attributes
    ----------
    share
        c, which is one, but falls to zero at a wall where the gap is open.
    shift
        d, kept in the walls that the gap ends on.
    degree
        The velocity's degree.
    inlets
        Pairs (marker, weight), for the walls among those that have a velocity. The weight is c on
        the wall, and zero at other vertices.
    """

    share: Any
    shift: Any
    degree: int
    inlets: tuple[tuple[int, Any], ...]


@dataclass(frozen=True)
class Ghost:
    """Where the pressure has a ghost penalty.

    Attributes
    ----------
    weight
        γ on the cells that have a surrogate facet, and zero on the others.
    from_centre
        The vector to x from the centre of its cell.
    facets
        The measure of the facets between active cells.
    """

    weight: Any
    from_centre: Any
    facets: Any


@dataclass(frozen=True)
class Discretisation:
    """The ingredients of the SBM forms. A problem holds one as ``problem.discretisation``.

    Attributes
    ----------
    dx, ds
        The measures of Ω' and Γ', with their quadrature degrees. `ds` is None if Γ' is empty.
    normal
        n', the outward normal of Γ'.
    shift
        d, from Γ' to the true boundary.
    alpha
        The penalty weight for unit viscosity: penalty · k(k + 1) / h.
    extend, extend_test
        E and E', which carry a trial and a test function to x + d.
    """

    dx: Any
    ds: Any
    normal: Any
    shift: Any
    alpha: Any
    extend: Callable[[Any], Any]
    extend_test: Callable[[Any], Any]
    # The measure of the fitted walls on which u·n = 0 is imposed weakly.
    slip_walls: Any = None
    # Pairs (a, measure), for the fitted walls that resist with a μ u.
    friction: tuple[tuple[Any, Any], ...] = ()
    # The part of Γ with a condition on the stress. E and E' are zero there.
    natural: Natural | None = None
    # Where the gap's mass balance is kept.
    conserving: Conserving | None = None
    # The measure of the fitted walls on which u×n = 0 is imposed weakly.
    port_walls: Any = None
    # Where the pressure has a ghost penalty.
    ghost: Ghost | None = None

    def on_boundary(self, integrand: Any, factorise: bool = False) -> Any:
        """The integral over Γ', which is zero if there is none.

        To `factorise` one expanded vector argument compiles as quickly, and runs ten times as fast.
        """
        if self.ds is None or isinstance(integrand, int):
            return 0
        mode = {"mode": "coffee"} if factorise else {}
        return integrand * self.ds(metadata=self.ds.metadata() | mode)

    def on_port_walls(self, integrand: Any) -> Any:
        return 0 if self.port_walls is None else integrand * self.port_walls

    def on_slip_walls(self, integrand: Any) -> Any:
        return 0 if self.slip_walls is None else integrand * self.slip_walls
