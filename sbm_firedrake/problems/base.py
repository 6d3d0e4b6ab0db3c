"""What the Poisson and the Stokes problem share."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake.petsc import PETSc
from firedrake.solving_utils import _SNESContext
from petsctools import flatten_parameters
from ufl.algorithms import extract_type

from ..conditions import Conditions, Dirichlet, Velocity, assign, groups
from ..domain.boundary import Boundary
from ..domain.data import as_ufl
from ..domain.surrogate import SurrogateDomain
from ..forms.discretisation import Discretisation, on_facets
from ..forms.extensions import taylor, whole_polynomial
from ..runtime import capacity
from ..runtime.checks import one_of, positive_number, whole_number
from ..runtime.errors import InputError, ResolutionWarning, warn
from ..runtime.presets import Options
from ..runtime.settings import Given, Settings, UserOptions
from ..solvers import memory
from ..solvers.presets import COLUMNS, INNER_ITERATIONS, MODIFIED_GRAM_SCHMIDT, for_small_plane
from ..solvers.shy_patch import check_hierarchy
from ..solvers.subspace import boundary_cells
from .fallback import INNER

#: By dimension, the number of unknowns above which the default solver is multigrid.
MULTIGRID_FROM = {2: 100_000, 3: 10_000}
#: The same for Navier–Stokes and for free bodies.
DIRECT_UNTIL = {2: 500_000, 3: 20_000}


class Problem:
    """A domain, a discretisation on it, and the boundary conditions."""

    #: The conditions that the problem takes.
    condition_types: tuple[type, ...]
    #: The order of the test function's expansion with ``extension="paper"``.
    paper_test_order: int
    space: Any

    def __init__(
        self,
        domain: SurrogateDomain,
        degree: int,
        value_shape: tuple[int, ...],
        bcs: Conditions | None,
        extension: str,
        penalty: float,
        shift_degree: int | None,
    ) -> None:
        self.degree, self._value_shape = degree, value_shape
        self.extension = one_of(extension, ("matched", "paper"), "extension")
        self.penalty = positive_number(penalty, "penalty")
        self.shift_degree = whole_number(
            degree if shift_degree is None else shift_degree, "shift_degree"
        )
        self._conditions = assign(bcs, domain, self.condition_types)
        self._groups = groups(self._conditions, domain)
        self.domain = domain.split(self._groups)
        self._values = self._data(Velocity | Dirichlet, "g", value_shape, "value")

    @cached_property
    def discretisation(self) -> Discretisation:
        """The ingredients of the forms."""
        return self._discretise(self.domain)

    def _method_on(self, domain: SurrogateDomain) -> Discretisation:
        """The same on a coarser domain, or on the problem's own."""
        if domain is self.domain:
            return self.discretisation
        return self._discretise(domain.split(self._groups))

    def _solvers(self, solver: str | None, options: UserOptions, harder: bool = False) -> list[str]:
        """The solvers to try in turn. One that the user chose, or steers, stands alone.

        Block preconditioners find some problems `harder` than Stokes flow.
        """
        if solver is not None:
            return [solver]
        PETSc.garbage_cleanup(self.domain.mesh.comm)
        available, given = capacity.available_bytes(self.domain.mesh.comm), Given.of(options)
        exact = ("block", "direct") if self._value_shape else ("block",)
        fitting = [name for name in exact if self._factor_bytes(name == "direct") <= available]
        first, limits = ("direct", DIRECT_UNTIL) if harder else ("block", MULTIGRID_FROM)
        if first in fitting and self.space.dim() <= limits[self.domain.dimension]:
            names = fitting[fitting.index(first) :]
        else:
            lacks_direct = "direct" in exact and "direct" not in fitting
            names = ["multigrid", *fitting, *[INNER] * lacks_direct]
        is_steered = given.choose_preconditioner or {"ksp_max_it", "ksp_type"} & set(given)
        return names[:1] if is_steered else names

    def _settings(
        self,
        presets: dict[str, Options],
        solver: str,
        options: UserOptions,
        rule: str,
        width: int = 1,
    ) -> Settings:
        """The chosen solver's settings, once it is known that the solver can work here."""
        domain, unknowns = self.domain, self.space.dim()
        PETSc.garbage_cleanup(domain.mesh.comm)
        available, least = capacity.available_bytes(domain.mesh.comm), self._multigrid_bytes()
        small = unknowns <= MULTIGRID_FROM[domain.dimension]
        if solver == INNER:
            preset = presets["multigrid"] | INNER_ITERATIONS
        else:
            preset = presets[one_of(solver, presets, "solver")]
        options = Given.of(options, nonlinear="snes_type" in preset)
        if small and domain.dimension == 2 and domain.mesh.comm.size == 1:
            preset = preset if options.choose_preconditioner else for_small_plane(preset)
        restart = memory.longest_restart(width * unknowns, available, least)
        restart = min(preset["ksp_gmres_restart"], restart)
        preset = flatten_parameters(preset) | self._own_options() | {"ksp_gmres_restart": restart}
        if rule == "scaled":
            preset |= MODIFIED_GRAM_SCHMIDT
        settings = Settings(preset, options, rule)
        if solver == "shy-patch":
            check_hierarchy(domain)
        if least > memory.SMALL:
            task = f"Solving for {unknowns:,} unknowns"
            capacity.check_memory(least, available, task, "Use fewer cells (--cells).")
        for key in ("pc_type", "fieldsplit_0_pc_type", "fieldsplit_0_pc_python_type"):
            is_shared = settings.values.get(key) == COLUMNS["pc_python_type"]
            if (kind := settings.values.get(key)) in ("lu", "cholesky") or is_shared:
                advice = 'Use solver="multigrid".'
                if key in settings.given:
                    advice = f"Remove the option -{key} {kind}."
                needed = self._factor_bytes(whole=key == "pc_type")
                needed /= domain.dimension if is_shared else 1
                capacity.check_memory(needed, available, "Factorising this problem", advice)
        return settings

    def _own_options(self) -> Options:
        """What the discretisation asks of every preset."""
        return {}

    def _factor_bytes(self, whole: bool) -> float:
        domain = self.domain
        lower, upper, _ = domain.region
        cells = domain.mesh.comm.allreduce(domain.background.cell_set.size)
        size = (np.prod(upper - lower) / cells) ** (1 / domain.dimension)
        length = self.degree * (upper - lower).max() / size
        coupled = whole and bool(self._value_shape)
        return capacity.factor_bytes(self.space.dim(), domain.dimension, length, coupled)

    def _multigrid_bytes(self) -> float:
        mesh, dimension = self.domain.mesh, self.domain.dimension
        touching = int(boundary_cells(mesh).sum()) if self.domain.has_surrogate_boundary else 0
        band = mesh.comm.allreduce(touching) / mesh.comm.allreduce(mesh.cell_set.size)
        entries = memory.row_entries(dimension, self.degree, self.domain.cell_kind == "simplex")
        entries *= self._stored_components()
        stokes = bool(self._value_shape)
        return memory.multigrid_bytes(self.space.dim(), dimension, entries, stokes, band)

    def _stored_components(self) -> float:
        """How many components of the unknown a row of the stored matrix couples."""
        return 1

    def _discretise(self, domain: SurrogateDomain, freeze: bool = False) -> Discretisation:
        k = self.degree
        shift = domain.shift(self.shift_degree)
        extend: Callable[[Any], Any] = partial(taylor, d=shift, order=k)
        extend_test = extend
        if self.extension == "paper":
            extend_test = partial(taylor, d=shift, order=self.paper_test_order)
            # On a simplex Taylor's is the whole polynomial. On a general cell there is none in x.
            if domain.cell_kind in ("aligned", "affine"):
                aligned = domain.cell_kind == "aligned"
                extend = partial(whole_polynomial, d=shift, degree=k, aligned=aligned)
        alpha = domain.cell_size.copy(deepcopy=True)
        alpha.dat.data_wo[:] = self.penalty * k * (k + 1) / domain.cell_size.dat.data_ro
        # UFL's own estimates of the quadrature degree are far higher than is needed.
        dx = domain.dx(degree=2 * k + 2 * (domain.cell_kind == "general"))
        ds = domain.ds(metadata=on_facets(k))
        return Discretisation(
            dx=dx,
            ds=ds if domain.has_surrogate_boundary else None,
            normal=ufl.FacetNormal(domain.mesh),
            shift=shift,
            alpha=alpha,
            extend=extend,
            extend_test=extend_test,
        )

    def _data(self, kind: Any, field: str, shape: tuple[int, ...], what: str) -> dict[Any, Any]:
        """This field of the conditions of this kind, on the boundaries that the fluid meets."""
        data = {}
        for key, condition in self._conditions.items():
            if isinstance(condition, kind):
                value = as_ufl(getattr(condition, field), self.domain, shape, f"{what} on {key!r}")
                if self._is_wetted(key):
                    data[key] = value
        return data

    def _names(self, kind: Any) -> list[str]:
        """The bodies with a condition of this kind."""
        conditions = self._conditions.items()
        return [key for key, item in conditions if isinstance(key, str) and isinstance(item, kind)]

    def _is_wetted(self, key: int | str) -> bool:
        """Whether an active cell lies against this boundary. Warn if none does."""
        domain = self.domain
        if isinstance(key, str):
            wetted = self._boundary.count(self._boundary.on_body(key)) > 0
        else:
            wetted = key in domain.wetted_walls
        if not wetted:
            warn(
                f"No active cell lies against boundary {key!r}, so its condition has no effect. "
                "Refine the mesh, or check the shape: fluid that should reach a wall must extend "
                "beyond it.",
                ResolutionWarning,
            )
        return wetted

    @property
    def _boundary(self) -> Boundary:
        return self.domain.boundary(self.shift_degree)


