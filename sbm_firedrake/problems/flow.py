"""What the Stokes and the Navier–Stokes problem share: their data, and their discretisation."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from .. import forms
from ..bridge import assembly
from ..conditions import (
    Conditions,
    NoSlip,
    Pressure,
    Slip,
    Traction,
    Velocity,
    is_zero,
    of_parts,
    same,
)
from ..domain.data import as_ufl, on_active_mesh, on_bodies, on_walls
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation
from ..forms.stokes import pressure_mass
from ..forms.terms import GRADIENTS
from ..results.flow import Flow, Load, Model
from ..results.flux import check_balance
from ..runtime.checks import one_of
from ..runtime.errors import InputError
from ..runtime.presets import Options
from ..runtime.settings import Settings
from ..solvers.boxes import BoxMatrix, box_couplings
from ..solvers.constrained import ConstrainedMatrix
from ..solvers.presets import GHOST_MASS, TWO_STEPS
from ..solvers.saddle import Blocks, SaddlePointSolver
from .base import Problem, check_domain, form_context
from .conserving import with_conservation
from .elements import mixed_space, pair_named
from .enclosures import Enclosures
from .ghost import chosen_penalty, with_ghost_penalty
from .natural import coefficient_values, with_slip
from .stokes_solver import couplings, ghost_matrix
from .viscosity import check_viscosity
from .walls import Walls


class FlowProblem(Problem):
    """An incompressible flow. The arguments are those of `StokesProblem`."""

    condition_types: tuple[type, ...] = (NoSlip, Velocity, Slip, Traction, Pressure)
    paper_test_order = 1

    #: Whether the flow can be too steep for its expansion to keep a body watertight.
    has_boundary_layers = False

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
        ghost_penalty: float | None = None,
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
        domain = self.domain
        self.ghost_penalty = chosen_penalty(ghost_penalty, pair, self.extension, domain.mesh)
        self.checked_viscosity(freeze=False)
        self.walls = Walls(domain, self._conditions)
        self._tractions = self._data(Traction, "t", vector, "traction")
        self._pressures = self._data(Pressure, "p", (), "pressure")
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

    def dirichlet_bcs(self) -> list[firedrake.DirichletBC]:
        """The conditions on the fitted walls, to go with `residual`."""
        return self._dirichlet_bcs(on_walls(self._values, self.domain, freeze=False))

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

    def system(self, blocks: Blocks, settings: Settings, **choices: Any) -> SaddlePointSolver:
        enclosures = self.enclosures.of_node(self.space[1])
        return SaddlePointSolver(
            blocks, enclosures, settings, self.space, self._form_context, **choices
        )

    @PETSc.Log.EventDecorator("SBMAssemble")
    def blocks(self, model: Model, compact: bool, unstored: str = "") -> Blocks:
        """Assemble A, B₁ᵀ, B₂, M/μ and C. Those `unstored`, "A" or "AB", go cell by cell."""
        pressures = self.space[1].collapse()
        p, q = firedrake.TrialFunction(pressures), firedrake.TestFunction(pressures)
        method, viscosity = model.method, model.viscosity
        viscous = self._viscous_matrix(method, viscosity, compact, cells="A" not in unstored)
        viscous.context.domain, viscous.context.rediscretise = self.domain, self._rediscretised
        gradient, divergence = couplings(self.space, method, cells="B" not in unstored)
        if "B" in unstored:
            gradient, divergence = box_couplings(self.space, gradient, divergence)
        mass = assembly.matrix(pressure_mass, p, q, viscosity, method.dx)
        ghost = ghost_matrix(self.space, method, viscosity)
        return Blocks(viscous, gradient, divergence, mass, ghost)

    def _rediscretised(
        self, domain: SurrogateDomain, compact: bool
    ) -> ConstrainedMatrix | BoxMatrix:
        """A, on a coarser domain."""
        viscosity = on_active_mesh(self._viscosity, domain, freeze=False)
        return self._viscous_matrix(self._method_on(domain), viscosity, compact)

    def _viscous_matrix(
        self, method: Discretisation, viscosity: Any, compact: bool, cells: bool = True
    ) -> ConstrainedMatrix | BoxMatrix:
        mesh = method.dx.ufl_domain()
        velocities = firedrake.VectorFunctionSpace(mesh, "Lagrange", self.degree)
        scalars = firedrake.FunctionSpace(mesh, "Lagrange", self.degree)
        block = scalars if self.has_scalar_block else velocities
        u, v = firedrake.TrialFunction(block), firedrake.TestFunction(block)
        inputs, fixed = (u, v, method, viscosity, self.gradient), self.walls.fixed(velocities)
        matrix = assembly.matrix(forms.viscous_form, *inputs, cells=cells)
        if cells:
            return ConstrainedMatrix(matrix, fixed, velocities, compact)
        return BoxMatrix(matrix, fixed, velocities, float(viscosity))

    @property
    def has_scalar_block(self) -> bool:
        """Whether A is the same scalar matrix for each component."""
        turned = self.walls.weak_slip or self.walls.weak_ports or self._names(Pressure)
        return self.gradient == "regular" and not turned

    def _own_options(self) -> Options:
        if not self.discretisation.ghost:
            return {}
        return GHOST_MASS | (TWO_STEPS if self.degree == self.domain.dimension == 3 else {})

    def _stored_components(self) -> float:
        return 1 if self.has_scalar_block else self.domain.dimension

    def _discretise(self, domain: SurrogateDomain, freeze: bool = False) -> Discretisation:
        method, degree = super()._discretise(domain), 2 * self.degree + 2
        if markers := tuple(self.walls.weak_slip):
            method = replace(method, slip_walls=domain.ds(markers, degree=degree))
        if markers := tuple(self.walls.weak_ports):
            method = replace(method, port_walls=domain.ds(markers, degree=degree))
        method = with_ghost_penalty(method, domain, self.ghost_penalty, self.degree)
        if self._conserves:
            inlets = [key for key in self._inlets if isinstance(key, int)]
            sealed, always = self.walls.sealed, self.has_boundary_layers and self.degree == 2
            method = with_conservation(method, domain, sealed, inlets, self.degree, always)
        names = self._names(Slip), self._names(Traction), self._names(Pressure)
        return with_slip(method, domain, *names, self._lengths, self.degree, freeze)

    @cached_property
    def _inlets(self) -> list[int | str]:
        """The boundaries with a velocity that may jump, since the shape has another there."""
        vertices = self.domain.boundary(1)
        on_shape = of_parts(self._conditions, self.domain)

        def may_jump(key: int | str) -> bool:
            if isinstance(key, str):
                return vertices.has_rims
            differs = np.array([not same(self._conditions[key], other) for other in on_shape])
            return vertices.count(vertices.on_wall(key) & differs[vertices.parts]) > 0

        return list(filter(may_jump, self._values))

    def _check_delivery(self, flow: Flow) -> None:
        if self._inlets and not self._conserves:
            check_balance(flow)

    def model(self, freeze: bool) -> Model:
        all_axes = np.ones(self.domain.dimension, dtype=bool)
        weak = *self.walls.weak_slip, *self.walls.weak_ports
        pushed = (key for key in self._pressures if not is_zero(self._conditions[key].p))
        loaded = *weak, *self._tractions, *pushed, *self._lengths
        stressed = self.walls.components | {i: all_axes for i in loaded if isinstance(i, int)}
        method = self.discretisation
        if freeze and self._lengths:
            self._check_natural()
            method = self._discretise(self.domain, freeze)
        viscosity = self.checked_viscosity(freeze)
        return Model(self.domain, self.space, method, viscosity, self.gradient, stressed)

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
