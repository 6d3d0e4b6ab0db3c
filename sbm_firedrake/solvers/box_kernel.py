"""The loops over the cells for `boxes`, as PyOP2 kernels."""

from functools import reduce
from typing import Any, NamedTuple

import firedrake
import numpy as np
from pyop2 import op2

from ..domain import cells
from ..geometry.points import Array

#: The components of a node share one vector register. A kernel works on one line of nodes at a
#: time, which stays in the registers only if the loops along it are unrolled.
_COMMON = """
typedef double node __attribute__((vector_size(32)));
#define EACH(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < (n); i++)
"""

#: With the N × N mass and stiffness matrices M and K of a line, a box's matrix is
#: w₀ K⊗M⊗M + w₁ M⊗K⊗M + w₂ M⊗M⊗K.
_VISCOUS = """
enum { LINES = N * N };
#define EACH_LINE _Pragma("GCC unroll 1") for (int line = 0; line < LINES; line++)
#define ALONG(i) EACH(i, N)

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
    ALONG(i) EACH(c, 3) y[3 * (line + LINES * i) + c] += sum[i][c];
  }
}
"""

#: For each component, B₁ᵀ or B₂ of a box is T₀⊗T₁⊗T₂. Each T is OUT × IN, and a weighted sum of
#: the two in L. The gradient gives the pressure to all components, and the divergence adds them.
_COUPLING = """
static inline __attribute__((always_inline)) void
along(const node *T, const node *x, int before, int after, node *y) {
  for (int a = 0; a < before; a++)
    for (int b = 0; b < after; b++)
      EACH(i, OUT) {
        node sum = {0};
        EACH(j, IN) sum += T[IN * i + j] * x[(IN * a + j) * after + b];
        y[(OUT * a + i) * after + b] = sum;
      }
}

static void box_coupling(double *restrict y, const double *x, const double *w, const double *L) {
  node T[3][OUT * IN], u[IN * IN * IN], one[IN * IN * OUT], two[IN * OUT * OUT], v[OUT * OUT * OUT];
  EACH(axis, 3) {
    const double *c = w + 6 * axis;
    node plain = {c[0], c[1], c[2]}, sloped = {c[3], c[4], c[5]};
    EACH(n, OUT * IN) T[axis][n] = plain * L[n] + sloped * L[OUT * IN + n];
  }
  EACH(n, IN * IN * IN)
    u[n] = IN < OUT ? (node){x[n], x[n], x[n], x[n]} : (node){x[3 * n], x[3 * n + 1], x[3 * n + 2]};
  along(T[2], u, IN * IN, 1, one);
  along(T[1], one, IN, OUT, two);
  along(T[0], two, 1, OUT * OUT, v);
  EACH(n, OUT * OUT * OUT) EACH(c, 3) y[IN < OUT ? 3 * n + c : n] -= v[n][c];
}
"""


class CellLoop(NamedTuple):
    """`run` adds to y the product of the boxes' matrices with x."""

    run: op2.Parloop
    x: op2.Dat
    y: op2.Dat


def viscous_loop(space: Any, weights: Array) -> CellLoop:
    """For ∇u:∇v, with these `weights` (cell, axis)."""
    lines = np.array(_line_matrices(space))
    code = f"enum {{ N = {lines.shape[1]} }};{_COMMON}{_VISCOUS}"
    return _loop(op2.Kernel(code, "box_product"), space, space, weights, lines)


def viscous_weights(space: Any) -> Array:
    """The volume over the square of the side (cell, axis), along each reference axis."""
    sides = np.linalg.norm(_edges(space), axis=2)
    return sides.prod(axis=1, keepdims=True) / sides**2


def laplacians(space: Any) -> Array:
    """The matrices (axis, node, node) that those weights multiply."""
    mass, stiffness = _line_matrices(space)
    factors = ([stiffness if i == axis else mass for i in range(3)] for axis in range(3))
    return np.array([reduce(np.kron, three) for three in factors])


def coupling_loops(velocities: Any, pressures: Any) -> tuple[CellLoop, CellLoop]:
    """For −p div v, and for its transpose."""
    lines, edges = _on_line(velocities) @ _on_line(pressures)[0].T, _edges(velocities)
    sides = np.linalg.norm(edges, axis=2, keepdims=True)
    # A component has the derivative along the one edge that is parallel to it.
    signs = np.rint(edges / sides)
    weights = np.dstack([np.where(signs, 0, sides), signs]).reshape(-1, 18)

    def loop(test: Any, trial: Any, lines: Array) -> CellLoop:
        code = f"enum {{ OUT = {lines.shape[1]}, IN = {lines.shape[2]} }};{_COMMON}{_COUPLING}"
        return _loop(op2.Kernel(code, "box_coupling"), test, trial, weights, lines)

    return loop(velocities, pressures, lines), loop(pressures, velocities, lines.swapaxes(1, 2))


def _loop(kernel: op2.Kernel, test: Any, trial: Any, weights: Array, table: Array) -> CellLoop:
    cell_set = test.mesh().cell_set
    x, y = (firedrake.Function(space).dat for space in (trial, test))
    by_cell = op2.Dat(cell_set ** weights.shape[1], dtype=float)
    by_cell.data_wo[:] = weights
    shared = op2.Global(table.size, table.ravel(), comm=test.comm)
    fields = y(op2.INC, test.cell_node_map()), x(op2.READ, trial.cell_node_map())
    run = op2.LegacyParloop(kernel, cell_set, *fields, by_cell(op2.READ), shared(op2.READ))
    return CellLoop(run, x, y)


def _edges(space: Any) -> Array:
    """Those (cell, axis, component) along the reference axes."""
    corners = cells.corners(space.mesh())
    return corners[:, [4, 2, 1]] - corners[:, :1]


def _line_matrices(space: Any) -> list[Array]:
    """M and K."""
    return [basis @ basis.T for basis in _on_line(space)]


def _on_line(space: Any) -> Array:
    """The values and the slopes (2, function, point) of the element on the unit interval, times
    the roots of the weights of a rule that is exact up to cubics."""
    points, weights = np.polynomial.legendre.leggauss(4)
    element = space.finat_element.product.factors[0].fiat_equivalent
    basis = element.tabulate(1, (points[:, None] + 1) / 2)
    return np.array([basis[0,], basis[1,]]) * np.sqrt(weights / 2)
