"""The free constant of the pressure in each sealed piece of fluid."""

import numpy as np
from firedrake.petsc import PETSc

from ..domain.components import sum_by_piece
from ..geometry.points import Array


class PressureLevels:
    """The operator −weight · Σ m mᵀ / (m·e), summed over the enclosures.

    On an enclosure, e is the constant pressure and m = Me. The constant is a null vector of the
    SBM system, but not of its transpose, so the load is only nearly compatible. With this operator
    as the pressure block the system is regular, and the small excess of mass is spread evenly.
    Pinning one pressure value would put it all in one spot.
    """

    def __init__(
        self, schur: PETSc.Mat, constant: Array, enclosures: Array, weight: float, width: int
    ) -> None:
        """It acts on `width` interleaved pressures. `schur` is −M, or −M − C, since Ce = 0."""
        self._comm, self._weight = schur.comm.tompi4py(), weight
        self.count = width * (max(self._comm.allgather(int(enclosures.max(initial=-1)))) + 1)
        ones, product = schur.createVecs()
        ones.array_w[:] = constant
        schur.mult(ones, product)
        labels = (width * enclosures[:, None] + np.arange(width)).ravel()
        self._rows = np.flatnonzero(labels >= 0)
        self._labels, unknowns = labels[self._rows], self._rows // width
        self._e, self._m = constant[unknowns], -product.array_r[unknowns]
        self._volumes = self._sums(self._m * self._e)

    def add_product(self, pressure: Array, total: Array) -> None:
        total[self._rows] -= self._weight * self._m * self._means(pressure)

    def remove_means(self, pressure: Array) -> None:
        pressure[self._rows] -= self._e * self._means(pressure)

    def remove_sources(self, load: Array) -> None:
        """The transpose of `remove_means`."""
        totals = self._sums(self._e * load[self._rows]) / self._volumes
        load[self._rows] -= self._m * totals[self._labels]

    def _means(self, pressure: Array) -> Array:
        return (self._sums(self._m * pressure[self._rows]) / self._volumes)[self._labels]

    def _sums(self, values: Array) -> Array:
        return sum_by_piece(self._comm, self._labels, self.count, values)
