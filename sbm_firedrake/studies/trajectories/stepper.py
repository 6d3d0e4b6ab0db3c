"""The third-order method of Bogacki and Shampine, in steps that the cells and the gaps allow."""

import math

import numpy as np
from firedrake import ConvergenceError
from scipy.integrate import RK23

from ...geometry.points import Array
from ...runtime.errors import ContactError
from .placement import Placement
from .poses import parts_of, rates_of

#: A step is divided if its error in any body's position would be above this share of a cell.
TOLERANCE = 0.02
#: That estimate can vanish by chance. So a step is planned to move no surface by more than the
#: first of these numbers of cells, and is tried again if a stage goes beyond the second.
PLANNED, FARTHEST = 1.0, 1.5
#: A step that ends in a contact is tried again, until the bodies move only this share of a cell.
SHORTEST = 0.25
#: With lubrication, a step changes a gap by at most this share of itself, or of `NARROWEST` radii.
GAP_CHANGE, NARROWEST = 0.5, 0.01


class _TooFar(Exception):
    """The bodies have sped up within a step."""


class Stepper:
    """Advances the state of a placement's bodies."""

    def __init__(self, placement: Placement) -> None:
        self._placement, domain = placement, placement.problem.domain
        self._cell = min(domain.mesh.comm.allgather(domain.edge_lengths.min(initial=np.inf)))
        # A quaternion changes by half of the angle.
        self._turning = domain.dimension - 1
        self._radii = placement.each("radii")
        self._levers = placement.each("levers") * (placement.suspension is None)

    def advance(self, t: float, state: Array, end: float) -> Array:
        """The state at the time `end`."""
        longest, rates = math.inf, None
        while t < end:
            if rates is None:
                rates = rates_of(state, self._placement.motions(t, state))
                cells = self._placement.each("cell_sizes")
                pace = self._sweep(rates, cells)
                frequency = max(pace / PLANNED, self._gap_rate(state, rates, cells) / GAP_CHANGE)
            count = max(math.ceil((end - t) * max(frequency, 1 / longest) - 0.05), 1)
            step = (end - t) / count
            try:
                method = self._step(t, state, rates, cells, step, end)
            except _TooFar:
                longest = step / 2
            except ContactError:
                if step * pace < SHORTEST and longest < math.inf:
                    raise
                longest = step / 3
            else:
                t = end if end - method.t < 1e-9 * step else method.t
                state = self._placement.parted(method.y.reshape(state.shape))
                longest, rates = method.h_abs, None
        return state

    def _step(
        self, start: float, state: Array, rates: Array, cells: Array, step: float, end: float
    ) -> RK23:
        """The integrator after one step, which is shorter than `step` if its error asks for it."""

        def derivative(t: float, values: Array) -> Array:
            if t == start:
                return rates.ravel()
            stage = values.reshape(state.shape)
            if self._sweep(stage - state, cells) > FARTHEST:
                raise _TooFar
            return rates_of(stage, self._placement.motions(t, stage)).ravel()

        linear, angular = parts_of(np.ones(state.shape))
        lengths = np.hstack([linear, self._turning * self._radii[:, None] * angular]).ravel()
        atol = TOLERANCE * self._cell / lengths / math.sqrt(state.size)
        method = RK23(derivative, start, state.ravel(), end, rtol=1e-12, atol=atol, first_step=step)
        if failure := method.step():
            raise ConvergenceError(f"{failure} Check that the data are smooth in time.")
        return method

    def _sweep(self, change: Array, cells: Array) -> float:
        """How many cells a surface crosses in this change of the state. A ball turns in place."""
        shifts, turns = (np.linalg.norm(part, axis=1) for part in parts_of(change))
        return float(((shifts + self._turning * self._levers * turns) / cells).max())

    def _gap_rate(self, state: Array, rates: Array, cells: Array) -> float:
        """The fastest relative change of a lubricated gap.

        A stage goes in a straight line, so one that slides a ball around another also lifts it off.
        """
        if (suspension := self._placement.suspension) is None:
            return 0.0
        names, centres, velocities = self._placement.names, parts_of(state)[0], parts_of(rates)[0]
        of_member = {suspension.moving[name]: u for name, u in zip(names, velocities, strict=True)}
        fastest = 0.0
        for pair in suspension.placed(dict(zip(names, centres, strict=True))).pairs(
            4 * cells.max()
        ):
            relative = of_member[pair.second] - of_member.get(pair.first, 0)
            gap = max(pair.gap, NARROWEST * min(pair.radii))
            sliding = np.linalg.norm(relative) * math.sqrt(GAP_CHANGE / (2 * sum(pair.radii) * gap))
            fastest = max(fastest, abs(relative @ pair.normal) / gap, float(sliding))
        return fastest
