"""Solve for the permeability of a pore space on one grid."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.errors import InputError
from ...runtime.ranks import on_all_ranks
from ...runtime.settings import UserOptions
from ...voxels.grid.clusters import Paths
from ...voxels.results.fields import Fields
from ...voxels.results.flow import PoreFlow, cell_means
from ...voxels.results.sensitivity import Growth, at_edges, growth
from ...voxels.samples.depth import Profile
from ...voxels.samples.filling import TIGHTEST, filling
from ...voxels.samples.permeameter import held_on_sides, unit_force
from ...voxels.samples.space import PoreSpace
from ...voxels.solvers.links import Links
from ...voxels.solvers.operators import Operators
from ...voxels.solvers.stokes import Solved, StokesSolver

Progress = Callable[[str], None]


class Findings(NamedTuple):
    """What the flow along one axis tells."""

    flow: PoreFlow
    subgrid: float  # the part of the permeability that the term in τ dissipates
    growth: Growth
    mean_square: float  # of the velocity


class Result(NamedTuple):
    tensor: Array
    solver_error: Array  # for each axis
    along: list[Findings]  # only on the pore space's own grid


@dataclass(frozen=True)
class Setting:
    """All that the grids have in common."""

    pores: PoreSpace
    axes: list[int]
    sides: str
    solver: str | None
    options: UserOptions
    progress: Progress
    profile: Profile

    def resists(self, paths: Paths) -> bool:
        """Whether anything on this grid holds the flow back."""
        grid = paths.grid
        has_sides = any(not grid.periodic[i] for i in range(grid.dimension) if i not in self.axes)
        if paths.fluid < grid.size or (self.sides == "wall" and has_sides) or self.profile.drag:
            return True
        return grid.comm.allreduce(bool(np.any(self._permeabilities(paths)))) > 0

    def solved(self, paths: Paths) -> Result:
        axes, is_main = self.axes, paths is self.pores.paths
        say = self.progress if is_main else lambda message: None
        say(f"Placing the surface around {paths.count(axes):,} connected cells")
        surface = self.pores.sample.surface
        cells, kept, tight = filling(paths.grid, paths.joined(axes), surface, self.profile)
        links = None if tight is None else Links(cells, tight, axes[0], self.sides)
        operators, held = Operators(cells), held_on_sides(cells, axes[0], self.sides)
        linked = cells.comm.allreduce(links.count if links else 0)
        say(f"Setting up {(cells.grid.dimension + 1) * cells.total + linked:,} unknowns")
        stokes = StokesSolver(operators, held, self.solver, self.options, links=links)
        flows, every = [], 1 if cells.total > 2e6 else 5
        for i in axes:

            def on_step(step: int, residual: float, name: str = "xyz"[i]) -> None:
                if step % every == 0:
                    say(f"Flow along {name}: step {step}, residual {residual:.1e}")

            flows.append(stokes.solve(unit_force(operators, i, links), on_step))
            say(f"Flow along {'xyz'[i]}: {flows[-1].iterations} iterations")
        powers = np.diag([flow.power for flow in flows])
        if links and is_main and np.diag(powers).min() < 20 * TIGHTEST * cells.box_volume:
            raise InputError(
                "All flow must pass a porous phase that is too tight for double precision. The "
                f"result is proportional to its permeability, so give {1e-9 * cells.unit**2:.0e} "
                "for that, and scale the result."
            )
        for i, j in itertools.combinations(range(len(axes)), 2):
            powers[i, j] = powers[j, i] = stokes.coupling(flows[i], flows[j])
        if is_main:
            stokes.settings.report_unread()
        stokes.destroy()

        pairs = zip(axes, flows, strict=True) if is_main else ()
        along = [self._along(operators, links, kept, axis, flow) for axis, flow in pairs]
        if links:
            links.destroy()
        scale = cells.unit**2 / self.profile.viscosity / cells.box_volume
        return Result(scale * powers, scale * np.array([flow.error for flow in flows]), along)

    def _along(
        self, operators: Operators, links: Links | None, kept: Array, axis: int, flow: Solved
    ) -> Findings:
        cells, sample = operators.cells, self.pores.sample
        grid, area = cells.grid, cells.unit**2 / self.profile.viscosity
        fields = flow.velocity, flow.pressure[: cells.owned]
        subgrid = operators.subgrid_dissipation(*fields, np.eye(grid.dimension)[axis])
        voxel = sample.voxels.spacing / cells.unit
        step = voxel if sample.resolution is None else voxel * sample.resolution
        found = growth(operators, *fields, axis, voxel, step)
        flowing, values = cell_means(operators, links, kept, flow, axis)
        velocity, edges = values[:-1], 0.0
        velocity /= self.profile.viscosity
        if (porous := self._permeabilities(self.pores.paths)) is not None:
            edges = at_edges(grid, porous, flowing, velocity) * voxel.min()
        squares = np.einsum("ic,ic->", velocity, velocity, dtype=float)
        return Findings(
            PoreFlow(Fields(sample, grid, flowing, values, axis), flow.iterations),
            area * subgrid / cells.box_volume,
            found._replace(rate=area * found.rate, edges=edges),
            grid.comm.allreduce(squares) / grid.size,
        )

    def _permeabilities(self, paths: Paths) -> Array | None:
        with on_all_ranks(paths.grid.comm):
            return self.pores.sample.surface.permeabilities(paths.grid, paths.grid.layers)
