"""The command line."""

import argparse
import math
import os
import re
from typing import NoReturn

from .. import __version__

_EPILOG = (
    "Options with a single dash go to PETSc, as in -ksp_monitor. The command runs under mpiexec. "
    "The first run compiles kernels, which takes a minute or two."
)


def parse(argv: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and PETSc's."""
    ours, petsc, words = [], [], list(argv)
    while words:
        word = words.pop(0)
        if re.fullmatch(r"-[a-z]{2}[-a-z]*(=.*)?", word) and word not in ("-help", "-info"):
            # PETSc's options hold an underscore, so this is one of ours that lacks a dash.
            _parser().error(f"unknown option {word}. Write it with two dashes, as -{word}")
        elif re.match(r"-[a-zA-Z]\w", word):
            petsc.append(word)
            if words and not re.match(r"-[-a-zA-Z]", words[0]) and not os.path.isfile(words[0]):
                petsc.append(words.pop(0))
        elif word in ("--velocity", "--voxel-size"):
            numbers = []
            while words and re.fullmatch(r"[-+.,\deE]+|nan|inf", words[0]):
                numbers.append(words.pop(0))
            ours.append(f"{word}={','.join(numbers)}")
        elif word == "--json":
            has_path = words and words[0].lower().endswith(".json")
            ours.append(f"--json={words.pop(0) if has_path else '-'}")
        else:
            ours.append(word)
    return _parser().parse_args(ours), petsc


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        hint = "A path after --json must end in .json. " * ("unrecognized" in message)
        self.exit(2, f"sbm: error: {message}. {hint}See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sbm", description="Stokes flow around a shape, with no mesher.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, file: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=_EPILOG, allow_abbrev=False
        )
        sub.add_argument("file", metavar="FILE", help=file)
        return sub

    drag = command(
        "drag",
        "The force, torque and resistance matrix of a body in unbounded fluid.",
        "an STL, OBJ or PLY surface",
    )
    drag.add_argument(
        "--velocity",
        type=_velocity,
        default=[1.0, 0.0, 0.0],
        metavar="U V W",
        help="the body's velocity through still fluid, in m/s (default: 1 0 0)",
    )
    drag.add_argument("--viscosity", type=_positive, default=1.0, help="in Pa s (default: 1)")
    drag.add_argument(
        "--scale",
        type=_positive,
        default=1.0,
        help="metres in one unit of the file: 1e-3 for mm (default: 1)",
    )
    drag.add_argument(
        "--cells",
        type=_count,
        help="along the body's longest side (default: 10 to 40, by its shape)",
    )
    drag.add_argument("--max-triangles", type=_count, metavar="N", help="default: 2e7")

    scan = command(
        "permeability",
        "The porosity and permeability of a voxel image.",
        "a .npy, .npz, TIFF or PNG image; its axes, as stored, are x, y and z",
    )
    scan.add_argument(
        "--voxel-size",
        type=_sizes,
        metavar="SIZE",
        help="in metres, one or one for each axis (default: results in voxels)",
    )
    scan.add_argument(
        "--solid", type=float, metavar="VALUE", help="the value of solid voxels (default: not zero)"
    )
    scan.add_argument(
        "--threshold",
        type=float,
        help="for a grey image: what is above it counts as 1, and the rest as 0",
    )
    scan.add_argument(
        "--axis", choices=[*"xyz012"], help="the direction of the pressure drop (default: x)"
    )
    scan.add_argument(
        "--periodic",
        action="store_true",
        help="treat the image as periodic, and give the whole tensor",
    )
    scan.add_argument(
        "--cells",
        type=_count,
        help="along the longest side (default: one a voxel, up to 256 in 2D or 32 in 3D)",
    )
    scan.add_argument("--max-voxels", type=_count, metavar="N", help="default: 1.2e9")

    for sub in (drag, scan):
        sub.add_argument("--max-unknowns", type=_count, metavar="N", help="default: 2e7")
        sub.add_argument(
            "--json",
            metavar="[PATH.json]",
            help="give the results as JSON, on standard output or in a file",
        )
        sub.add_argument("--output", metavar="PATH.pvd", help="write the flow for ParaView")
        sub.add_argument("--plot", metavar="PATH.png", help="draw the flow")
    return parser


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number above zero")


def _count(text: str) -> int:
    if not _positive(text).is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(float(text))


def _sizes(text: str) -> list[float]:
    return [_positive(part) for part in re.split(",+", text)]


def _velocity(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in re.split(",+", text)]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError("give three finite numbers, or one speed along x")
    return [*numbers, 0.0, 0.0][:3]
