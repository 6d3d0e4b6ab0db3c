"""The derivative of a force, a torque or a permeability with respect to shape.

docs/method.md derives it.
"""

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
from ..forms.terms import work_of
from ..geometry.points import Array, rigid_velocities
from ..runtime.errors import InputError, warn
from ..solvers import presets
from ..solvers.subspace import ComponentSolver
from .correction import InGap
from .flow import Flow, Model
from .forces import Body, velocity_and_spin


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

    def derivative(self, first: Flow, second: Flow) -> Array:
        """That of W, for each displacement, if the boundary carries its velocities along."""
        model, facets = self.model, self.model.facets
        one, two = (InGap(flow, facets.in_gap(model.viscosity)) for flow in (first, second))
        states = [(flow.velocity, flow.pressure, flow.load.force) for flow in (first, second)]
        in_cells = assembly.assemble(shape_derivative_form, *states, self._test, *self._physics)
        terms = _in_gap(first, second, one, two) + _in_gap(second, first, two, one)
        return facets.comm.allreduce(self._values.dot(self._weights(in_cells.dat.data_ro, terms)))

    def of_load(
        self,
        flow: Flow,
        duals: Mapping[int, Flow | None],
        pivot: Array,
        velocities: Mapping[Any, Any],
    ) -> Array:
        """The derivatives (displacement, motion) of the force or the torque.

        `duals` are the flows of the body's unit motions, or None where it cannot move so.
        `velocities` are those that were given to the bodies, by name.
        """
        dimension, changes = len(pivot), self._changes_of(velocities)
        self._check_can_move([motion for motion in duals if duals[motion] is None], len(duals))
        rows = np.full((self.count, len(duals)), np.nan)
        for row, (motion, dual) in zip(rows.T, duals.items(), strict=True):
            if dual is None:
                continue
            row[:] = self.derivative(flow, dual)
            if changes is not None:
                row += self._work(dual, changes)
            if motion >= dimension:
                _, spin = velocity_and_spin(motion, dimension)
                row += self._work(flow, OnBoundary(*(values @ spin.T for values in self._values)))
                row += self._of_transposed_part(spin, velocities)
        return rows

    def of_lever(self, body: Body, force: Array) -> Array:
        """δc × F (displacement, axis), which the torque loses as the centroid c moves."""
        if body.volume is None:
            raise InputError(
                f"{body.name!r} is cut open, so it has no centroid. Give the point `about`."
            )
        arms = np.moveaxis(body.points - body.pivot(None), 2, 0)
        shifts = -np.transpose([self._swept(arm) for arm in arms]) / body.volume
        return force @ rigid_velocities(shifts)[..., len(force) :]

    def _check_can_move(self, stuck: list[int], count: int) -> None:
        if not stuck:
            return
        dimension = self.model.domain.dimension
        if stuck[0] < dimension:
            how, what = "move along " + ", ".join("xyz"[axis] for axis in stuck), "force"
        else:
            axes = "xyz" if dimension == 3 else "z"
            how, what = "turn about " + ", ".join(axes[i - dimension] for i in stuck), "torque"
        why = f"{self.name!r} touches a wall or misses the mesh, so it cannot {how}"
        if len(stuck) == count:
            raise InputError(f"{why}, as the derivative needs. Use finite differences.")
        warn(f"{why}. The derivative of the {what} is NaN along that.")

    def _work(self, flow: Flow, changes: OnBoundary) -> Array:
        """What W gains as the other flow's velocity on Γ changes: this flow's work on that."""
        facets = self.model.facets
        gap = InGap(flow, facets.in_gap(self.model.viscosity))
        fields = flow.velocity, flow.pressure, self._test
        in_cells = assembly.assemble(cell_work, *fields, *self._physics).dat.data_ro
        terms = facets.gradient_transposed(-gap.stress, 2)
        if gap.force is not None:
            work = assembly.assemble(work_of, flow.load.force, self._test, self._physics[-1])
            in_cells = in_cells + work.dat.data_ro
            terms += facets.polynomial_transposed(gap.force * facets.volumes[..., None], 2)
        return facets.comm.allreduce(changes.dot(self._weights(in_cells, terms)))

    def _of_transposed_part(self, spin: Array, velocities: Mapping[Any, Any]) -> Array:
        """The regular gradient's torque has −∫Γ (μ spin g)·n besides W."""
        model, nodes = self.model, self._boundaries[1]
        sources = np.zeros(len(nodes.nodes))
        for name, g in velocities.items() if model.gradient == "regular" else ():
            field = model.viscosity * ufl.dot(firedrake.Constant(spin), g)
            if isinstance(name, str) and ufl.domain.extract_domains(field):
                on_body = nodes.on_body(name)
                if nodes.count(on_body & nodes.on_body(self.name)):
                    sources[on_body] = at_feet(expand_derivatives(ufl.div(field)), nodes, name)
        return -self._swept(model.facets.at_points(model.facets.nodal(nodes.field(sources))))

    def _swept(self, density: Array) -> Array:
        """∫Γ φ V·n, for φ at the points of Γ: the integral over what the fluid gains."""
        facets = self.model.facets
        weights = self._on_nodes(facets.at_points_transposed(density[..., None] * facets.areas))
        return facets.comm.allreduce(np.tensordot(self._values.nodes, weights))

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
            values, on_body = np.zeros(boundary.points.shape), boundary.on_body(self.name)
            given = at_feet(displacement, boundary, self.name)
            values[on_body] = (
                given if given.ndim > 1 else -given[:, None] * boundary.normals[on_body]
            )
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
                on_body = boundary.on_body(name)
                for axis in range(len(g)):
                    slope = at_feet(expand_derivatives(g.dx(axis)), boundary, name)
                    change[:, on_body] += slope * values[:, on_body, axis, None]
        return changes if varies else None

    def _weights(self, in_cells: Array, terms: Array) -> OnBoundary:
        """A functional of V in the fluid, as one of V on Γ.

        In the gap, V is linear in t. In the cells it is harmonic, since the flow's errors largely
        cancel against a smooth V.
        """
        facets, vertices = self.model.facets, self._boundaries[0]
        start = facets.series_transposed([terms[0] - terms[1]])
        load = in_cells + facets.cells.values_transposed(start, self._test.function_space())
        on_vertices = self._extension.transposed(load)[vertices.nodes]
        return OnBoundary(on_vertices, self._on_nodes(terms[1]))

    def _on_nodes(self, weights: Array) -> Array:
        """From each facet's nodes to those that this rank owns."""
        facets, nodes = self.model.facets, self._boundaries[1]
        in_cells = facets.series_transposed([weights])
        return facets.cells.values_transposed(in_cells, nodes.shift.function_space())[nodes.nodes]

    @property
    def _physics(self) -> tuple[Any, ...]:
        model = self.model
        return model.viscosity, model.gradient, model.domain.dx(degree=2 * model.degree + 1)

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
