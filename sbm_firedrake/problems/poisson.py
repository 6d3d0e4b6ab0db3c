"""The Poisson problem."""

from typing import Any

import firedrake
import numpy as np

from .. import forms
from ..conditions import Conditions, Dirichlet
from ..domain.cells import owned_nodes
from ..domain.data import as_ufl, on_active_mesh
from ..domain.surrogate import SurrogateDomain
from ..errors import InputError, whole_number
from ..results.solution import PoissonSolution
from ..solvers import presets
from ..solvers.constrained import ConstrainedMatrix
from ..solvers.krylov import KrylovSolver
from ..solvers.settings import UserOptions
from .base import Problem, check_domain, dirichlet_bc, form_context


class PoissonProblem(Problem):
    """−Δu = source, in continuous elements of this `degree`.

    Unless `bcs` says otherwise, u is zero on an embedded boundary, and its normal derivative is
    zero on a wall. `extension`, `penalty` and `shift_degree` are as in `StokesProblem`.
    """

    condition_types = (Dirichlet,)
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
        if not domain.has_surrogate_boundary and not self._values:
            raise InputError(
                "No boundary has a Dirichlet condition, so the solution is not unique. "
                "Put Dirichlet(g) on a wall, or a shape in the mesh."
            )
        self.space = firedrake.FunctionSpace(domain.mesh, "Lagrange", degree)

    def residual(self, u: Any) -> Any:
        """The form F(u; v) that the solution makes zero, for use with Firedrake's solvers."""
        v = firedrake.TestFunction(self.space)
        return forms.poisson_operator(u, v, self.discretisation) - self._load()

    def dirichlet_bcs(self) -> list[firedrake.DirichletBC]:
        """The conditions on the fitted walls, to go with `residual`."""
        values = self._wall_values(self._values, freeze=False)
        return [dirichlet_bc(self.space, g, marker) for marker, g in values.items()]

    def solve(self, solver: str | None = None, options: UserOptions = None) -> PoissonSolution:
        """Solve with a preset, and PETSc `options` (a string or a dict) laid over it."""
        settings = self._settings(presets.POISSON, solver, options, "scaled")
        space, bcs, system = self.space, self.dirichlet_bcs(), self._matrix(self.domain)
        system.context.domain, system.context.rediscretise = self.domain, self._matrix
        krylov = KrylovSolver(
            system.matrix,
            system.matrix,
            settings,
            space,
            lambda prefix: form_context(self._operator(self.domain), bcs, prefix),
        )

        u, load = firedrake.Function(space, name="u"), firedrake.assemble(self._load())
        for bc in bcs:
            bc.apply(u)
        known = u.dat.data_ro.copy()
        system.lift(load.dat.data, known)
        with load.dat.vec_ro as right, u.dat.vec_wo as left:
            iterations = krylov.solve(right, left)
        u.dat.data[system.fixed] = known[system.fixed]
        return PoissonSolution(self.domain, u, iterations)

    def _operator(self, domain: SurrogateDomain) -> Any:
        space = firedrake.FunctionSpace(domain.mesh, "Lagrange", self.degree)
        trial, test = firedrake.TrialFunction(space), firedrake.TestFunction(space)
        return forms.poisson_operator(trial, test, self._discretise(domain))

    def _matrix(self, domain: SurrogateDomain, compact: bool = False) -> ConstrainedMatrix:
        operator = self._operator(domain)
        space = operator.arguments()[0].function_space()
        fixed = np.zeros((space.node_set.size, 1), dtype=bool)
        for marker in set(domain.wetted_walls).intersection(self._conditions):
            fixed[owned_nodes(space, marker)] = True
        return ConstrainedMatrix(firedrake.assemble(operator).petscmat, fixed, space, compact)

    def _load(self) -> Any:
        source = on_active_mesh(self._source, self.domain, freeze=False)
        g = self._embedded_value(self._values, freeze=False)
        return forms.poisson_load(
            source, g, firedrake.TestFunction(self.space), self.discretisation
        )
