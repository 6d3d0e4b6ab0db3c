"""The terms of `forms.weighted` on the cells, as matrices and as products that store none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc
from ..grid.box import batches
from ..grid.cells import ALPHA, Cells
from ..grid.ghosts import Ghosts
from . import kernels


class _Part(NamedTuple):
    """A run of cells."""

    nodes: Array
    weights: Array  # θ τ
    resolved: Array | None  # β
    facets: kernels.FacetArrays  # with β d


class Operators:
    """Vectors are arrays over the owned nodes, and know nothing of held values."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.element, self.owned = cells, cells.element, cells.owned
        dimension, owned = cells.grid.dimension, cells.owned
        self._axes, self._corners = (0,) * dimension, (0,) * 2**dimension
        self._points = self._corners[::2]
        self._ghosts = Ghosts(cells.comm, owned, cells.numbers[owned:])
        own, tangents, values, slopes, weights = self._tables = self.element.face_tables
        self._transposed = own, tangents, values, slopes.mT.copy(), weights
        self._lanes = (0,) * (dimension + dimension % 2)
        self._by_axis = np.zeros((2**dimension, 2**dimension, len(self._lanes)))
        self._by_axis[..., :dimension] = np.moveaxis(self.element.coupling, 0, -1)
        self.stabilisation_weights = cells.theta * cells.tau
        # Only the last layer of cells has ghosts. It gets short vectors of its own.
        last = int(np.searchsorted(cells.nodes[:, -1] >= owned, True))
        self._start = int(cells.nodes[last:].min(initial=owned))
        self._inner = self._part(cells.nodes[:last], slice(0, last))
        outer = cells.nodes[last:] - np.uint32(self._start)
        self._outer = self._part(outer, slice(last, len(cells)))

    def add_gradient(self, p: Array, out: Array) -> None:
        """Add ∫ ∇p·v, with the gap."""

        def add(part: _Part, p: Array, out: Array) -> None:
            sizes = self._axes, self._lanes, self._corners
            kernels.gradient(part.nodes, part.resolved, p, out, self._by_axis, *sizes)
            self._add_gap_gradient(part, p, out, np.zeros(len(self._axes)))

        self._product(add, p, out)

    def add_divergence(self, u: Array, out: Array) -> None:
        """Add ∫ u·∇q, with the gap."""

        def add(part: _Part, u: Array, out: Array) -> None:
            sizes = self._axes, self._corners
            kernels.divergence(part.nodes, part.resolved, u, out, self.element.coupling, *sizes)
            sizes = self._axes, self._points
            kernels.gap_divergence(part.nodes, part.facets, u, out, self._tables, *sizes)

        self._product(add, u, out)

    def add_stabilisation(self, p: Array, out: Array) -> None:
        """Add −∫ θ τ ∇p·∇q"""

        def add(part: _Part, p: Array, out: Array) -> None:
            kernels.scalar(part.nodes, part.weights, p, out, -self.element.stiffness, self._corners)

        self._product(add, p, out)

    def add_laplacian(self, weights: Array, p: Array, out: Array) -> None:
        """Add ∫ weight ∇p·∇q"""
        local, p = np.zeros(len(self.cells.vertices)), kernels.read_only(self.with_ghosts(p))
        kernels.scalar(self.cells.nodes, weights, p, local, self.element.stiffness, self._corners)
        out += self.summed(local)

    def add_force(self, force: Array, out: Array) -> None:
        """Add ∫ f·v, with the gap, for a uniform force."""
        self._product(
            lambda part, p, out: self._add_gap_gradient(part, p, out, -force),
            np.zeros(self.owned),
            out,
        )
        mass = self.vector(self.cells.resolved, self.element.mass)
        for component, strength in zip(out.T, force, strict=True):
            component += strength * mass

    def vector(self, weights: Array, of_one_cell: Array) -> Array:
        """The sum over the cells of a weight times one vector."""
        local = np.zeros(len(self.cells.vertices))
        kernels.spread(self.cells.nodes, weights, np.ascontiguousarray(of_one_cell), local)
        return self.summed(local)

    def summed(self, local: Array) -> Array:
        """Values at all of this rank's nodes, with those of the ghosts added to their owners'."""
        self._ghosts.add(local[self.owned :], local[: self.owned])
        return local[: self.owned]

    def with_ghosts(self, values: Array) -> Array:
        return np.concatenate([values, self._ghosts.read(values)])

    def in_cells(self, of_one_cell: Array, values: Array) -> Array:
        """For each cell, the product of one vector with the values at its nodes, per volume."""
        vector = of_one_cell / self.element.volume
        return kernels.collect(self.cells.nodes, vector, self.with_ghosts(values))

    def subgrid_dissipation(self, u: Array, p: Array, force: Array) -> float:
        """∫ θ τ |f − ∇p − u/K|² for a uniform force, from the centres of the cells."""
        total, porous = 0.0, self.cells.brinkman
        for f, slopes, along in zip(force, self.element.slopes, u.T, strict=True):
            drive = f - self.in_cells(slopes, p)
            if porous:
                drive -= porous.drag / porous.resolved * self.in_cells(self.element.mass, along)
            total += self.stabilisation_weights @ drive**2
        return self.cells.comm.allreduce(total) * self.element.volume

    def gap_fluxes(self, u: Array) -> Array:
        """(axis, cell): the flow in the gap beside each cell, per volume of the cell."""
        cells, u = self.cells, self.with_ghosts(u)
        own, _, values, _, weights = self._tables
        fluxes = np.zeros((len(self._axes), len(cells)), dtype=np.float32)
        for batch in batches(len(cells)):
            owners, faces, d = cells.facets.of(batch)
            at_points = values @ u.take(cells.nodes[batch][owners[:, None], own[faces]], axis=0)
            across = np.arange(len(faces)), slice(None), faces // 2
            flux = np.einsum("fp,fpi->if", d[across], at_points)
            flux -= np.einsum("fp,fpi->if", at_points[across], d)
            for total, part in zip(fluxes, flux * weights[faces], strict=True):
                total[batch] = np.bincount(owners, part, len(total[batch]))
        return fluxes / np.float32(self.element.volume)

    def viscous_blocks(self, batch: slice) -> Array:
        """Each cell's part of the viscous matrix, which is the same for all components."""
        element, volume = self.element, self.element.volume
        blocks, porous = (
            self.cells.theta[batch, None, None] * element.stiffness,
            self.cells.brinkman,
        )
        if porous:
            blocks *= porous.viscosity[batch, None, None]
            blocks += porous.drag[batch, None, None] * np.diag(element.mass)
        kernels.add_no_slip(
            blocks,
            self.cells.facets.of(batch),
            element.on_faces.mT.copy(),
            element.slopes / volume,
            ALPHA / element.spacing,
            porous.resolved[batch] if porous else None,
            volume / element.spacing / len(self._points),
            self._axes,
            self._corners,
        )
        return blocks

    def stokes_blocks(self, batch: slice) -> Array:
        """Each cell's part of the whole matrix: each component of u in turn, and then p."""
        viscous, dimension, corners = (
            self.viscous_blocks(batch),
            len(self._axes),
            len(self._corners),
        )
        blocks = np.zeros((len(viscous), dimension + 1, corners, dimension + 1, corners))
        # With nodes of its own for each cell, a product gives one column of all cells.
        nodes = np.arange(len(viscous) * corners, dtype=np.uint32).reshape(-1, corners)
        part = self._part(nodes, batch)
        resolved = 1 if part.resolved is None else part.resolved[:, None, None]
        for corner, p in enumerate(np.tile(np.eye(corners), len(nodes))):
            gap = np.zeros((nodes.size, dimension))
            self._add_gap_gradient(part, kernels.read_only(p), gap, np.zeros(dimension))
            column = gap.reshape(-1, corners, dimension).transpose(0, 2, 1)
            column = column + resolved * self.element.coupling[..., corner]
            blocks[:, :-1, :, -1, corner] = blocks[:, -1, corner, :-1] = column
        for axis in range(dimension):
            blocks[:, axis, :, axis] = viscous
        blocks[:, -1, :, -1] = -part.weights[:, None, None] * self.element.stiffness
        return blocks

    @PETSc.Log.EventDecorator("SBMPoreAssembly")
    def matrix(
        self, blocks: Callable[[slice], Array], numbers: Array | None = None, width: int = 0
    ) -> PETSc.Mat:
        """Assemble the cells' parts. `numbers` has a row for each field, of each node's unknown.

        A node has at most `width` neighbours, itself included, unless it is by a crack.
        """
        cells, grid = self.cells, self.cells.grid
        numbers = cells.numbers[None] if numbers is None else numbers
        fields, width = len(numbers), width or 3**grid.dimension
        size, first = fields * self.owned, fields * cells.first
        local, remote = np.zeros((2, size), dtype=PETSc.IntType)
        rows = numbers[:, : self.owned] - first
        local[rows], remote[rows] = (fields * widths for widths in self._widths(width))
        matrix = PETSc.Mat().createAIJ([(size, None)] * 2, nnz=(local, remote), comm=cells.comm)
        # A rank with no rows would differ in this, and the others would wait for it.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        for batch in batches(len(cells), 2**12):
            rows = np.hstack([field[cells.nodes[batch]] for field in numbers])
            values = blocks(batch).reshape(len(rows), -1)
            matrix.setValuesRCV(rows, rows, values, addv=PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        return matrix

    def block_matrix(self) -> PETSc.Mat:
        """An empty one, with a block for the velocity and the pressure of each two nodes."""
        size, cells = len(self._axes) + 1, self.cells
        widths = self._widths(3**cells.grid.dimension)
        sizes = [(size * self.owned, None)] * 2
        matrix = PETSc.Mat().createBAIJ(sizes, size, nnz=widths, comm=cells.comm)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        return matrix

    def edge_laplacian(self, weights: Array) -> PETSc.Mat:
        """∫ weight ∇p·∇q by the trapezium rule, which couples nodes only along edges."""
        stiffness = self.element.edge_stiffness
        # Two groups of cells may meet along an edge, and give a node two neighbours there.
        width = 2 * len(self._axes) + 2
        return self.matrix(lambda batch: weights[batch, None, None] * stiffness, width=width)

    def _part(self, nodes: Array, batch: slice) -> _Part:
        (owners, faces, shifts), resolved = self.cells.facets.of(batch), None
        if self.cells.brinkman:
            resolved = self.cells.brinkman.resolved[batch]
            shifts = shifts * resolved[owners, None, None]
        return _Part(nodes, self.stabilisation_weights[batch], resolved, (owners, faces, shifts))

    def _widths(self, width: int) -> tuple[Array, Array]:
        """For each owned node, the most neighbours that it has on this rank, and on others."""
        cells, grid = self.cells, self.cells.grid
        layer = cells.vertices[: self.owned, grid.axis]
        at_cut = (layer == grid.layers.start) | (layer == grid.layers.stop - 1)
        widths = np.full(self.owned, width, dtype=PETSc.IntType)
        widths[np.broadcast_to(cells.by_crack, self.owned)] *= 3
        return np.minimum(widths, self.owned), at_cut * np.minimum(widths, cells.total - self.owned)

    def _add_gap_gradient(self, part: _Part, p: Array, out: Array, force: Array) -> None:
        sizes = self._axes, self._points
        kernels.gap_gradient(part.nodes, part.facets, p, out, force, self._transposed, *sizes)

    def _product(self, add: Callable[[_Part, Array, Array], None], x: Array, out: Array) -> None:
        add(self._inner, kernels.read_only(x), out)
        start, count = self._start, self.owned - self._start
        near = np.concatenate([x[start:], self._ghosts.read(x)])
        result = np.zeros((len(near), *out.shape[1:]))
        add(self._outer, kernels.read_only(near), result)
        out[start:] += result[:count]
        self._ghosts.add(result[count:], out)
