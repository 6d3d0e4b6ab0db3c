"""The permeability of a surrogate domain."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import firedrake
import numpy as np

from ...conditions import NoSlip, Pressure, Slip, body
from ...domain.paths import has_path
from ...domain.surrogate import SurrogateDomain
from ...geometry.points import Array
from ...problems.base import check_domain
from ...problems.stokes import StokesProblem
from ...results.correction import corrected_works
from ...results.derivatives import Displacements
from ...results.flow import Flow, Load, Model
from ...results.solution import StokesSolution
from ...runtime.checks import one_of
from ...runtime.errors import InputError
from ...runtime.settings import UserOptions
from .result import Permeability


@dataclass(frozen=True)
class DomainPermeability(Permeability):
    _model: Model = field(repr=False)
    _flows: dict[int, Flow] = field(repr=False)
    _volume: float = field(repr=False)

    def derivative(self, displacement: Any, name: str | None = None) -> Array:
        name = name if name is None else body(name, self._model.domain)
        moves = Displacements(self._model, name, displacement)
        result = np.tile(0 * self.tensor, (moves.count, 1, 1))
        for i, j in itertools.combinations_with_replacement(self._flows, 2):
            change = moves.derivative(self._flows[i], self._flows[j])
            result[:, i, j] = result[:, j, i] = change / self._volume
        return result[0] if moves.is_single else result


def domain_permeability(
    domain: SurrogateDomain,
    axis: int | None,
    sides: str,
    element: str,
    solver: str | None,
    options: UserOptions,
    progress: Callable[[str], None],
) -> Permeability:
    check_domain(domain)
    dimension, periodic = domain.dimension, domain.region.periodic
    axes = list(range(dimension)) if axis is None else [one_of(axis, range(dimension), "axis")]
    if axis is None and not periodic.any():
        raise InputError(
            "The whole tensor needs a periodic mesh, such as PeriodicRectangleMesh. For a sample "
            "that is not periodic, give axis=."
        )
    if not domain.has_surrogate_boundary and (sides == "slip" or not domain.wetted_walls):
        raise InputError(
            "The cell holds no solid, so its permeability is infinite. Check the shape's position "
            "and units, and whether it should be solid= or fluid=."
        )
    blocked = {i: why for i in axes if (why := _why_blocked(domain, i, axis is None))}
    problem = StokesProblem(domain, element=element, bcs=_permeameter(domain, axis, sides))

    tensor = np.full((dimension, dimension), np.nan)
    tensor[np.ix_(axes, axes)] = 0
    error, solutions = tensor.copy(), {}
    flows: dict[int, Flow] = {}
    volume = firedrake.assemble(1 * firedrake.dx(domain=domain.background))
    if open_axes := [i for i in axes if i not in blocked]:
        progress(f"Assembling {problem.space.dim():,} unknowns")
        solve = problem.prepare(solver, options, "scaled")
        forces = {i: firedrake.Constant(np.eye(dimension)[i]) for i in open_axes}
        for i in open_axes:
            flows[i] = solve(Load(forces[i], None, {}, {}))
            progress(f"Flow along {'xyz'[i]}: {flows[i].iterations} iterations")
        solutions = {i: StokesSolution(flow, solve) for i, flow in flows.items()}
        entries = np.ix_(open_axes, open_axes)
        tensor[entries], error[entries] = np.divide(corrected_works([*flows.values()]), volume)
    porosity, model = float(domain.swept_volume / volume), problem.model(freeze=True)
    return DomainPermeability(tensor, error, porosity, blocked, solutions, model, flows, volume)


def _why_blocked(domain: SurrogateDomain, axis: int, whole_tensor: bool) -> str | None:
    if whole_tensor and not domain.region.periodic[axis]:
        return f"The mesh is not periodic along {'xyz'[axis]}, so its walls stop the flow."
    if not has_path(domain, axis):
        return (
            f"No path of fluid cells crosses the sample along {'xyz'[axis]}. Passages narrower "
            f"than about two cells ({2 * domain.longest_edge:.3g}) count as closed."
        )
    return None


def _permeameter(domain: SurrogateDomain, axis: int | None, sides: str) -> dict[Any, Any]:
    """With slip these are mirror conditions, so a symmetric sample acts as a periodic one."""
    side = Slip() if sides == "slip" else NoSlip()
    if axis is None:
        return dict.fromkeys(domain.walls, side)
    bcs: dict[Any, Any] = {}
    for marker, normal in domain.wall_normals.items():
        is_end = normal is not None and abs(normal[axis]) > 1 - 1e-9
        bcs[marker] = Pressure(0) if is_end else side
    return bcs
