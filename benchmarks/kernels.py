"""How near the voxel engine's loops come to the memory's bandwidth, and what the ranks exchange.

The bytes of a loop are those of each array that it reads, and of each that it writes, once. With no
file, the scan is generated rock. On several ranks it gives the traffic too.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# Numba shows the instructions only of what it has just compiled.
os.environ["NUMBA_CACHE_DIR"] = (cache := tempfile.TemporaryDirectory()).name
sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
files, sys.argv[1:] = sys.argv[1:], []

import reference  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402
from sbm_firedrake.voxels.grid.cells import voxel_cells  # noqa: E402
from sbm_firedrake.voxels.grid.ghosts import Ghosts  # noqa: E402
from sbm_firedrake.voxels.samples.permeameter import held_on_sides, unit_force  # noqa: E402
from sbm_firedrake.voxels.solvers import kernels, sweeps  # noqa: E402
from sbm_firedrake.voxels.solvers.operators import Operators  # noqa: E402
from sbm_firedrake.voxels.solvers.stokes import StokesSolver  # noqa: E402

SIZE = 160
LOOPS = {
    sweeps: ("multiply", "forward", "backward", "restrict", "prolong"),
    kernels: ("gradient", "divergence", "gap_gradient", "gap_divergence", "scalar"),
}


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def size(argument):
    return sum(map(size, argument)) if isinstance(argument, tuple) else np.asarray(argument).nbytes


def watch(owner, name, record):
    function = getattr(owner, name)
    setattr(owner, name, lambda *arguments: record(name, function, arguments))


def main():
    crop = np.s_[:SIZE, :SIZE, :SIZE]
    rock = None if files else sbm.Image(reference.rock((SIZE,) * 3, 0.22, 3), inside=1)
    pores = sbm.PoreSpace(rock or sbm.Image.from_file(files[0], crop=crop))
    cells = voxel_cells(pores.grid, pores.paths.joined([0]), pores.sample.surface)
    operators, calls, sent = Operators(cells), {}, []
    solver = StokesSolver(operators, held_on_sides(cells, 0, "slip"), None, None)

    def timed(name, function, arguments):
        calls.setdefault(name, []).append(
            (size(arguments), seconds(function, *arguments), function)
        )

    def counted(name, function, arguments):
        sent.append(8 * arguments[0].count * np.prod(arguments[1].shape[1:]))
        return function(*arguments)

    for module, names in LOOPS.items():
        for name in names:
            watch(module, name, timed)
    for name in ("read", "add"):
        watch(Ghosts, name, counted)
    solver.solve(unit_force(operators, 0), lambda *_: None)
    total = cells.comm.allreduce(sum(sent))
    if cells.comm.rank:
        return

    source, target = np.ones((2, 2**25))
    bandwidth = 2 * source.nbytes / min(seconds(np.copyto, target, source) for _ in range(5))
    print(f"A copy moves {bandwidth / 1e9:.1f} GB/s.\n")
    print(
        "| Loop | ns a node | GB/s | Share of a copy's | Arithmetic on vectors |\n"
        + "|---" * 5
        + "|"
    )
    for name, found in calls.items():
        most = max(call[0] for call in found)
        best, function = min((call[1:] for call in found if call[0] == most), key=lambda c: c[0])
        code = function.inspect_asm(function.signatures[0])
        kinds = re.findall(r"\bv?(?:add|sub|mul|fn?m(?:add|sub)\d+)([ps])[sd]\b", code)
        print(
            f"| {name} | {1e9 * best / cells.owned:.0f} | {most / best / 1e9:.1f} "
            f"| {most / best / bandwidth:.0%} | {kinds.count('p')} of {len(kinds)} |"
        )
    if cuts := cells.comm.size - 1:
        each = total / cuts / SIZE**2
        print(
            f"\nThe solve has {len(sent)} exchanges, of {each:.0f} bytes in all a voxel of a cut."
        )


main()
