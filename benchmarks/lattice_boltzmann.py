"""The permeability of a voxel image by lattice Boltzmann, to compare with. It needs lbmpy.

D3Q19 (D2Q9 for 2D arrays) TRT, magic parameter 3/16, linear (Stokes) equilibrium,
halfway bounce-back, body force, double precision.  The collision is lbmpy's and the C kernels
are pystencils'. The sparse in-place storage and the stopping rule are set up here.
IMAGE.npy is a bool array, True = solid.  Prints one JSON line; the permeability is
mu * superficial velocity / force, in (original voxel)^2.

--periodic (default): periodic on every axis.
--mirror: the image is doubled by its mirror image along the flow axis, and the sides are
  symmetry planes (or no-slip walls with --sides wall) lying on the image's faces.
"""

import argparse
import json
import os
import resource
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
import numpy as np  # noqa: E402


def index_list(solid, stencil, axis, sides):
    """Where each fluid cell finds each incoming population in the flat (cell, q) array.

    Like lbmpy's SparseLbMapper.create_index_array (a slow Python loop), plus symmetry planes, and
    for in-place (AA) streaming: a cell keeps an outgoing population in the opposite slot.
    """
    cells = np.nonzero(~solid)
    n = len(cells[0])
    if n * len(stencil) >= 2**31:
        sys.exit("too many fluid cells for 32-bit indices")
    number = np.full(solid.shape, -1, np.int32)
    number[cells] = own = np.arange(n, dtype=np.int32)
    direction = np.full((3,) * solid.ndim, -1, np.int32)  # indexed by -1, 0, 1
    for q, c in enumerate(stencil):
        direction[c] = q
    idx = np.empty((n, len(stencil) - 1), np.int32)
    for q in range(1, len(stencil)):
        c = stencil[q]
        source, velocity, wall = [], [], np.zeros(n, bool)
        for d, size in enumerate(solid.shape):
            x, v = cells[d] - c[d], c[d]
            if d == axis or sides == "periodic":
                x %= size
            else:
                outside = (x < 0) | (x >= size)
                x, v = np.clip(x, 0, size - 1), np.where(outside, -v, v)
                if sides == "wall":
                    wall |= outside
            source.append(x)
            velocity.append(v)
        neighbour = number[tuple(source)]
        idx[:, q - 1] = np.where(
            wall | (neighbour < 0),
            own * len(stencil) + q,
            neighbour * len(stencil) + direction[tuple(-v for v in velocity)],
        )
    return idx


def build_kernels(stencil, axis, threads, dtype):
    import pystencils as ps
    import sympy as sp
    from lbmpy import ForceModel, LBMConfig, LBMOptimisation, Method, create_lb_collision_rule

    force = tuple(sp.Symbol("force") if d == axis else 0 for d in range(stencil.D))
    rule = create_lb_collision_rule(
        lbm_config=LBMConfig(
            stencil=stencil,
            method=Method.TRT,
            equilibrium_order=1,
            relaxation_rates=sp.symbols("omega_even omega_odd"),
            compressible=False,
            zero_centered=True,
            force_model=ForceModel.SIMPLE,
            force=force,
        ),
        lbm_optimisation=LBMOptimisation(cse_global=True),
    )

    # As lbmpy.sparse.create_lb_update_rule_sparse, but in place, and on fields of symbolic length
    # so that one compiled kernel serves every image.
    def field(name, dtype, width):
        cells = ps.TypedSymbol(f"_size_{name}_0", ps.DynamicType.INDEX_TYPE)
        return ps.Field(name, ps.FieldType.GENERIC, dtype, (0,), (cells, width), (width, 1))

    flat = ps.Field.create_generic("flat", 1, dtype=dtype, field_type=ps.FieldType.CUSTOM)
    flat.strides = (1,)
    own, idx = field("own", dtype, stencil.Q), field("idx", np.int32, stencil.Q - 1)
    config = ps.CreateKernelConfig(
        ghost_layers=0, default_dtype=dtype, skip_independence_check=True, allow_double_writes=True
    )
    if threads > 1:
        config.cpu.openmp.enable = True
        config.cpu.openmp.num_threads = threads
    method, kernels = rule.method, []
    local = list(own.center_vector)
    for slots in local, local[:1] + [flat.absolute_access((i,), ()) for i in idx.center_vector]:
        update = [
            ps.Assignment(f, slot)
            for f, slot in zip(method.pre_collision_pdf_symbols, slots, strict=True)
        ]
        update += rule.all_assignments
        update += [
            ps.Assignment(slots[stencil.inverse_index(c)], f)
            for c, f in zip(stencil, method.post_collision_pdf_symbols, strict=True)
        ]
        kernels.append(ps.create_kernel(update, config).compile())
    return kernels, np.array(method.weights, float)


