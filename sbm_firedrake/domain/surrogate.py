"""The surrogate domain."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc
from ufl.algorithms import extract_coefficients

from ..bridge.sampling import cell_values
from ..geometry.moving import with_parts_moved
from ..geometry.shape import Shape
from ..geometry.similarity import Similarity
from ..runtime.checks import whole_number
from ..runtime.errors import ResolutionWarning, warn
from ..runtime.ranks import on_all_ranks
from .active import ActiveCells
from .boundary import Boundary
from .cells import corners
from .data import as_ufl, on_active_mesh
from .films import Film, find_film
from .gap import Gap
from .resolution import unresolved
from .rims import Groups, Rims
from .swept import SweptFacets
from .volume import fluid_volume, volumes

#: Where the shift misses the boundary by less than this many cells, it sweeps all of the fluid.
SMOOTH = 0.02


class SurrogateDomain(ActiveCells):
    """The cells of a background mesh that lie wholly in the fluid.

    Give either `solid`, the shape that the fluid flows around, or `fluid`, the shape that it
    fills. The shape may cross the walls of the mesh. Printing a domain gives the cells kept, the
    pockets dropped and max |d|/h.

    Attributes
    ----------
    mesh
        The mesh of the active cells. It keeps the markers of the background's walls.
    background
        The mesh that was given.
    marker
        The marker of the surrogate facets.
    dx, ds
        The measures of the active cells and of the surrogate facets.
    """

    @PETSc.Log.EventDecorator("SBMDomain")
    def __init__(self, mesh: Any, solid: Shape | None = None, fluid: Shape | None = None) -> None:
        super().__init__(mesh, solid, fluid)
        self._whole: SurrogateDomain | None = None
        self._rims: Rims | None = None
        self._forget_shifts()
        self.unresolved = unresolved(self.boundary(1)) if self.has_surrogate_boundary else []
        for fault in self.unresolved:
            warn(str(fault), ResolutionWarning)
        # Made now, so that one rank alone can print it.
        self._report = self._describe()

    def __str__(self) -> str:
        return self._report

    def _describe(self) -> str:
        kept, total = self.mesh.comm.allreduce(np.array([self.active.sum(), len(self.active)]))
        _, pieces = self.pieces
        return (
            f"cells kept: {kept:,} of {total:,}; separate pieces: {pieces}; "
            f"pockets dropped: {self.pockets}; max |d|/h: {self.shift_ratio:.2f}"
        )

    def shift(self, degree: int = 1) -> firedrake.Function:
        """The vector d from each node of the surrogate facets to the closest true boundary point.

        It is a continuous Function of this degree, and zero at all other nodes.
        """
        return self.boundary(whole_number(degree, "degree of the shift")).shift

    @cached_property
    def volume(self) -> float:
        """The volume, or in 2D the area, of the true fluid region.

        Unlike `integrate`, it counts passages that the grid has closed, and all of a crease.
        With those it subdivides the cut cells, which for a `Surface` takes longer than the domain.
        """
        comm, facets = self.mesh.comm, self.swept(2, 2)
        misses = np.abs(facets.misses).max(axis=1) / self.edge_lengths.min(axis=0)[self.facets[0]]
        if not self._has_closed_passage and not comm.allreduce(int((misses > SMOOTH).sum())):
            return self.swept_volume
        with on_all_ranks(comm):
            in_cut_cells = fluid_volume(self.solid, corners(self.background)[~self.active])
        return float(comm.allreduce(in_cut_cells + volumes(corners(self.mesh)).sum()))

    @property
    def _has_closed_passage(self) -> bool:
        return any(fault.is_closed for fault in self.unresolved)

    @cached_property
    def swept_volume(self) -> float:
        return self.gap(2).over_fluid(firedrake.Constant(1))

    def integrate(self, integrand: Any) -> Any:
        """The integral over the true fluid of a UFL expression, or of a callable of ``x``.

        Functions in it, such as a solution's velocity, are expanded into the gap.
        """
        expression = on_active_mesh(as_ufl(integrand, self, None, "integrand"), self, freeze=False)
        degrees = [f.ufl_element().degree() for f in extract_coefficients(expression)]
        gap, shape = self.gap(min(max([2, *degrees]), 3)), expression.ufl_shape
        if not shape:
            return gap.over_fluid(expression)
        return np.reshape([gap.over_fluid(expression[i]) for i in np.ndindex(shape)], shape)

    @cached_property
    def shift_ratio(self) -> float:
        """The largest |d|/h over the vertices of the surrogate facets."""
        shifts = np.linalg.norm(cell_values(self.shift(1)), axis=2).max(axis=1)
        ratios = shifts / self.edge_lengths.min(axis=0)
        return float(max(self.mesh.comm.allgather(ratios.max(initial=0))))

    def moved(self, moves: Mapping[str, Similarity]) -> "SurrogateDomain":
        """On the same background, with the parts of these names elsewhere."""
        return SurrogateDomain(self.background, solid=with_parts_moved(self.unrepeated, moves))

    def split(self, groups: Groups) -> "SurrogateDomain":
        """The same cells, with a shift that reaches the rims between these groups of parts."""
        if self._whole:
            return self._whole.split(groups)
        if len(set(groups.of_part) - {-1}) < 2 or not self.has_surrogate_boundary:
            return self
        if groups not in self._splits:
            self._splits[groups] = Rims(self.boundary(1), groups)
        if not self._splits[groups].exist:
            return self
        twin = copy.copy(self)
        twin._forget_shifts()
        twin._whole, twin._rims = self, self._splits[groups]
        return twin

    def _forget_shifts(self) -> None:
        self._gaps: dict[int, Gap] = {}
        self._swept: dict[tuple[int, int], SweptFacets] = {}
        self._boundaries: dict[int, Boundary] = {}
        self._films: dict[Any, Film | None] = {}
        self._splits: dict[Groups, Rims] = {}

    def boundary(self, degree: int) -> Boundary:
        if degree not in self._boundaries:
            plain = self._whole.boundary(degree) if self._whole else Boundary(self, degree)
            self._boundaries[degree] = self._rims.carried(plain) if self._rims else plain
        return self._boundaries[degree]

    def gap(self, degree: int) -> Gap:
        if degree not in self._gaps:
            self._gaps[degree] = Gap(self.boundary(degree))
        return self._gaps[degree]

    def swept(self, shift_degree: int, degree: int) -> SweptFacets:
        key = shift_degree, max(shift_degree, degree)
        if key not in self._swept:
            self._swept[key] = SweptFacets(self.gap(shift_degree), key[1])
        return self._swept[key]

    def film(self, degree: int, walls: tuple[int, ...]) -> Film | None:
        if (degree, walls) not in self._films:
            self._films[degree, walls] = find_film(
                self.gap(degree), walls, self._has_closed_passage
            )
        return self._films[degree, walls]
