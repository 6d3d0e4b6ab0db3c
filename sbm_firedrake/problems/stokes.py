"""The Stokes problem."""

from dataclasses import replace
from functools import partial
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import forms
from ..conditions import Conditions, NoSlip, Slip, Traction, Velocity
from ..domain.data import as_ufl, on_active_mesh
from ..domain.surrogate import SurrogateDomain
from ..errors import InputError, one_of
from ..forms.discretisation import Discretisation
from ..forms.stokes import divergence_shift_form
from ..forms.terms import GRADIENTS
from ..results.flow import Load, Model
from ..results.solution import StokesSolution
from ..sampling import discontinuous_family
from ..solvers import memory, presets
from ..solvers.constrained import ConstrainedMatrix
from ..solvers.saddle import Blocks, SaddlePointSolver
from ..solvers.settings import Settings, UserOptions
from ..solvers.subspace import boundary_cells
from ..workarounds import assemble_directly
from .base import Problem, check_domain, form_context
from .elements import mixed_space, pair_named
from .enclosures import Enclosures
from .stokes_solver import StokesSolver, load_form
from .walls import Walls


class StokesProblem(Problem):
    """Stokes flow, −div σ(u, p) = body_force and div u = 0, in the fluid of a domain.

    Parameters
    ----------
    element
        "Q2/Q1", "Q3/Q2", "Q2/DG0" or "Q3/DG1". On simplices, "P2/P1" or "P3/P2".
    viscosity, body_force
        Each is a number, a tuple, a Constant, a UFL expression, a Function, or a callable that
        builds UFL from ``x``.
    bcs
        Maps a wall's marker, a shape's name, or a tuple of them, to a condition. Without one, an
        embedded boundary is no-slip, and a wall is do-nothing: σn = 0.
    gradient
        "regular" for σ = μ∇u − pI, or "symmetric" for σ = μ(∇u + ∇uᵀ) − pI.
    extension
        "matched" expands trial and test functions to the velocity's degree k. "paper" takes the
        trial function's whole polynomial, and the test function to first order.
    penalty
        The Nitsche weight is penalty · k(k + 1) μ / h.
    shift_degree
        The degree of the shift d. The default is k.
    """

    condition_types = (NoSlip, Velocity, Slip, Traction)
    paper_test_order = 1

    def __init__(
        self,
        domain: SurrogateDomain,
        *,
        element: str = "Q2/Q1",
        viscosity: Any = 1.0,
        body_force: Any = None,
        bcs: Conditions | None = None,
        gradient: str = "regular",
        extension: str = "matched",
        penalty: float = 5,
        shift_degree: int | None = None,
    ) -> None:
        check_domain(domain)
        pair, vector = pair_named(element, domain.mesh), (domain.dimension,)
        self.element, self.gradient = element, one_of(gradient, GRADIENTS, "gradient")
        self._viscosity = as_ufl(viscosity, domain, (), "viscosity")
        force = 0 if body_force is None else body_force
        self._body_force = as_ufl(force, domain, vector, "body force")
        super().__init__(
            domain, pair.velocity_degree, vector, bcs, extension, penalty, shift_degree
        )
        self.checked_viscosity(freeze=False)
        self._walls = Walls(domain, self._conditions)
        self._tractions = {
            key: as_ufl(condition.t, domain, vector, f"traction on {key!r}")
            for key, condition in self._conditions.items()
            if isinstance(condition, Traction) and self._is_wetted(key)
        }
        self.space = mixed_space(pair, domain.mesh)
        self.enclosures = Enclosures(domain, self._walls.sealed, pair.continuous_pressure)

    def residual(self, w: Any) -> Any:
        """The form F(w; v, q) that the solution makes zero, for use with Firedrake's solvers."""
        (u, p), (v, q) = firedrake.split(w), firedrake.TestFunctions(self.space)
        model = self._model(self.checked_viscosity(freeze=False))
        operator = forms.stokes_operator(u, p, v, q, model.method, model.viscosity, self.gradient)
        return operator - load_form(model, self.load(freeze=False))

    def dirichlet_bcs(self) -> list[firedrake.DirichletBC]:
        """The conditions on the fitted walls, to go with `residual`."""
        return self._dirichlet_bcs(self._wall_values(self._values, freeze=False))

    def solve(
        self,
        solver: str | None = None,
        options: UserOptions = None,
        *,
        stopping_rule: str = "scaled",
    ) -> StokesSolution:
        """Solve, or raise ConvergenceError.

        Parameters
        ----------
        solver
            The preset: "block", "direct", "multigrid" or "shy-patch". The default is "block" for
            small problems, and "multigrid" for large ones.
        options
            A PETSc options string or a Firedrake dict, laid over the preset.
        stopping_rule
            "scaled" gives the same accuracy in any units. "paper" is the plain relative residual.
        """
        load = self.load(freeze=True)
        self.enclosures.check_inflow(self.discretisation, load.embedded, load.walls)
        solve = self.prepare(solver, options, stopping_rule)
        return StokesSolution(solve(load), solve)

    def load(self, freeze: bool) -> Load:
        """The data that drives the flow, on the active mesh."""
        return Load(
            force=on_active_mesh(self._body_force, self.domain, freeze),
            embedded=self._embedded_value(self._values, freeze),
            walls=self._wall_values(self._values, freeze),
            tractions=self._wall_values(self._tractions, freeze),
        )

    def prepare(
        self, solver: str | None, options: UserOptions, stopping_rule: str, loads: int = 1
    ) -> StokesSolver:
        """Assemble once, for any number of loads. `loads` is how many will come at once."""
        known, width = presets.STOKES, 1
        if solver is None and loads > 1 and self._can_share_factors(options, loads):
            known, solver, width = {"block": presets.SHARED_BLOCK}, "block", loads
        elif solver in (None, "multigrid") and self._is_porous():
            known = known | {"multigrid": presets.POROUS_MULTIGRID}
        settings = self._settings(known, solver, options, stopping_rule, width)
        viscosity = self.checked_viscosity(freeze=True)
        split = settings.values["pc_type"] == "fieldsplit"
        system = SaddlePointSolver(
            self.blocks(viscosity, split and settings.takes_compact_matrix("fieldsplit_0_")),
            self.enclosures.of_node(self.space[1]),
            settings,
            self.space,
            partial(self._form_context, viscosity),
            width,
        )
        return StokesSolver(self._model(viscosity), system, self._dirichlet_bcs)

    @PETSc.Log.EventDecorator("SBMAssemble")
    def blocks(self, viscosity: Any, compact: bool) -> Blocks:
        """Assemble A, B₁ᵀ, B₂ and M/μ."""
        method = self.discretisation
        velocities, pressures = (space.collapse() for space in self.space)
        u, v = firedrake.TrialFunction(velocities), firedrake.TestFunction(velocities)
        p, q = firedrake.TrialFunction(pressures), firedrake.TestFunction(pressures)
        viscous = self._viscous_matrix(self.domain, compact)
        viscous.context.domain, viscous.context.rediscretise = self.domain, self._viscous_matrix
        if isinstance(viscosity, firedrake.Constant):
            viscous.context.viscosity = float(viscosity)
        gradient = _matrix(forms.gradient_form(p, v, method))
        divergence = gradient.transpose(PETSc.Mat())
        if self.domain.has_surrogate_boundary:
            shifted = _matrix(divergence_shift_form(u, q, method))
            divergence.axpy(1, shifted, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return Blocks(viscous, gradient, divergence, _matrix(p * q / viscosity * method.dx))

    def _viscous_matrix(self, domain: SurrogateDomain, compact: bool) -> ConstrainedMatrix:
        """A, on the problem's domain or on a coarser one."""
        velocities = firedrake.VectorFunctionSpace(domain.mesh, "Lagrange", self.degree)
        scalars = firedrake.FunctionSpace(domain.mesh, "Lagrange", self.degree)
        block = scalars if self._stored_components() == 1 else velocities
        u, v = firedrake.TrialFunction(block), firedrake.TestFunction(block)
        viscosity = on_active_mesh(self._viscosity, domain, freeze=False)
        form = forms.viscous_form(u, v, self._discretise(domain), viscosity, self.gradient)
        return ConstrainedMatrix(_matrix(form), self._walls.fixed(velocities), velocities, compact)

    def _stored_components(self) -> int:
        # With the regular gradient, A is the same scalar matrix for each component.
        is_scalar = self.gradient == "regular" and not self._walls.weak_slip
        return 1 if is_scalar else self.domain.dimension

    def _can_share_factors(self, options: UserOptions, loads: int) -> bool:
        """Whether one factorisation of the scalar matrix is the quickest way, and fits."""
        if Settings({}, options).chooses_preconditioner or self._stored_components() > 1:
            return False
        needed = self._factor_bytes(whole=False) / self.domain.dimension
        vectors = 30 * 16 * loads * self.space.dim()
        room = memory.available_bytes(self.domain.mesh.comm) - self._multigrid_bytes() - vectors
        alike = all(fixed.all() for fixed in self._walls.components.values())
        return alike and needed < room and not self._is_porous()

    def _is_porous(self) -> bool:
        """Whether the domain is many times longer than its passages are wide."""
        domain = self.domain
        if not domain.has_surrogate_boundary:
            return False
        lower, upper, _ = domain.region
        comm, h = domain.mesh.comm, domain.edge_lengths.mean(axis=0)
        area = comm.allreduce((h[boundary_cells(domain.mesh)] ** (domain.dimension - 1)).sum())
        return area * (upper - lower).max() > 10 * comm.allreduce((h**domain.dimension).sum())

    def _discretise(self, domain: SurrogateDomain) -> Discretisation:
        method = super()._discretise(domain)
        if markers := tuple(self._walls.weak_slip):
            return replace(method, slip_walls=domain.ds(markers, degree=2 * self.degree + 2))
        return method

    def _model(self, viscosity: Any) -> Model:
        all_axes = np.ones(self.domain.dimension, dtype=bool)
        loaded = [int(marker) for marker in (*self._walls.weak_slip, *self._tractions)]
        stressed = self._walls.components | dict.fromkeys(loaded, all_axes)
        return Model(
            self.domain, self.space, self.discretisation, viscosity, self.gradient, stressed
        )

    def _dirichlet_bcs(self, moving: dict[int, Any]) -> list[firedrake.DirichletBC]:
        return self._walls.dirichlet_bcs(self.space.sub(0), moving)

    def _form_context(self, viscosity: Any, prefix: str) -> Any:
        (u, p), (v, q) = firedrake.TrialFunctions(self.space), firedrake.TestFunctions(self.space)
        form = forms.stokes_operator(u, p, v, q, self.discretisation, viscosity, self.gradient)
        # MassInvPC inverts M / mu, and our Schur block is negative.
        return form_context(form, self._dirichlet_bcs({}), prefix, {"mu": -viscosity})

    def checked_viscosity(self, freeze: bool) -> Any:
        viscosity = on_active_mesh(self._viscosity, self.domain, freeze)
        if isinstance(viscosity, firedrake.Constant):
            values = viscosity.values()
        else:
            mesh = self.domain.mesh
            samples = firedrake.FunctionSpace(mesh, discontinuous_family(mesh), self.degree)
            values = firedrake.Function(samples).interpolate(viscosity).dat.data_ro
        here = np.where(np.isfinite(values), values, -np.inf).min(initial=np.inf)
        lowest = self.domain.mesh.comm.allreduce(here, MPI.MIN)
        if lowest <= 0:
            found = f"is as low as {lowest:g}" if np.isfinite(lowest) else "is NaN or infinite"
            raise InputError(
                f"The viscosity {found}. Give one that is above zero in all the fluid."
            )
        return viscosity


def _matrix(form: Any) -> PETSc.Mat:
    return assemble_directly(form, mat_type="aij").petscmat
