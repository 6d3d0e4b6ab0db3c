"""A flow, carried into the gap."""

from typing import Any

import firedrake
import numpy as np

from ..domain.swept import SweptFacets
from ..geometry.points import Array


class Fill:
    """The velocity ũ = (1 − t)u + t g + 4t(1 − t)b, which goes from u on Γ' to g on Γ.

    b is how far u's expansion bulges halfway along d. The gradient of ũ is singular where the gap
    is thin, so stresses come from the Taylor expansions G̃ of ∇u and p̃ of p instead.

    Attributes
    ----------
    terms
        The coefficients of ũ in t, at the nodes.
    gradient_terms, pressure_terms
        Those of G̃ and p̃.
    """

    def __init__(
        self, facets: SweptFacets, u: firedrake.Function, p: firedrake.Function, g: Any
    ) -> None:
        cells, order = facets.cells, u.ufl_element().degree() - 1
        self.gradient_terms = list(facets.series(cells.gradient(cells.values(u)), order))
        self.pressure_terms = list(facets.series(cells.values(p), order))
        bulges = [
            (0.5**m - 0.5) / m * np.einsum("fnij,fnj->fni", term, facets.d)
            for m, term in enumerate(self.gradient_terms, start=1)
        ]
        start, bubble = facets.nodal(u), facets.continuous(np.sum(bulges, axis=0))
        self.end: Array = 0 * start if g is None else facets.nodal(g)
        self.terms = [start, self.end - start + 4 * bubble, -4 * bubble]
