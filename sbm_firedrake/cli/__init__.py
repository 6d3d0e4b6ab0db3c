"""The ``sbm`` command. Nothing heavy is imported until the arguments and the file are read."""

import atexit
import gc
import os
import sys
import warnings
from contextlib import ExitStack

from ..runtime.errors import InputError, MissingFiredrake, one_line
from ..runtime.ranks import abort_if_alone
from . import streams
from .console import Console


def main(argv: list[str] | None = None) -> int:
    """Run the command. Given `argv`, it stays in this process unless that has ``--jobs``."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("MPLBACKEND", "agg")
    # PyOP2 keeps the generated code itself, so loopy's own cache only takes time to fill.
    os.environ.setdefault("LOOPY_NO_CACHE", "1")
    # Otherwise Numba ends the output with a terminal's escape code.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    console = Console()
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            # Importing and compiling make millions of objects, which Python would search again and
            # again for cycles.
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(100_000)
            atexit.register(gc.freeze)  # the last such search would take a second
            warnings.showwarning = console.show_warning
            # These import NumPy, which reads OMP_NUM_THREADS.
            from . import jobs, workers
            from .arguments import parse
            from .commands import run

            if not any(map(os.environ.get, jobs.LAUNCHED)):
                # An MPI with UCX waits 0.3 s for hooks on the memory, which serve only a network.
                os.environ.setdefault("UCX_MEM_EVENTS", "no")
            words = workers.own_words() if argv is None else list(argv)
            # PETSc reads its options from there when it starts.
            arguments, sys.argv[1:] = parse(words)
            if (count := jobs.count(arguments, by_default=argv is None)) > 1:
                status = workers.run(words, count, is_asked=arguments.jobs is not None)
                if status is not None:
                    return status
            if arguments.json == "-":
                console.stdout = stack.enter_context(streams.reserved_stdout())
            run(arguments, console)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error)
    return 0


def _fail(error: BaseException) -> int:
    """Say in one line what went wrong, and return the exit status. Raise what is unforeseen."""
    if petsc := sys.modules.get("sbm_firedrake.runtime.petsc"):
        error = petsc.original(error)
    convergence = sys.modules.get("sbm_firedrake.runtime.convergence")
    if convergence and isinstance(error, convergence.Unconverged):
        error = InputError(f"{error.cause} Check your PETSc options, or use more --cells.")
    elif convergence and isinstance(error, convergence.ConvergenceError):
        error = InputError(str(error))
    if (world := streams.running_world()) is not None:
        abort_if_alone(error, world)
    if not isinstance(error, InputError | MissingFiredrake | MemoryError | KeyboardInterrupt):
        if world is not None and world.rank > 0:
            return 1  # all have failed, and one traceback is enough
        raise error
    streams.say_error(one_line(error))
    return 130 if isinstance(error, KeyboardInterrupt) else 1
