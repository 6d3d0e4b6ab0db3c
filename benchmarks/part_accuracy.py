"""The errors of `internal_flow`, with its defaults, and their estimates, on parts with known flows.

The values for the orifices, the step and the Venturi tube are from NGSolve, on axisymmetric meshes
with P4/P3 elements. So are the speeds in the FDA's nozzle, which `--nozzle` runs.
"""

import sys
import time
from pathlib import Path

import numpy as np
import trimesh

sys.path.append(str(Path(__file__).parents[1] / "demos"))
is_nozzle, sys.argv[1:] = "--nozzle" in sys.argv, []

import parts  # noqa: E402

import sbm_firedrake as sbm  # noqa: E402


def duct(section, conductance, area_over_perimeter, length=8):
    return sbm.Part(parts.pipe(section, length)), conductance / length, area_over_perimeter / length


def turned(profile, conductance):
    return sbm.Part(parts.turned(profile, 48)), conductance, None


def orifice(thickness, conductance):
    plate = [(1, 1.5), (0.5, 1.5), (0.5, 1.5 + thickness), (1, 1.5 + thickness)]
    return turned([(1, 0), *plate, (1, 3)], conductance)


def annulus():
    mesh = trimesh.creation.annulus(0.5, 1, 4, sections=256)
    part = sbm.Part((mesh.vertices, mesh.faces), {1: (0.75, 0, -2), 2: (0.75, 0, 2)})
    return part, np.pi / 8 * (1 - 0.5**4 - 0.75**2 / np.log(2)) / 4, 0.25 / 4


def bent(radius, pitch, turns):
    """Curvature changes the flow by (1 / radius)² / 48."""
    length = turns * np.hypot(2 * np.pi * radius, pitch)
    return sbm.Part(parts.coil(radius, pitch, turns)), np.pi / 8 / length, 0.5 / length


def stokes_cases():
    square, triangle = (
        np.array([(0, 0), (1, 0), (1, 1), (0, 1)]),
        [(0, 0), (1, 0), (0.5, 0.75**0.5)],
    )
    return {
        "round": duct(parts.circle(), np.pi / 8, 0.5),
        "elliptical": duct(parts.circle() * (2, 1), 0.4 * np.pi, 0.64852),
        "square": duct(square, 0.0351443, 0.25),
        "step": turned([(1, 0), (1, 2), (0.5, 2), (0.5, 4)], 0.010431),
        "thick orifice": orifice(0.5, 0.022058),
        "thin orifice": orifice(0.005, 0.037541),
        # The estimate was not fitted to the rest.
        "triangular": duct(triangle, 3**0.5 / 320, 3**0.5 / 12),
        "annular": annulus(),
        "ring": bent(5, 0, 0.998),
        "coil": bent(20, 40, 1),
    }


def timed(part, **conditions):
    start = time.process_time()
    flow = sbm.internal_flow(part, **conditions)
    return flow, f"{flow.cells:9,} cells {time.process_time() - start:6.1f} s"


if is_nozzle:
    profile = [(6, -75), (6, -62.685), (2, -40), (2, 0), (6, 0), (6, 80)]
    nozzle = sbm.Part(parts.turned(profile, 64), scale=1e-3)
    flow, cost = timed(
        nozzle, rates={1: 5.20624e-6}, viscosity=0.0035, density=1056, progress=print
    )
    speeds = flow.velocity([(0, 0, 1e-3 * z) for z in (-20, 0, 32, 60)])[:, 2]
    print(f"{cost}, errors of the speed in %:", 100 * (speeds / (0.677, 0.749, 0.665, 0.570) - 1))
    sys.exit()

cases = stokes_cases()
timed(cases["round"][0])
for name, (part, exact, shear) in cases.items():
    flow, cost = timed(part)
    line = f"{name:14}{cost}, flow {flow.inflows['1'] / exact - 1:+.2%} ± {flow.relative_error:.2%}"
    if shear:
        mean, _, error, _ = np.divide(flow.wall_shear, shear)
        line += f", wall shear {mean - 1:+.1%} ± {error:.1%}"
    print(line, flush=True)
venturi = sbm.Part(parts.turned([(1, 0), (1, 0.5), (0.6, 2), (0.9, 4), (0.9, 5)], 48))
flow, cost = timed(venturi, rates={1: np.pi}, density=25)
error = flow.pressures["1"] / 158.82 - 1
print(f"Venturi, Re 50{cost}, drop {error:+.2%} ± {flow.relative_error:.2%}")
