"""The ``sbm`` command. Nothing heavy is imported until the arguments and the file are read."""

import os
import sys
import time
import warnings
from contextlib import ExitStack
from typing import Any

from ..errors import InputError, abort_if_alone, one_line
from . import streams
from .arguments import parse


def main(argv: list[str] | None = None) -> int:
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("MPLBACKEND", "agg")
    # Otherwise Numba ends the output with a terminal's escape code.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    console = Console()
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.showwarning = console.show_warning
            # PETSc reads its options from there when it starts.
            arguments, sys.argv[1:] = parse(sys.argv[1:] if argv is None else argv)
            if arguments.json == "-":
                console.stdout = stack.enter_context(streams.reserved_stdout())
            from .commands import run

            run(arguments, console)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error)
    return 0


def _fail(error: BaseException) -> int:
    """Say in one line what went wrong, and return the exit status. Raise what is unforeseen."""
    if petsc := sys.modules.get("sbm_firedrake.petsc"):
        error = petsc.original(error)
    if type(error).__name__ == "ConvergenceError":  # its class would import Firedrake
        cause = str(error).partition(" Check that")[0]
        error = InputError(f"{cause} Check your PETSc options, or use more --cells.")
    if (world := streams.running_world()) is not None:
        abort_if_alone(error, world)
    if not isinstance(error, InputError | MemoryError | KeyboardInterrupt):
        raise error
    streams.say_error(one_line(error))
    return 130 if isinstance(error, KeyboardInterrupt) else 1


class Console:
    """Results go to standard output, and progress and warnings to standard error, from one rank."""

    def __init__(self) -> None:
        self.is_root, self.stdout = streams.is_root(), sys.stdout
        self.warnings: list[str] = []
        self._start = time.perf_counter()

    def result(self, text: str) -> None:
        """With ``--json``, nothing else reaches standard output."""
        if self.is_root:
            encoding = self.stdout.encoding or "utf-8"
            printable = text.encode(encoding, "backslashreplace").decode(encoding)
            print(printable, file=self.stdout, flush=True)

    def progress(self, message: str) -> None:
        for line in message.splitlines():
            self._say(f"[{time.perf_counter() - self._start:4.0f} s] {line}")

    def show_warning(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        """Pass over what the libraries say about their own insides."""
        if issubclass(category, UserWarning):
            self.warnings.append(str(message))
            self._say(f"sbm: warning: {message}")

    def _say(self, line: str) -> None:
        if self.is_root:
            print(line, file=sys.stderr, flush=True)
