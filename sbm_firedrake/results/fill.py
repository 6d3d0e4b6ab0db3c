"""A flow, carried into the gap."""

from typing import Any

import firedrake
import numpy as np

from ..domain.swept import SweptFacets
from ..forms.discretisation import Natural
from ..geometry.points import Array


class Slipping:
    """Where the fluid's velocity on Γ is not given, at the facets' nodes.

    Attributes
    ----------
    free
        The projector onto the directions in which it is not.
    friction
        One over the slip length.
    """

    def __init__(self, facets: SweptFacets, natural: Natural, alpha: Any) -> None:
        share, sealed, held, weight = map(
            facets.nodal, (natural.share, natural.sealed, natural.held, alpha)
        )
        # With a tiny slip length, the friction would magnify the error of the slip velocity.
        slides = sealed * (held < 0.99)
        ports = (1 - sealed) * held
        normals = facets.nodal(facets.gap.boundary.field(facets.gap.boundary.normals))
        across = np.einsum("fn,fni,fnj->fnij", slides - ports, normals, normals)
        along = share - sealed + slides - ports
        self.free = along[..., None, None] * np.eye(normals.shape[2]) - across
        self.friction = slides * weight * held / np.maximum(1 - held, 0.01)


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
    end, slip
        ũ on Γ, and the part of it that no condition gives, which comes from u's expansion.
    """

    def __init__(
        self,
        facets: SweptFacets,
        u: firedrake.Function,
        p: firedrake.Function,
        g: Array,
        sliding: Array,
        slipping: Slipping | None,
    ) -> None:
        cells, order = facets.cells, u.ufl_element().degree() - 1
        self.gradient_terms = list(facets.series(cells.gradient(cells.values(u)), order))
        self.pressure_terms = list(facets.series(cells.values(p), order))
        steps = [
            np.einsum("fnij,fnj->fni", term, facets.d) / m
            for m, term in enumerate(self.gradient_terms, start=1)
        ]
        bulge = sum((0.5**m - 0.5) * step for m, step in enumerate(steps, start=1))
        start, bubble = facets.nodal(u), facets.continuous(np.asarray(bulge))
        self.slip = 0 * start
        if slipping:
            relative = facets.continuous(start + sum(steps)) - sliding
            self.slip = facets.continuous(np.einsum("fnij,fnj->fni", slipping.free, relative))
        self.end = g + sliding + self.slip
        self.terms = [start, self.end - start + 4 * bubble, -4 * bubble]
