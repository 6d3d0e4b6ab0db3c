"""The loop over the cells for `boxes`, as a PyOP2 kernel."""

from typing import Any

import numpy as np
from pyop2 import op2

from ..geometry.points import Array

#: With the N × N mass and stiffness matrices M and K of a line, a box's matrix is
#: w₀ K⊗M⊗M + w₁ M⊗K⊗M + w₂ M⊗M⊗K. The components of a node share one vector register.
#: It works on one line of nodes at a time, which then stays in the registers.
_CODE = """
typedef double node __attribute__((vector_size(32)));
enum { LINES = N * N };
#define EACH_LINE _Pragma("GCC unroll 1") for (int line = 0; line < LINES; line++)
#define ALONG(i) for (int i = 0; i < N; i++)

static inline __attribute__((always_inline)) void
add_product(const double *matrix, const node *x, int stride, node *y) {
  ALONG(i) ALONG(j) y[i] += matrix[N * i + j] * x[j * stride];
}

static void box_product(double *restrict y, const double *x, const double *w, const double *M) {
  double K[3][N * N];
  for (int axis = 0; axis < 3; axis++)
    for (int n = 0; n < N * N; n++) K[axis][n] = w[axis] * M[N * N + n];
  node plain[N * LINES], stiff[N * LINES]; /* the terms with no K yet, and with one */
  EACH_LINE {
    const double *v = x + 3 * N * line;
    node u[N], m[N] = {0}, k[N] = {0};
    ALONG(i) u[i] = (node){v[3 * i], v[3 * i + 1], v[3 * i + 2]};
    add_product(M, u, 1, m);
    add_product(K[2], u, 1, k);
    ALONG(i) plain[N * line + i] = m[i], stiff[N * line + i] = k[i];
  }
  EACH_LINE {
    int first = line / N * LINES + line % N;
    node m[N] = {0}, k[N] = {0};
    add_product(M, plain + first, N, m);
    add_product(K[1], plain + first, N, k);
    add_product(M, stiff + first, N, k);
    ALONG(i) plain[first + N * i] = m[i], stiff[first + N * i] = k[i];
  }
  EACH_LINE {
    node sum[N] = {0};
    add_product(K[0], plain + line, LINES, sum);
    add_product(M, stiff + line, LINES, sum);
    ALONG(i) for (int c = 0; c < 3; c++) y[3 * (line + LINES * i) + c] += sum[i][c];
  }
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
