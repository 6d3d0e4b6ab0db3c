"""The error and the time of `internal_flow`, with its defaults, beside a body-fitted peer.

Times are warm CPU times, from the surface to the results. The peer has P2/P1 elements on ever finer
meshes. With no arguments, the part is a generated tee. It needs the `benchmark` extra.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from fitted_flow import fitted_flow

sys.path.append(str(Path(__file__).parents[1] / "demos"))
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--scale", type=float, default=1, help="the peer needs ports about 1 wide")
parser.add_argument("--cells", type=int, nargs="+", default=[2000, 8000, 32000], help="the peer's")
parser.add_argument("--reynolds", type=float, help="at the first port")
arguments, sys.argv[1:] = parser.parse_args(), []

import parts  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402

if arguments.file:
    part = sbm.Part.from_file(arguments.file, scale=arguments.scale)
else:
    part = sbm.Part(parts.tee())
inlet, names = part.caps[0], list(part.ports)
density = arguments.reynolds and arguments.reynolds / np.sqrt(4 * inlet.area / np.pi)


def show(label, pressures, inflows, shear, seconds):
    print(
        f"{label:34} inflow {inflows[0]:.5g}, drop {pressures[0]:.5g}, "
        f"split {-inflows[1] / inflows[0]:.4f}, wall shear {shear:.4g}, {seconds:.1f} s",
        flush=True,
    )


for cells in arguments.cells:
    start = time.process_time()
    *values, unknowns = fitted_flow(part, part.volume / cells, 2, density, inlet.area)
    show(f"P2/P1, {unknowns:,} unknowns", *values, time.process_time() - start)

conditions = {}
if density:
    outlets = dict(zip(names[1:], values[0][1:], strict=True))
    conditions = {"density": density, "rates": {names[0]: inlet.area}, "pressures": outlets}
seconds = []
for _ in range(3):
    start = time.process_time()
    flow = sbm.internal_flow(part, **conditions)
    seconds.append(time.process_time() - start)
values = list(flow.pressures.values()), list(flow.inflows.values()), flow.wall_shear.mean
show(f"{flow.cells:,} cells, estimate {flow.relative_error:.2%}", *values, min(seconds))