def guess_viscosity(solid, axis):
    """With a fixed magic parameter the viscosity changes only the number of steps, not the answer.

    Aim at critical damping of the longest sound wave, with a Kozeny-Carman guess of the drag.
    """
    faces = sum(np.count_nonzero(solid != np.roll(solid, 1, d)) for d in range(solid.ndim))
    radius = np.count_nonzero(~solid) / max(faces, 1)
    return float(np.clip(3 * radius**2 / solid.shape[axis], 0.005, 5.0))


def main():
    p = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    p.add_argument("image")
    p.add_argument("--axis", type=int, default=0)
    p.add_argument("--refine", type=int, default=1)
    group = p.add_mutually_exclusive_group()
    group.add_argument("--periodic", action="store_true")
    group.add_argument("--mirror", action="store_true")
    p.add_argument("--sides", choices=["periodic", "symmetry", "wall"])
    p.add_argument(
        "--tol",
        type=float,
        default=1e-4,
        help="stop when k has stayed within this band for the last fifth of the run",
    )
    p.add_argument("--threads", type=int, default=1)
    p.add_argument(
        "--nu", type=float, help="lattice viscosity (default: guessed for fast convergence)"
    )
    p.add_argument("--float32", action="store_true")
    p.add_argument("--max-seconds", type=float, default=float("inf"))
    p.add_argument("--max-steps", type=int, default=1_000_000)
    a = p.parse_args()
    sides = a.sides or ("symmetry" if a.mirror else "periodic")

    solid = np.load(a.image).astype(bool)
    if solid.ndim not in (2, 3) or not 0 <= a.axis < solid.ndim or a.refine < 1:
        p.error("need a 2D or 3D image, an axis that it has and --refine >= 1")
    if solid.all() or (not solid.any() and sides != "wall"):
        p.error("the image needs both solid and fluid")

    start = time.perf_counter()
    import lbmpy

    stencil = lbmpy.LBStencil(lbmpy.Stencil.D3Q19 if solid.ndim == 3 else lbmpy.Stencil.D2Q9)
    dtype = np.float32 if a.float32 else np.float64
    (even, odd), weights = build_kernels(stencil, a.axis, a.threads, dtype)
    compile_seconds = time.perf_counter() - start

    start, cpu_start = time.perf_counter(), time.process_time()
    for d in range(solid.ndim):
        solid = solid.repeat(a.refine, d)
    if a.mirror:
        solid = np.concatenate([solid, np.flip(solid, a.axis)], a.axis)
    idx = index_list(solid, stencil, a.axis, sides)
    n = len(idx)
    nu = a.nu or guess_viscosity(solid, a.axis)
    force = 1e-6
    c = np.array([e[a.axis] for e in stencil], dtype)
    f = np.empty((n, stencil.Q), dtype)
    f[:] = -3 * weights * c * force / 2  # a fluid at rest
    local = dict(
        own=f, force=force, omega_even=1 / (3 * nu + 0.5), omega_odd=1 / (3 / 16 / (3 * nu) + 0.5)
    )
    streamed = dict(local, flat=f.ravel(), idx=idx)
    setup_seconds = time.perf_counter() - start

    history, steps, converged = [], 0, False
    while not converged and steps < a.max_steps and time.perf_counter() - start < a.max_seconds:
        for _ in range(9):
            even(**local)
            odd(**streamed)
        even(**local)
        after_collision = -(f @ c).sum(dtype=float)
        odd(**streamed)
        steps += 20
        # This mean cancels the half-force shift and the staggered (period 2) mode.
        momentum = (after_collision + (f @ c).sum(dtype=float)) / 2
        k = nu * momentum / (force * solid.size) / a.refine**2
        history.append(k)
        window = history[-max(4, len(history) // 5) :]
        converged = len(history) >= 4 and np.ptp(window) <= a.tol * max(abs(k), 1e-8)
    seconds = time.perf_counter() - start

    print(
        json.dumps(
            dict(
                solver=f"lbmpy {lbmpy.__version__} {stencil.name} TRT sparse {f.dtype}",
                permeability=float(k),
                converged=bool(converged),
                iterations=steps,
                solve_seconds=round(seconds, 3),
                cpu_seconds=round(time.process_time() - cpu_start, 3),
                of_which_setup_seconds=round(setup_seconds, 3),
                compile_seconds=round(compile_seconds, 3),
                peak_rss_mb=round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
                mflups=round(n * steps / (seconds - setup_seconds) / 1e6, 1),
                porosity=n / solid.size,
                grid=solid.shape,
                axis=a.axis,
                refine=a.refine,
                mirror=a.mirror,
                sides=sides,
                nu=nu,
                tol=a.tol,
                threads=a.threads,
            )
        )
    )
    return 0 if converged else 1


if __name__ == "__main__":
    sys.exit(main())
