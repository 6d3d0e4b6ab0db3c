"""The derivative of a force or a permeability with respect to shape. docs/method.md derives it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import firedrake
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives, extract_type

from ..bridge import assembly
from ..domain.cells import owned_exterior_nodes
from ..domain.data import as_ufl, at_feet
from ..forms.gap import cell_work
from ..forms.shape_derivative import extension_form, shape_derivative_form
from ..geometry.points import Array
from ..runtime.errors import InputError
from ..solvers import presets
from ..solvers.subspace import ComponentSolver
from .correction import InGap
from .flow import Flow, Model


class OnBoundary(NamedTuple):
    """Vectors (..., node, axis) at the vertices of Γ', and at all the nodes of its facets."""

    vertices: Array
    nodes: Array

    def dot(self, other: "OnBoundary") -> Array:
        return np.sum(
            [np.tensordot(*pair, ((-2, -1),) * 2) for pair in zip(self, other, strict=True)], axis=0
        )


class Displacements:
    """One displacement, or a list of them, of the body with this name or of all the boundary."""

    def __init__(self, model: Model, name: str | None, displacement: Any) -> None:
        self.model, self.name, domain = model, name, model.domain
        self._boundaries = domain.boundary(1), domain.boundary(model.facets.degree)
        natural, boundary = model.method.natural, model.gap.boundary
        moved = boundary.on_body(name)
        if natural and boundary.count(moved & (boundary.at_nodes(natural.share) > 0.5)):
            raise InputError(
                "The derivative needs a velocity on the boundary that moves, and not Slip or "
                "Traction. Use finite differences of corrected forces there."
            )
        self.is_single = not isinstance(displacement, list) or (
            len(displacement) == domain.dimension and all(map(np.isscalar, displacement))
        )
        given = [displacement] if self.is_single else displacement
        if not given:
            raise InputError("The list of displacements is empty. Give one or more.")
        self.count = len(given)
        rows = [self._evaluated(as_ufl(item, domain, None, "displacement")) for item in given]
        self._values = OnBoundary(*map(np.array, zip(*rows, strict=True)))

    def derivative(self, first: Flow, second: Flow, velocities: Mapping[Any, Any]) -> Array:
        """That of W, for each displacement. `velocities` are the first flow's, by name."""
        model, facets = self.model, self.model.facets
        one, two = (InGap(flow, facets.in_gap(model.viscosity)) for flow in (first, second))
        states = [(flow.velocity, flow.pressure, flow.load.force) for flow in (first, second)]
        physics = model.viscosity, model.gradient, model.domain.dx(degree=2 * model.degree + 1)
        in_cells = assembly.assemble(shape_derivative_form, *states, self._test, *physics)
        terms = _in_gap(first, second, one, two) + _in_gap(second, first, two, one)
        total = self._values.dot(self._weights(in_cells, terms))
        if (changes := self._changes_of(velocities)) is not None:
            in_cells = assembly.assemble(cell_work, *states[1][:2], self._test, *physics)
            total += changes.dot(
                self._weights(in_cells, facets.gradient_transposed(-two.stress, 2))
            )
        return facets.comm.allreduce(total)

    def _evaluated(self, displacement: Any) -> OnBoundary:
        """A scalar is a displacement along the normal, out of the solid."""
        dimension = self.model.domain.dimension
        if displacement.ufl_shape not in ((), (dimension,)):
            raise InputError(
                f"The displacement has shape {displacement.ufl_shape}. Give a vector of "
                f"{dimension} components, or a scalar for one along the normal."
            )
        found = []
        for boundary in self._boundaries:
            values, mine = np.zeros(boundary.points.shape), boundary.on_body(self.name)
            given = at_feet(displacement, boundary, self.name)
            values[mine] = given if given.ndim > 1 else -given[:, None] * boundary.normals[mine]
            if boundary.count(~np.isfinite(values)):
                raise InputError(
                    "The displacement is NaN or infinite on the boundary. Give a finite one."
                )
            found.append(values)
        return OnBoundary(*found)

    def _changes_of(self, velocities: Mapping[Any, Any]) -> OnBoundary | None:
        """∇g V: the boundary takes the velocity that is given at its new place."""
        changes, varies = OnBoundary(*map(np.zeros_like, self._values)), False
        for name, g in velocities.items():
            if not isinstance(name, str) or not ufl.domain.extract_domains(g):
                continue
            if not self._boundaries[0].count(
                self._boundaries[0].on_body(name) & self._boundaries[0].on_body(self.name)
            ):
                continue
            if extract_type(g, ufl.FacetNormal):
                raise InputError(
                    f"The velocity on {name!r} uses FacetNormal, which changes with the shape. "
                    "Write it in terms of x."
                )
            varies = True
            for boundary, values, change in zip(
                self._boundaries, self._values, changes, strict=True
            ):
                mine = boundary.on_body(name)
                for axis in range(len(g)):
                    slope = at_feet(expand_derivatives(g.dx(axis)), boundary, name)
                    change[:, mine] += slope * values[:, mine, axis, None]
        return changes if varies else None

    def _weights(self, in_cells: Any, terms: Array) -> OnBoundary:
        """A functional of V in the fluid, as one of V on Γ.

        In the gap, V is linear in t. In the cells it is harmonic, since the flow's errors largely
        cancel against a smooth V.
        """
        facets, (vertices, nodes) = self.model.facets, self._boundaries
        start, end = (facets.series_transposed([term]) for term in (terms[0] - terms[1], terms[1]))
        load = in_cells.dat.data_ro + facets.cells.values_transposed(
            start, self._test.function_space()
        )
        on_nodes = facets.cells.values_transposed(end, nodes.shift.function_space())
        return OnBoundary(self._extension.transposed(load)[vertices.nodes], on_nodes[nodes.nodes])

    @property
    def _test(self) -> Any:
        return firedrake.TestFunction(self._boundaries[0].shift.function_space())

    @cached_property
    def _extension(self) -> "_Extension":
        return _Extension(self._boundaries[0].scalars, self.model.domain.dx(degree=2))


