"""The Poisson problem."""

from dataclasses import replace
from functools import partial
from typing import Any

import firedrake
import numpy as np

from .. import forms
from ..bridge import assembly
from ..bridge.sampling import cell_values
from ..conditions import Conditions, Dirichlet, Neumann, Robin
from ..domain.cells import owned_nodes
from ..domain.components import components, sum_by_piece
from ..domain.data import as_ufl, on_active_mesh, on_bodies, on_walls
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation
from ..forms.extensions import taylor
from ..results.diffusion import Diffusion
from ..results.solution import PoissonSolution
from ..runtime.checks import whole_number
from ..runtime.errors import InputError
from ..runtime.settings import Settings, UserOptions
from ..solvers import presets
from ..solvers.constrained import ConstrainedMatrix
from ..solvers.krylov import KrylovSolver
from .base import Problem, check_domain, dirichlet_bc, form_context
from .fallback import Fallback
from .natural import coefficient_values, nodes_of, with_natural


class PoissonProblem(Problem):
    """−Δu = source, in continuous elements of this `degree`.

    Unless `bcs` says otherwise, u is zero on an embedded boundary, and its normal derivative is
    zero on a wall. `extension`, `penalty` and `shift_degree` are as in `StokesProblem`.

    Attributes
    ----------
    space
        The function space.
    """

    condition_types = (Dirichlet, Neumann, Robin)
    paper_test_order = 0

    def __init__(
        self,
        domain: SurrogateDomain,
        *,
        degree: int = 2,
        source: Any = None,
        bcs: Conditions | None = None,
        extension: str = "matched",
        penalty: float = 5,
        shift_degree: int | None = None,
    ) -> None:
        check_domain(domain)
        degree = whole_number(degree, "degree")
        self._source = as_ufl(0 if source is None else source, domain, (), "source")
        super().__init__(domain, degree, (), bcs, extension, penalty, shift_degree)
        self._fluxes = self._data(Neumann | Robin, "g", (), "value")
        self._robin = self._data(Robin, "a", (), "Robin coefficient")
        self._checked_robin()
        if not domain.has_surrogate_boundary and not self._values and not self._robin:
            raise InputError(
                "No boundary has a Dirichlet condition, so the solution is not unique. "
                "Put Dirichlet(g) on a wall, or a shape in the mesh."
            )
        self.space = firedrake.FunctionSpace(domain.mesh, "Lagrange", degree)

    def residual(self, u: Any, source: Any = None) -> Any:
        """The form F(u; v) that the solution makes zero, for use with Firedrake's solvers.

        A `source` is added to the problem's own, and may depend on u. Unlike a term that you add
        over ``domain.dx``, it reaches the gap, as Neumann and Robin conditions need.
        """
        v, total = firedrake.TestFunction(self.space), self._source
        if source is not None:
            total = total + as_ufl(source, self.domain, (), "source")
        return forms.poisson_operator(u, v, self.discretisation) - _load(*self._load_inputs(total))

    def dirichlet_bcs(self) -> list[firedrake.DirichletBC]:
        """The conditions on the fitted walls, to go with `residual`."""
        values = on_walls(self._values, self.domain, freeze=False)
        return [dirichlet_bc(self.space, g, marker) for marker, g in values.items()]

    def solve(self, solver: str | None = None, options: UserOptions = None) -> PoissonSolution:
        """Solve with a preset, and PETSc `options` (a string or a dict) laid over it."""
        make = partial(self._settings, presets.POISSON, options=options, rule="scaled")
        return Fallback(self._solvers(solver, options), make).run(self._solve)

    def _solve(self, settings: Settings) -> PoissonSolution:
        self._check_unique()
        space, bcs, system = self.space, self.dirichlet_bcs(), self._matrix(self.domain)
        system.context.domain, system.context.rediscretise = self.domain, self._matrix
        krylov = KrylovSolver(
            system.matrix,
            system.matrix,
            settings,
            space,
            lambda prefix: form_context(
                forms.poisson_operator(*self._operator_inputs(self.domain)), bcs, prefix
            ),
        )

        u = firedrake.Function(space, name="u")
        load = assembly.assemble(_load, *self._load_inputs(self._source))
        for bc in bcs:
            bc.apply(u)
        known = u.dat.data_ro.copy()
        system.lift(load.dat.data, known)
        with load.dat.vec_ro as right, u.dat.vec_wo as left:
            iterations = krylov.solve(right, left)
        u.dat.data[system.fixed] = known[system.fixed]
        return PoissonSolution(self._diffusion(u), iterations)

    def _diffusion(self, u: firedrake.Function) -> Diffusion:
        """The solution, with the data as they are now."""
        domain, method = self.domain, self.discretisation
        gap = domain.gap(self.shift_degree)
        slopes: dict[int | str, Any] = {}
        for key, g in self._fluxes.items():
            data = {key: g}, {key: self._robin.get(key, firedrake.Constant(0))}
            if isinstance(key, str):
                g, a = (on_bodies(item, self._boundary, True) for item in data)
                slope = g - a * taylor(u, method.shift, self.degree)
                slopes[key] = firedrake.replace(slope, {method.shift: gap.sweep.d})
            else:
                g, a = (on_walls(item, domain, True)[key] for item in data)
                slopes[key] = g - a * u
        source, fixed = on_active_mesh(self._source, domain, True), list(self._values)
        return Diffusion(domain, u, source, slopes, fixed, method, gap)

    def _discretise(self, domain: SurrogateDomain, freeze: bool = False) -> Discretisation:
        method, degree = super()._discretise(domain), 2 * self.degree + 2
        walls = on_walls(self._robin, domain, freeze).items()
        method = replace(method, friction=tuple((a, domain.ds(i, degree=degree)) for i, a in walls))
        method = with_natural(method, domain, self._names(Neumann | Robin), self.degree)
        a = on_bodies(self._robin, domain.boundary(self.shift_degree), freeze)
        if a is None or method.natural is None:
            return method
        held = abs(a) / (abs(a) + method.alpha)
        return replace(method, natural=replace(method.natural, held=held))

    def _operator_inputs(self, domain: SurrogateDomain) -> tuple[Any, Any, Discretisation]:
        space = firedrake.FunctionSpace(domain.mesh, "Lagrange", self.degree)
        trial, test = firedrake.TrialFunction(space), firedrake.TestFunction(space)
        return trial, test, self._method_on(domain)

    def _matrix(self, domain: SurrogateDomain, compact: bool = False) -> ConstrainedMatrix:
        trial, test, method = self._operator_inputs(domain)
        space = test.function_space()
        fixed = np.zeros((space.node_set.size, 1), dtype=bool)
        for marker in set(domain.wetted_walls).intersection(self._values):
            fixed[owned_nodes(space, marker)] = True
        matrix = assembly.matrix(forms.poisson_operator, trial, test, method)
        return ConstrainedMatrix(matrix, fixed, space, compact)

    def _load_inputs(self, source: Any) -> tuple[Any, ...]:
        domain, degree = self.domain, 2 * self.degree + 2
        g, flux = (on_bodies(data, self._boundary, False) for data in (self._values, self._fluxes))
        walls = on_walls(self._fluxes, domain, freeze=False).items()
        fluxes = [(value, domain.ds(marker, degree=degree)) for marker, value in walls]
        v = firedrake.TestFunction(self.space)
        return on_active_mesh(source, domain, False), g, flux, fluxes, v, self.discretisation

    def _checked_robin(self) -> dict[Any, Any]:
        return coefficient_values(self._robin, self.domain, "Robin coefficient")

    def _check_unique(self) -> None:
        """Each piece of the domain needs a condition that involves the value of u."""
        if not self._fluxes:
            return
        domain, vertices = self.domain, self.domain.boundary(1)
        anchors = vertices.field(~vertices.on_bodies(self._names(Neumann | Robin)))
        for key, values in self._checked_robin().items():
            anchors.dat.data[nodes_of(key, domain)] += values > 0
        for marker in on_walls(self._values, domain, freeze=False):
            anchors.dat.data[nodes_of(marker, domain)] = 1
        pieces, count = components(domain.mesh, 0)
        if not sum_by_piece(
            domain.mesh.comm, pieces, count, cell_values(anchors).max(axis=1)
        ).all():
            raise InputError(
                f"{'A piece of the domain' if count > 1 else 'The domain'} has only Neumann "
                "conditions, so the solution is not unique. Put Dirichlet(g), or Robin(a, g) with "
                "a above zero, on a part of its boundary."
            )


def _load(f: Any, g: Any, flux: Any, walls: list[Any], v: Any, method: Discretisation) -> Any:
    if flux is not None and method.natural:
        flux = (1 - method.natural.held) * flux
    form = forms.poisson_load(f, g, v, method, flux=flux)
    return sum((value * v * wall for value, wall in walls), form)
