"""The command line."""

import argparse
from typing import NoReturn

from .. import __version__
from . import quantities, streams, tokens
from .commands import COMMANDS

_EPILOG = (
    "Options with a single dash go to PETSc, as in -ksp_monitor. "
    "The first run compiles kernels, which takes about half a minute."
)


def parse(argv: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """The command's arguments, and PETSc's."""
    parser, commands = _parsers()
    flags = {
        flag: action.nargs != 0
        for each in (parser, *commands.values())
        for action in each._actions
        for flag in action.option_strings
    }
    try:
        own_tokens, petsc_tokens = tokens.sort(argv, commands, flags)
    except argparse.ArgumentTypeError as error:
        parser.error(str(error))
    arguments, unknown = parser.parse_known_args(own_tokens)
    if unknown:
        hint = ". A path after --json must end in .json" * (arguments.json == "-")
        commands[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    return arguments, petsc_tokens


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
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        summary = command.SUMMARY
        sub = subparsers.add_parser(
            name, help=summary, description=summary, epilog=_EPILOG, allow_abbrev=False
        )
        command.add_arguments(sub)
        sub.add_argument(
            "--jobs",
            type=quantities.count,
            metavar="N",
            help="the number of processes (default: the cores that pay)",
        )
        sub.add_argument("--max-unknowns", type=quantities.count, metavar="N", help="default: 2e7")
        sub.add_argument(
            "--json",
            metavar="[PATH.json]",
            help="give the results as JSON, on standard output or in a file",
        )
        sub.add_argument("--output", metavar="PATH.pvd", help="write the flow for ParaView")
        sub.add_argument("--plot", metavar="PATH.png", help="draw the flow")
    return parser, subparsers.choices