class _Extension:
    """The harmonic extension of values on the boundary of the active cells."""

    def __init__(self, space: Any, dx: Any) -> None:
        u, v = firedrake.TrialFunction(space), firedrake.TestFunction(space)
        self._matrix, self._fixed = (
            assembly.matrix(extension_form, u, v, dx),
            owned_exterior_nodes(space),
        )
        inner, (first, _) = self._matrix.copy(), self._matrix.getOwnershipRange()
        scale = self._matrix.getDiagonal().norm(PETSc.NormType.N1) / space.dim()
        inner.zeroRowsColumns((first + self._fixed).astype(PETSc.IntType), scale)
        self._solve = ComponentSolver(inner, 1, "sbm_extension_", presets.EXTENSION)

    def transposed(self, load: Array) -> Array:
        result, (x, product) = load.copy(), self._matrix.createVecs()
        for column in result.T:
            inside = column.copy()
            inside[self._fixed] = 0
            x.array_w[:] = self._solve(inside)
            self._matrix.mult(x, product)
            column -= product.array_r
        return result


def _in_gap(first: Flow, second: Flow, one: InGap, two: InGap) -> Array:
    """Half of `shape_derivative_form` there, and ∫Γ (V·n) f·z, as weights on V's two terms."""
    model, facets = first.model, first.model.facets
    work = np.einsum("...ij,...ij->...", one.viscous, two.gradient) / 2
    isotropic = one.pressure * np.einsum("...ii->...", two.gradient) - work
    tensor = two.gradient.swapaxes(3, 4) @ one.stress
    terms = facets.gradient_transposed(
        tensor + isotropic[..., None, None] * np.eye(tensor.shape[-1]), 2
    )
    if one.force is not None:
        carried = np.einsum("tfqi,tfqij,tfq->tfqj", one.force, two.gradient, facets.volumes)
        power = facets.at_depth(first.load.force, 1) * facets.at_points(second.fill.end)
        terms -= facets.polynomial_transposed(carried, 2)
        terms += facets.at_points_transposed(power.sum(axis=2, keepdims=True) * facets.areas)
    if ufl.domain.extract_domains(model.viscosity):
        slopes = facets.in_gap(ufl.grad(model.viscosity) / model.viscosity)
        terms -= facets.polynomial_transposed(slopes * (work * facets.volumes)[..., None], 2)
    return terms