def check_domain(domain: Any) -> None:
    if not isinstance(domain, SurrogateDomain):
        raise InputError(
            f"The domain is a {type(domain).__name__}. Give SurrogateDomain(mesh, solid=shape)."
        )


def dirichlet_bc(space: Any, value: Any, marker: int) -> firedrake.DirichletBC:
    """Firedrake interpolates an expression, but refuses a bare Function of another space."""
    check_wall_value(value, marker)
    if isinstance(value, firedrake.Function):
        value = firedrake.Constant(1) * value
    return firedrake.DirichletBC(space, value, marker)


def check_wall_value(value: Any, marker: int) -> None:
    if extract_type(ufl.as_ufl(value), ufl.FacetNormal):
        raise InputError(
            f"The value on wall {marker} uses FacetNormal, which has no value at a node. "
            "Write the normal as a tuple, or in terms of x."
        )


def form_context(
    operator: Any, bcs: list[Any], prefix: str, appctx: dict[str, Any] | None = None
) -> _SNESContext:
    """The context that Firedrake's solvers hand to Firedrake's preconditioners."""
    unknown = firedrake.Function(operator.arguments()[1].function_space())
    problem = firedrake.LinearVariationalProblem(operator, 0, unknown, bcs=bcs)
    return _SNESContext(problem, "aij", "aij", appctx=appctx, options_prefix=prefix)
