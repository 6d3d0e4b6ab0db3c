"""Darcy flow in a tight porous phase, whose cells have one pressure each and no velocity."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...geometry.points import Array
from ...runtime.petsc import PETSc, clear_product
from ..grid.box import beside
from ..grid.cells import Cells

#: The resistance that a cell of fluid puts up to what enters through its no-slip wall, times its
#: size. A link to that wall is so much weaker.
ENTRY = 2.0


class _Run(NamedTuple):
    """Links along one axis. Each joins a weighted sum of pressures."""

    axis: int
    columns: Array  # (link, term)
    weights: Array  # the same shape, or one row for all
    conductances: Array
    length: float


class Links:
    """Each tight cell is linked to its like, to the walls of `cells`, and to the ends of an axis.

    On each rank, the `count` pressures of these cells follow those of the nodes. For this rank's
    slab, `permeabilities` is K in the tight cells, infinite in `cells`, and zero elsewhere.
    """

    def __init__(self, cells: Cells, permeabilities: Array, axis: int, sides: str) -> None:
        self._cells, grid = cells, cells.grid
        #: Which cells of the slab are tight.
        self.tight = tight = np.isfinite(permeabilities) & (permeabilities > 0)
        self.count = int(np.count_nonzero(tight))
        self._size = cells.owned + self.count
        first = cells.comm.exscan(self._size) or 0
        numbers = np.full(tight.shape, -1, dtype=PETSc.IntType)
        numbers.transpose(grid.order)[tight.transpose(grid.order)] = np.arange(
            first + cells.owned, first + self._size
        )
        numbers, around = grid.padded(numbers, -1), grid.padded(permeabilities, np.nan)
        runs = [*self._among(numbers, around, axis, sides), *self._to_walls(numbers, around)]

        # The rows are scaled by the roots of the conductances, so the matrix is rowsᵀ rows.
        roots = [np.sqrt(run.conductances, dtype=float) for run in runs]
        values = [(root[:, None] * r.weights).ravel() for root, r in zip(roots, runs, strict=True)]
        counts = [len(root) for root in roots]
        starts = np.append(0, np.repeat([run.columns.shape[1] for run in runs], counts).cumsum())
        columns = np.concatenate([run.columns.ravel() for run in runs])
        self._rows = self._matrix(starts, columns, np.concatenate(values))
        self._axes = np.repeat(np.array([run.axis for run in runs], np.uint8), counts)
        self._lengths = np.concatenate(roots) * np.repeat([run.length for run in runs], counts)
        self._pressure, self._drops = self._rows.createVecs()

    def add_flow(self, p: Array, out: Array) -> None:
        """Add −∫ K ∇p·∇q"""
        self._pressure.array_w[:] = p
        self._rows.mult(self._pressure, self._drops)
        self._rows.multTranspose(self._drops, self._pressure)
        out -= self._pressure.array_r

    def add_force(self, axis: int, out: Array) -> None:
        """Add −∫ K f·∇q, for a unit force along the axis."""
        self._drops.array_w[:] = self._lengths * (self._axes == axis)
        self._rows.multTranspose(self._drops, self._pressure)
        out -= self._pressure.array_r

    def power(self, axis: int) -> float:
        """∫ K |f|², for that force."""
        return self._cells.comm.allreduce((self._lengths[self._axes == axis] ** 2).sum())

    def laplacian(self) -> PETSc.Mat:
        """∫ K ∇p·∇q"""
        result = self._rows.transposeMatMult(self._rows)
        clear_product(result)
        return result

    def velocities(self, p: Array, axis: int) -> Array:
        """(component, tight cell): the mean velocity, with that force."""
        self._pressure.array_w[:] = p
        self._rows.mult(self._pressure, self._drops)
        flows = self._lengths * (self._axes == axis) - self._drops.array_r
        starts, columns, values = self._rows.getValuesCSR()
        adjacent, element = self._matrix(starts, columns, np.abs(values)), self._cells.element
        result = np.empty((len(element.spacing), self.count))
        for i, size in enumerate(element.spacing):
            self._drops.array_w[:] = flows * (self._axes == i) * size / 2 / element.volume
            adjacent.multTranspose(self._drops, self._pressure)
            result[i] = self._pressure.array_r[self._cells.owned :]
        adjacent.destroy()
        return result

    def destroy(self) -> None:
        for part in (self._rows, self._pressure, self._drops):
            part.destroy()

    def _matrix(self, starts: Array, columns: Array, values: Array) -> PETSc.Mat:
        return _from_rows(starts, columns, values, self._size, self._cells.comm)

    def _among(self, numbers: Array, around: Array, along: int, sides: str) -> Iterator[_Run]:
        """Between tight cells, and from them to the two ends, where the pressure is zero."""
        grid, element, tight = self._cells.grid, self._cells.element, self.tight
        permeabilities, own = beside(around)[tight].astype(float), beside(numbers)[tight]
        # A wall takes Brinkman's boundary layer, √K thick, off the width of a cell.
        widths = np.empty((grid.dimension, self.count))
        for axis, size in enumerate(element.spacing):
            pair = np.array([beside(around, axis, step)[tight] for step in (-1, 1)])
            walls = (pair == 0) | np.isnan(pair) & (sides == "wall" and axis != along)
            widths[axis] = np.maximum(size - walls.sum(axis=0) * permeabilities**0.5, size / 10)
        for axis, size in enumerate(element.spacing):
            halves = np.zeros(tight.shape)
            halves[tight] = size / 2 / (permeabilities * widths.prod(axis=0) / widths[axis])
            upper = beside(numbers, axis, 1)[tight]
            resistances = (halves + beside(grid.padded(halves, 0), axis, 1))[tight]
            pairs = (upper >= 0) & (upper != own)
            columns = np.column_stack([own, upper])[pairs]
            yield _Run(axis, columns, np.array([-1, 1]), 1 / resistances[pairs], size)
            # In a periodic sample that is one cell long, a cell is linked to itself.
            alone = upper == own
            yield _Run(axis, own[alone, None], np.zeros(1), 1 / resistances[alone], size)
            for step in (-1, 1) if axis == along else ():
                ends = np.isnan(beside(around, axis, step)[tight])
                yield _Run(
                    axis, own[ends, None], np.array([-step]), 1 / halves[tight][ends], size / 2
                )

    def _to_walls(self, numbers: Array, around: Array) -> Iterator[_Run]:
        """From the mean pressure of a surrogate facet, over the distance to the true surface."""
        cells, grid = self._cells, self._cells.grid
        element, facets = cells.element, cells.facets
        renumbered = _renumbered(cells.numbers, cells.owned, 0, self.count, cells.comm)
        for face, corners in enumerate(element.face_corners):
            axis, step = face // 2, 2 * (face % 2) - 1
            on_face = np.flatnonzero(facets.faces == face)
            index = cells.vertices[cells.nodes[facets.cells[on_face], 0]]
            index[:, grid.axis] -= grid.layers.start
            other = beside(numbers, axis, step)[tuple(index.T)]
            wet, index = on_face[other >= 0], index[other >= 0]
            k = beside(around, axis, step)[tuple(index.T)].astype(float)
            size, slope = element.spacing[axis], np.abs(facets.normals[wet, axis])
            # The shift holds the slip length too.
            gap = step * facets.shifts[wet, :, axis].mean(axis=1) - slope * k**0.5
            distance = size / 2 - gap / np.maximum(slope**2, 0.1) - ENTRY * k / size
            nodes = renumbered[cells.nodes[facets.cells[wet, None], corners]]
            columns = np.column_stack([nodes, other[other >= 0]])
            weights = step * np.append(np.full(len(corners), -1 / len(corners)), 1)
            conductances = k * element.volume / size / distance.clip(size / 10, size)
            yield _Run(axis, columns, weights, conductances, size / 2)


def widened(matrix: PETSc.Mat, before: int, after: int) -> PETSc.Mat:
    """With so many empty rows and columns around those of each rank. It destroys `matrix`."""
    comm, size = matrix.comm.tompi4py(), matrix.getLocalSize()[0]
    starts, columns, values = matrix.getValuesCSR()
    matrix.destroy()
    columns = _renumbered(columns, size, before, after, comm)
    starts = np.pad(starts, (before, after), "edge")
    return _from_rows(starts, columns, values, before + size + after, comm)


def _renumbered(numbers: Array, owned: int, before: int, after: int, comm: Any) -> Array:
    sizes, befores, afters = np.transpose(comm.allgather((owned, before, after)))
    offsets = (np.cumsum(befores + afters) - afters).astype(PETSc.IntType)
    return numbers + offsets[np.cumsum(sizes).searchsorted(numbers, "right")]


def _from_rows(starts: Array, columns: Array, values: Array, width: int, comm: Any) -> PETSc.Mat:
    """`width` is this rank's share of the columns."""
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values
    return PETSc.Mat().createAIJ(((len(starts) - 1, None), (width, None)), csr=csr, comm=comm)
