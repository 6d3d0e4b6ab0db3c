"""The loop over the cells for `boxes`, as a PyOP2 kernel."""

from typing import Any

import numpy as np
from pyop2 import op2

from ..geometry.points import Array

#: With the N × N mass and stiffness matrices M and K of a line, a box's matrix is
#: w₀ K⊗M⊗M + w₁ M⊗K⊗M + w₂ M⊗M⊗K. The components of a node share one vector register.
_CODE = """
typedef double node __attribute__((vector_size(32)));
enum { NODES = N * N * N };

static inline __attribute__((always_inline)) void
add_along(int stride, double weight, const double *line, const node *x, node *restrict y) {
  _Pragma("GCC unroll 64") for (int n = 0; n < NODES; n++) {
    int i = n / stride % N;
    for (int j = 0; j < N; j++) y[n] += weight * line[N * i + j] * x[n + (j - i) * stride];
  }
}

static void box_product(double *restrict y, const double *x, const double *w, const double *M) {
  const double *K = M + N * N;
  node u[NODES], m[NODES] = {0}, k[NODES] = {0}, mm[NODES] = {0}, mk[NODES] = {0}, sum[NODES] = {0};
  for (int n = 0; n < NODES; n++) u[n] = (node){x[3 * n], x[3 * n + 1], x[3 * n + 2]};
  add_along(1, 1, M, u, m);
  add_along(1, w[2], K, u, k);
  add_along(N, 1, M, m, mm);
  add_along(N, 1, M, k, mk);
  add_along(N, w[1], K, m, mk);
  add_along(N * N, 1, M, mk, sum);
  add_along(N * N, w[0], K, mm, sum);
  for (int n = 0; n < NODES; n++)
    for (int c = 0; c < 3; c++) y[3 * n + c] += sum[n][c];
}
"""


def cell_loop(space: Any, weights: Array, x: op2.Dat, y: op2.Dat) -> op2.Parloop:
    """It adds to y the product of x with the boxes' matrices, for the `weights` (cell, axis)."""
    cells, nodes = space.mesh().cell_set, space.cell_node_map()
    lines = _line_matrices(space.finat_element.product.factors[0].fiat_equivalent)
    kernel = op2.Kernel(f"enum {{ N = {lines.shape[1]} }};{_CODE}", "box_product")
    by_cell = op2.Dat(cells**3, dtype=float)
    by_cell.data_wo[:] = weights
    shared = op2.Global(lines.size, lines.ravel(), comm=space.comm)
    arguments = y(op2.INC, nodes), x(op2.READ, nodes), by_cell(op2.READ), shared(op2.READ)
    return op2.LegacyParloop(kernel, cells, *arguments)


def _line_matrices(element: Any) -> Array:
    """M and K, for an element on the unit interval."""
    points, weights = np.polynomial.legendre.leggauss(element.degree() + 1)
    basis = element.tabulate(1, (points[:, None] + 1) / 2)
    return np.array([basis[order,] * weights / 2 @ basis[order,].T for order in (0, 1)])
