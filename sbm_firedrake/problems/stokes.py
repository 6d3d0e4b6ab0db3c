"""The Stokes problem."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import firedrake

from .. import forms
from ..conditions import Conditions, FreeBody, MovingBody, Velocity
from ..domain.data import on_active_mesh
from ..domain.opened import OpenedDomain
from ..domain.rigid import RigidBodies
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..geometry.similarity import Similarity
from ..results.flow import Flow, Load, Model
from ..results.lubricated import LubricatedSolution
from ..results.solution import StokesSolution
from ..runtime import capacity
from ..runtime.checks import one_of
from ..runtime.errors import InputError
from ..runtime.presets import Options
from ..runtime.settings import Given, Settings, UserOptions
from ..solvers import memory, presets
from ..solvers.boxes import has_boxes
from ..solvers.crowds import is_crowded
from ..solvers.darcy import is_porous
from ..solvers.saddle import SaddlePointSolver
from .base import check_domain
from .drift import drifts
from .driven import DrivenData
from .fallback import Fallback
from .flow import FlowProblem
from .free_bodies import FreeBodySolver
from .free_data import FreeData
from .lubrication import CONTACTS, Lubrication, opened
from .stokes_solver import StokesSolver, load_form
from .viscosity import GeneralisedNewtonian


class StokesProblem(FlowProblem):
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
    ghost_penalty
        The weight γ of a penalty on kinks in the pressure beside the surrogate boundary, which
        keeps cubics stable. With the matched extension, the default is 0.1 for cubics, and 0.5 for
        quadratics on tetrahedra. Otherwise it is 0, which leaves the term out.
    contact
        With "lubrication", discs and spheres that move may be closer to each other and to flat
        walls than the mesh resolves. With "stop", that raises ContactError.

    Attributes
    ----------
    space
        The mixed function space of the velocity and the pressure.
    """

    condition_types = (*FlowProblem.condition_types, FreeBody, MovingBody)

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
        contact: str = "stop",
    ) -> None:
        check_domain(domain)
        if one_of(contact, CONTACTS, "contact") == "lubrication":
            domain = opened(domain, bcs, self.condition_types)
        if isinstance(viscosity, GeneralisedNewtonian):
            raise InputError(
                "A viscosity that depends on the shear rate makes the problem nonlinear. Use "
                "NavierStokesProblem, with a small density for creeping flow."
            )
        self._choices: dict[str, Any] = dict(
            element=element,
            viscosity=viscosity,
            body_force=body_force,
            bcs=dict(bcs) if isinstance(bcs, Mapping) else bcs,
            gradient=gradient,
            extension=extension,
            penalty=penalty,
            shift_degree=shift_degree,
            ghost_penalty=ghost_penalty,
        )
        super().__init__(domain, **self._choices)
        self.free, self.driven = None, None
        if names := self._names(MovingBody):
            self.driven = DrivenData(self._rigid_bodies(names), self._conditions)
            for name, velocity in self.driven.velocities().items():
                self._conditions[name], self._values[name] = Velocity(velocity), velocity
        if names := self._names(FreeBody):
            self.free = FreeData(self._rigid_bodies(names), self._conditions)
        self._drifts = drifts(self.domain, self._conditions, self.gradient, bool(self.free))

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
            small problems, and "multigrid" for large ones. If that fails, it warns and goes on
            with a stronger one.
        options
            A PETSc options string or a Firedrake dict, laid over the preset.
        stopping_rule
            "scaled" gives the same accuracy in any units. "paper" is the plain relative residual.
        """
        load = self.load(freeze=True)
        velocities = {key: on_active_mesh(g, self.domain, True) for key, g in self._values.items()}
        motions = self.driven.motions() if self.driven else {}
        films = self._lubrication(load, velocities)
        solve: Callable[[Load], Flow]
        if self.free:
            make = partial(self._settings, presets.FREE_BODIES, options=options, rule=stopping_rule)
            settings = Fallback(self._solvers(solver, options, harder=True), make)
            solve, flow, found = settings.run(partial(self._solve_free, self.free, load, films))
            motions |= zip(self.free.bodies.names, found, strict=True)
        else:
            self.enclosures.check_inflow(self.discretisation, load.embedded, load.walls)
            solve = self.prepare(solver, options, stopping_rule)
            self._check_delivery(flow := solve(load))
        if films:
            return LubricatedSolution(
                flow, solve, velocities, motions, missed=films.forces(motions)
            )
        return StokesSolution(flow, solve, velocities, motions)

    @property
    def moving(self) -> list[RigidBodies]:
        """The free bodies and the driven ones, where there are any."""
        return [data.bodies for data in (self.free, self.driven) if data]

    def lubricated(self) -> "StokesProblem":
        """The same problem, with contact="lubrication"."""
        return StokesProblem(self.domain, **self._choices, contact="lubrication")

    def moved(self, moves: Mapping[str, Similarity]) -> "StokesProblem":
        """The same problem, with the bodies of these names elsewhere."""
        twin = StokesProblem(self.domain.moved(moves), **self._choices)
        if twin.free:
            twin.free.frames = moves
        return twin

    def _rigid_bodies(self, names: list[str]) -> RigidBodies:
        return RigidBodies(self.domain, self.domain.swept(self.shift_degree, self.degree), names)

    def _lubrication(self, load: Load, velocities: Any) -> Lubrication | None:
        if not (isinstance(self.domain, OpenedDomain) and self.domain.slots):
            return None
        free, driven = (data.bodies if data else None for data in (self.free, self.driven))
        return Lubrication(self.domain, free, driven, self._viscosity, load.force, velocities)

    def _solve_free(
        self, free: FreeData, load: Load, films: Lubrication | None, settings: Settings
    ) -> tuple[FreeBodySolver, Flow, Array]:
        """The solver, the flow, and the corrected motions."""
        if settings.has_foreign_python:
            raise InputError(
                "Firedrake's preconditioners know nothing of the motion of a FreeBody. Use one of "
                'the presets "direct", "block" and "multigrid".'
            )
        load, crossing = free.added_to(load, self._boundary)
        if films:
            load = load._replace(applied=load.applied + films.applied)
        self.enclosures.check_inflow(self.discretisation, crossing, load.walls)
        model, nested = self.model(freeze=True), settings.takes_compact_matrix("fieldsplit_0_")
        blocks = self.blocks(model, nested, self._unstored(settings))
        system, added = partial(self.system, settings=settings), films.resistance if films else None
        solve = FreeBodySolver(model, self.walls, blocks, system, nested, self._drifts, added)
        return solve, *solve.corrected(load)

    def prepare(
        self, solver: str | None, options: UserOptions, stopping_rule: str, loads: int = 1
    ) -> StokesSolver:
        """Assemble once, for any number of loads. `loads` is how many will come at once."""
        known, options = presets.STOKES, Given.of(options)
        names, model, widths = self._solvers(solver, options), self.model(freeze=True), {}
        if solver is None and loads > 1 and self._can_share_factors(options, loads):
            known, widths = known | {"block": presets.SHARED_BLOCK}, {"block": loads}
            names = ["block", *(name for name in names[1:] if name != "block")]
        elif "multigrid" in names:
            known = known | {"multigrid": self._multigrid()}
        # Another Krylov method may need a transpose, which the shared factors lack.
        is_steered = options.choose_preconditioner or "ksp_type" in options
        if self.domain.dimension == 3 and self._is_compact and not is_steered:
            known = known | {"block": presets.SHARED_BLOCK}

        def system(name: str) -> SaddlePointSolver:
            width = widths.get(name, 1)
            settings = self._settings(known, name, options, stopping_rule, width)
            split = settings.values["pc_type"] == "fieldsplit"
            compact = split and settings.takes_compact_matrix("fieldsplit_0_")
            blocks = self.blocks(model, compact, self._unstored(settings))
            return self.system(blocks, settings, width=width)

        return StokesSolver(model, Fallback(names, system), self.walls)

    def _unstored(self, settings: Settings) -> str:
        """The blocks whose products can go cell by cell, since the solver reads little of them."""
        values, given = settings.values, settings.given
        cycles = presets.BORDERED if self.free else presets.MULTIGRID
        is_cycle = all(values.get(f"fieldsplit_0_{key}") == cycles[key] for key in cycles)
        is_cycle &= values["pc_type"] == "fieldsplit" and "fieldsplit_0_fixed_pc_type" not in given
        if not (is_cycle and self._has_boxes):
            return ""
        is_mass = values.get("fieldsplit_1_pc_type") == "ksp" and not given.choose_preconditioner
        return "AB" if is_mass and not self.free else "A"

    def _stored_components(self) -> float:
        is_unstored = self._has_boxes and not is_porous(self.domain)
        return memory.ON_BOXES if is_unstored else super()._stored_components()

    @property
    def _has_boxes(self) -> bool:
        """Whether each cell's term of A is a multiple of the Laplacian on a box."""
        is_uniform = isinstance(self._viscosity, firedrake.Constant)
        return is_uniform and self._is_compact and has_boxes(self.domain, self.space[0])

    @property
    def _is_compact(self) -> bool:
        """Whether one scalar matrix serves all components, with the walls' conditions too."""
        return self.has_scalar_block and all(axes.all() for axes in self.walls.components.values())

    def _multigrid(self) -> Options:
        """The preset, with what this domain needs for the Schur complement."""
        # With larger patches, the set-up for a crowd would cost more than it saves.
        small = self.degree == 2 and self.has_scalar_block
        if small and not self.ghost_penalty and is_crowded(self.domain):
            return presets.CROWD_MULTIGRID
        return presets.POROUS_MULTIGRID if is_porous(self.domain) else presets.STOKES["multigrid"]

    def model(self, freeze: bool) -> Model:
        return replace(super().model(freeze), free=self.free.bodies if self.free else None)

    def _can_share_factors(self, options: Given, loads: int) -> bool:
        """Whether one factorisation of the scalar matrix is the quickest way, and fits."""
        if options.choose_preconditioner or not self._is_compact:
            return False
        needed = self._factor_bytes(whole=False) / self.domain.dimension
        vectors = 30 * 16 * loads * self.space.dim()
        room = capacity.available_bytes(self.domain.mesh.comm) - self._multigrid_bytes() - vectors
        return needed < room and not is_porous(self.domain)
