"""The Stokes problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from .. import forms
from ..bridge import assembly
from ..conditions import (
    Conditions,
    FreeBody,
    NoSlip,
    Pressure,
    Slip,
    Traction,
    Velocity,
    is_zero,
    same,
)
from ..domain.data import as_ufl, on_active_mesh, on_bodies, on_walls
from ..domain.rigid import RigidBodies
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation
from ..forms.stokes import pressure_mass
from ..forms.terms import GRADIENTS
from ..geometry.moving import with_parts_moved
from ..geometry.similarity import Similarity
from ..results.flow import Load, Model
from ..results.solution import StokesSolution
from ..runtime import capacity
from ..runtime.checks import one_of
from ..runtime.errors import InputError
from ..runtime.settings import Settings, UserOptions, chooses_preconditioner
from ..solvers import presets
from ..solvers.constrained import ConstrainedMatrix
from ..solvers.darcy import is_porous
from ..solvers.saddle import Blocks, SaddlePointSolver
from .base import Problem, check_domain, form_context
from .conserving import with_conservation
from .drift import drifts
from .elements import mixed_space, pair_named
from .enclosures import Enclosures
from .free_bodies import FreeBodySolver
from .free_data import FreeData
from .natural import coefficient_values, with_slip
from .stokes_solver import StokesSolver, couplings, load_form
from .viscosity import GeneralisedNewtonian, check_viscosity
from .walls import Walls


class StokesProblem(Problem):
    """Stokes flow, −div σ(u, p) = body_force and div u = 0, in the fluid of a domain.

    Parameters
    ----------
    element
        "Q2/Q1", "Q3/Q2", "Q2/DG0" or "Q3/DG1". On simplices, "P2/P1" or "P3/P2", which the first
        two also select.
    viscosity
        A number, a Constant, a UFL expression, a Function, or a callable of ``x`` that builds UFL.
    body_force
        A vector in any of those forms, or a tuple.
    bcs
        Maps a wall's marker, a shape's name, a tuple of them, or "on_boundary" (all walls) to a
        condition. Without one, an embedded boundary is no-slip, and a wall is do-nothing: σn = 0.
    gradient
        "regular" for σ = μ∇u − pI, or "symmetric" for σ = μ(∇u + ∇uᵀ) − pI. A viscosity that
        varies calls for "symmetric".
    extension
        "matched" expands trial and test functions to the velocity's degree k. "paper" takes the
        trial function's whole polynomial, and the test function to first order.
    penalty
        The Nitsche weight is penalty · k(k + 1) μ / h.
    shift_degree
        The degree of the shift d. The default is k.

    Attributes
    ----------
    space
        The mixed function space of the velocity and the pressure.
    """

    condition_types: tuple[type, ...] = (NoSlip, Velocity, Slip, Traction, Pressure, FreeBody)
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
        if isinstance(viscosity, GeneralisedNewtonian):
            raise InputError(
                "A viscosity that depends on the shear rate makes the problem nonlinear. Use "
                "NavierStokesProblem, with a small density for creeping flow."
            )
        self._viscosity = as_ufl(viscosity, domain, (), "viscosity")
        force = 0 if body_force is None else body_force
        self._body_force = as_ufl(force, domain, vector, "body force")
        super().__init__(
            domain, pair.velocity_degree, vector, bcs, extension, penalty, shift_degree
        )
        domain = self.domain
        self.checked_viscosity(freeze=False)
        self.walls = Walls(domain, self._conditions)
        self._tractions = self._data(Traction, "t", vector, "traction")
        self._pressures = {
            key: p
            for key, p in self._data(Pressure, "p", (), "pressure").items()
            if not is_zero(self._conditions[key].p)
        }
        self._lengths = {
            key: as_ufl(condition.length, domain, (), f"slip length on {key!r}")
            for key, condition in self._conditions.items()
            if isinstance(condition, Slip)
            and condition.length is not None
            and (isinstance(key, str) or key in domain.wetted_walls)
        }
        self._check_natural()
        self.space = mixed_space(pair, domain.mesh)
        porous = self._names(Traction | Pressure)
        self._conserves = pair.continuous_pressure and extension != "paper"
        self.enclosures = Enclosures(domain, self.walls.sealed, porous, pair.continuous_pressure)
        self._choices = dict(
            element=element,
            viscosity=viscosity,
            body_force=body_force,
            bcs=dict(bcs or {}),
            gradient=gradient,
            extension=extension,
            penalty=penalty,
            shift_degree=shift_degree,
        )
        self.free = None
        if names := self._names(FreeBody):
            bodies = RigidBodies(domain, domain.swept(self.shift_degree, self.degree), names)
            self.free = FreeData(bodies, self._conditions)
        self._check_held()

    def residual(self, w: Any) -> Any:
        """The form F(w; v, q) that the solution makes zero, for use with Firedrake's solvers."""
        if self.free:
            raise InputError(
                "The motion of a FreeBody is not in problem.space, so there is no form for it. Use "
                "solve(), or give the body a Velocity."
            )
        model, load = self.model(freeze=False), self.load(freeze=False)
        (u, p), tests = firedrake.split(w), firedrake.TestFunctions(self.space)
        rest: tuple[Any, ...] = *tests, model.method, model.viscosity, self.gradient
        return forms.stokes_operator(u, p, *rest) - load_form(
            load, model.wall_tractions(load), *rest
        )

    def dirichlet_bcs(self) -> list[firedrake.DirichletBC]:
        """The conditions on the fitted walls, to go with `residual`."""
        return self._dirichlet_bcs(on_walls(self._values, self.domain, freeze=False))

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
        velocities = {key: on_active_mesh(g, self.domain, True) for key, g in self._values.items()}
        if self.free:
            solver = solver or self._default_solver()
            settings = self._settings(presets.FREE_BODIES, solver, options, stopping_rule)
            return self._solve_free(self.free, load, velocities, settings)
        self.enclosures.check_inflow(self.discretisation, load.embedded, load.walls)
        solve = self.prepare(solver, options, stopping_rule)
        return StokesSolution(solve(load), solve, velocities)

    def moved(self, moves: Mapping[str, Similarity]) -> "StokesProblem":
        """The same problem, with the bodies of these names elsewhere."""
        solid = with_parts_moved(self.domain.unrepeated, moves)
        domain = SurrogateDomain(self.domain.background, solid=solid)
        twin = StokesProblem(domain, **self._choices)
        if twin.free:
            twin.free.frames = moves
        return twin

    def _solve_free(
        self, free: FreeData, load: Load, velocities: Any, settings: Settings
    ) -> StokesSolution:
        if settings.has_foreign_python:
            raise InputError(
                "Firedrake's preconditioners know nothing of the motion of a FreeBody. Use one of "
                'the presets "direct", "block" and "multigrid".'
            )
        load, crossing = free.added_to(load, self._boundary)
        self.enclosures.check_inflow(self.discretisation, crossing, load.walls)
        model, nested = self.model(freeze=True), settings.takes_compact_matrix("fieldsplit_0_")
        blocks = self.blocks(model.viscosity, nested)
        system = partial(self.system, settings=settings)
        solve = FreeBodySolver(model, self.walls, blocks, system, nested, self._drifts)
        flow, motions = solve.corrected(load)
        by_name = dict(zip(free.bodies.names, motions, strict=True))
        return StokesSolution(flow, solve, velocities, by_name)

    def load(self, freeze: bool) -> Load:
        """The data that drives the flow, on the active mesh."""
        tractions = on_walls(self._tractions, self.domain, freeze)
        for marker, p in on_walls(self._pressures, self.domain, freeze).items():
            tractions[marker] = -p * self.discretisation.normal
        traction = on_bodies(self._tractions, self._boundary, freeze)
        if (p := on_bodies(self._pressures, self._boundary, freeze)) is not None:
            push = -p * self._boundary.normal
            traction = push if traction is None else traction + push
        return Load(
            force=on_active_mesh(self._body_force, self.domain, freeze),
            embedded=on_bodies(self._values, self._boundary, freeze),
            walls=on_walls(self._values, self.domain, freeze),
            tractions=tractions,
            traction=traction,
        )

    def prepare(
        self, solver: str | None, options: UserOptions, stopping_rule: str, loads: int = 1
    ) -> StokesSolver:
        """Assemble once, for any number of loads. `loads` is how many will come at once."""
        known, width = presets.STOKES, 1
        if solver is None and loads > 1 and self._can_share_factors(options, loads):
            known, solver, width = {"block": presets.SHARED_BLOCK}, "block", loads
        elif solver in (None, "multigrid") and is_porous(self.domain):
            known = known | {"multigrid": presets.POROUS_MULTIGRID}
        settings = self._settings(known, solver, options, stopping_rule, width)
        model = self.model(freeze=True)
        split = settings.values["pc_type"] == "fieldsplit"
        blocks = self.blocks(
            model.viscosity, split and settings.takes_compact_matrix("fieldsplit_0_")
        )
        return StokesSolver(model, self.system(blocks, settings, width=width), self.walls)

    def system(self, blocks: Blocks, settings: Settings, **choices: Any) -> SaddlePointSolver:
        enclosures = self.enclosures.of_node(self.space[1])
        return SaddlePointSolver(
            blocks, enclosures, settings, self.space, self._form_context, **choices
        )

    @PETSc.Log.EventDecorator("SBMAssemble")
    def blocks(self, viscosity: Any, compact: bool) -> Blocks:
        """Assemble A, B₁ᵀ, B₂ and M/μ."""
        pressures = self.space[1].collapse()
        p, q = firedrake.TrialFunction(pressures), firedrake.TestFunction(pressures)
        viscous = self._viscous_matrix(self.domain, compact)
        viscous.context.domain, viscous.context.rediscretise = self.domain, self._viscous_matrix
        if isinstance(viscosity, firedrake.Constant):
            viscous.context.viscosity = float(viscosity)
        mass = assembly.matrix(pressure_mass, p, q, viscosity, self.discretisation.dx)
        return Blocks(viscous, *couplings(self.space, self.discretisation), mass)

    def _viscous_matrix(self, domain: SurrogateDomain, compact: bool) -> ConstrainedMatrix:
        """A, on the problem's domain or on a coarser one."""
        velocities = firedrake.VectorFunctionSpace(domain.mesh, "Lagrange", self.degree)
        scalars = firedrake.FunctionSpace(domain.mesh, "Lagrange", self.degree)
        block = scalars if self.has_scalar_block else velocities
        u, v = firedrake.TrialFunction(block), firedrake.TestFunction(block)
        viscosity = on_active_mesh(self._viscosity, domain, freeze=False)
        own = domain is self.domain
        method = self.discretisation if own else self._discretise(domain.split(self._groups))
        matrix = assembly.matrix(forms.viscous_form, u, v, method, viscosity, self.gradient)
        return ConstrainedMatrix(matrix, self.walls.fixed(velocities), velocities, compact)

    @property
    def has_scalar_block(self) -> bool:
        """Whether A is the same scalar matrix for each component."""
        turned = self.walls.weak_slip or self.walls.weak_ports or self._names(Pressure)
        return self.gradient == "regular" and not turned

    def _stored_components(self) -> int:
        return 1 if self.has_scalar_block else self.domain.dimension

    def _can_share_factors(self, options: UserOptions, loads: int) -> bool:
        """Whether one factorisation of the scalar matrix is the quickest way, and fits."""
        if chooses_preconditioner(options) or not self.has_scalar_block:
            return False
        needed = self._factor_bytes(whole=False) / self.domain.dimension
        vectors = 30 * 16 * loads * self.space.dim()
        room = capacity.available_bytes(self.domain.mesh.comm) - self._multigrid_bytes() - vectors
        alike = all(fixed.all() for fixed in self.walls.components.values())
        return alike and needed < room and not is_porous(self.domain)

    def _discretise(self, domain: SurrogateDomain, freeze: bool = False) -> Discretisation:
        method, degree = super()._discretise(domain), 2 * self.degree + 2
        if markers := tuple(self.walls.weak_slip):
            method = replace(method, slip_walls=domain.ds(markers, degree=degree))
        if markers := tuple(self.walls.weak_ports):
            method = replace(method, port_walls=domain.ds(markers, degree=degree))
        if self._conserves:
            on_shape = [self._conditions.get(name, NoSlip()) for name in domain.names or [""]]
            inlets = [
                key
                for key in on_walls(self._values, domain, freeze=False)
                if not all(same(self._conditions[key], other) for other in on_shape)
            ]
            method = with_conservation(method, domain, self.walls.sealed, inlets, self.degree)
        names = self._names(Slip), self._names(Traction), self._names(Pressure)
        return with_slip(method, domain, *names, self._lengths, self.degree, freeze)

    def model(self, freeze: bool) -> Model:
        all_axes = np.ones(self.domain.dimension, dtype=bool)
        weak = *self.walls.weak_slip, *self.walls.weak_ports
        loaded = *weak, *self._tractions, *self._pressures, *self._lengths
        stressed = self.walls.components | {i: all_axes for i in loaded if isinstance(i, int)}
        method = self.discretisation
        if freeze and self._lengths:
            self._check_natural()
            method = self._discretise(self.domain, freeze)
        viscosity = self.checked_viscosity(freeze)
        free = self.free.bodies if self.free else None
        return Model(self.domain, self.space, method, viscosity, self.gradient, stressed, free)

    def _check_natural(self) -> None:
        coefficient_values(self._lengths, self.domain, "slip length")
        for name in self._names(Slip | Traction):
            if self.gradient == "regular":
                raise InputError(
                    f"{type(self._conditions[name]).__name__} on the shape {name!r} needs the true "
                    'stress, which the regular gradient does not give. Pass gradient="symmetric".'
                )
            if name not in self._tractions and isinstance(self._conditions[name], Slip):
                self._is_wetted(name)

    def _check_held(self) -> None:
        self._drifts = drifts(self.domain, self._conditions, self.gradient, bool(self.free))

    def _dirichlet_bcs(self, moving: dict[int, Any]) -> list[firedrake.DirichletBC]:
        return self.walls.dirichlet_bcs(self.space.sub(0), moving)

    def _form_context(self, prefix: str) -> Any:
        viscosity = self.checked_viscosity(freeze=True)
        (u, p), (v, q) = firedrake.TrialFunctions(self.space), firedrake.TestFunctions(self.space)
        form = forms.stokes_operator(u, p, v, q, self.discretisation, viscosity, self.gradient)
        # MassInvPC inverts M / mu, and our Schur block is negative.
        return form_context(form, self._dirichlet_bcs({}), prefix, {"mu": -viscosity})

    def checked_viscosity(self, freeze: bool) -> Any:
        viscosity = on_active_mesh(self._viscosity, self.domain, freeze)
        check_viscosity(viscosity, self.domain.mesh, self.degree)
        return viscosity
