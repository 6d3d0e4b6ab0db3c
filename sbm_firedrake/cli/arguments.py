"""The command line."""

import argparse
from typing import NoReturn

from .. import __version__
from . import quantities, streams
from . import tokens as words

_EPILOG = (
    "Options with a single dash go to PETSc, as in -ksp_monitor. The command runs under mpiexec. "
    "The first run compiles kernels, which takes about half a minute."
)


def parse(argv: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and PETSc's."""
    parser, commands = _parsers()
    flags = {
        flag: action.nargs != 0
        for each in (parser, *commands.values())
        for action in each._actions
        for flag in action.option_strings
    }
    try:
        ours, petsc = words.sort(argv, commands, flags)
    except argparse.ArgumentTypeError as error:
        parser.error(str(error))
    arguments, unknown = parser.parse_known_args(ours)
    if unknown:
        hint = ". A path after --json must end in .json" * (arguments.json == "-")
        commands[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    return arguments, petsc


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        streams.say_error(f"{message}. See {self.prog} --help.")
        self.exit(2)


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """The whole command line's, and each command's."""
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
    _add_drag_flags(drag)
    scan = command(
        "permeability",
        "The porosity and permeability of a voxel image.",
        "a .npy, .npz, TIFF, PNG, MetaImage, NRRD or raw image, a folder of slices, or a zip that "
        "holds one of these",
    )
    _add_image_flags(scan)
    _add_permeability_flags(scan)

    for sub in (drag, scan):
        sub.add_argument("--max-unknowns", type=quantities.count, metavar="N", help="default: 2e7")
        sub.add_argument(
            "--json",
            metavar="[PATH.json]",
            help="give the results as JSON, on standard output or in a file",
        )
        sub.add_argument("--output", metavar="PATH.pvd", help="write the flow for ParaView")
        sub.add_argument("--plot", metavar="PATH.png", help="draw the flow")
    return parser, commands.choices


def _add_drag_flags(drag: argparse.ArgumentParser) -> None:
    drag.add_argument(
        "--velocity",
        type=quantities.velocity,
        default=[1.0, 0.0, 0.0],
        metavar="U V W",
        help="the body's velocity through still fluid, in m/s (default: 1 0 0)",
    )
    drag.add_argument(
        "--viscosity", type=quantities.positive, default=1.0, help="in Pa s (default: 1)"
    )
    drag.add_argument(
        "--scale",
        type=quantities.scale,
        default=1.0,
        metavar="LENGTH",
        help="one unit of the file, as in mm, in, 25.4mm or 1e-3 (default: 1 m)",
    )
    drag.add_argument(
        "--cells",
        type=quantities.count,
        help="equal cells along the body's longest side (default: a grid fitted to the body)",
    )
    drag.add_argument(
        "--tolerance",
        type=quantities.share,
        metavar="SHARE",
        help="refine until the error estimate is this share of the drag, as in 0.01 or 1%%",
    )
    drag.add_argument("--max-triangles", type=quantities.count, metavar="N", help="default: 2e7")


def _add_image_flags(scan: argparse.ArgumentParser) -> None:
    scan.add_argument(
        "--voxel-size",
        type=quantities.sizes,
        metavar="SIZE",
        help="one, or one for each axis, in metres or with a unit, as in 5.345um or 2 2 5um "
        "(default: the file's own, or else results in voxels)",
    )
    scan.add_argument(
        "--shape",
        type=quantities.shape,
        metavar="NX NY [NZ]",
        help="the voxels of a raw file along each axis, where x varies fastest; also 400x400x400",
    )
    scan.add_argument("--dtype", help="the type of a raw file's voxels, as in uint8 or float32")
    phase = scan.add_mutually_exclusive_group()
    phase.add_argument(
        "--solid",
        type=quantities.number,
        metavar="VALUE",
        help="the value of solid voxels (default: not zero)",
    )
    phase.add_argument(
        "--pore", type=quantities.number, metavar="VALUE", help="the value of pore voxels"
    )
    scan.add_argument(
        "--threshold",
        type=quantities.number,
        help="for a grey image: what is above it counts as 1, and the rest as 0",
    )
    scan.add_argument(
        "--crop",
        type=quantities.crop,
        metavar="X0:X1,Y0:Y1,Z0:Z1",
        help="use only these voxels, as in 0:128,:64,: (each range leaves out its end)",
    )
    scan.add_argument("--max-voxels", type=quantities.count, metavar="N", help="default: 1.2e9")


def _add_permeability_flags(scan: argparse.ArgumentParser) -> None:
    scan.add_argument(
        "--axis",
        type=str.lower,
        choices=[*"xyz012", "all"],
        help="the direction of the pressure drop, or all in turn (default: x)",
    )
    scan.add_argument(
        "--sides",
        choices=["slip", "wall"],
        help="whether the fluid slides along the sealed sides, or sticks to them (default: slip)",
    )
    scan.add_argument(
        "--periodic",
        action="store_true",
        help="treat the image as periodic, and give the whole tensor",
    )
    scan.add_argument(
        "--tortuosity",
        action="store_true",
        help="also give the formation factor and the tortuosity",
    )
    scan.add_argument(
        "--element",
        type=str.upper,
        choices=["Q1/Q1", "Q2/Q1"],
        default="Q1/Q1",
        help="Q2/Q1 has a higher order, and needs wider pores and more memory (default: Q1/Q1)",
    )
    scan.add_argument(
        "--cells",
        type=quantities.count,
        help="along the longest side (default: one a voxel, or the finest grid that fits in "
        "memory)",
    )
