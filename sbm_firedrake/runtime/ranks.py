"""Make an error on one rank end all of them, and never hang."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .errors import InputError, one_line

#: The seconds that a rank which has failed waits for the others to fail too.
PATIENCE = 10.0


@contextmanager
def on_all_ranks(comm: Any) -> Iterator[None]:
    """Raise on every rank what one rank raises in this block, which must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size > 1:
        elsewhere = [error for error in comm.allgather(failure) if error is not None]
        failure = failure or next(iter(elsewhere), None)
    if failure is not None:
        raise failure


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Guard a block that communicates: an error in it is raised on all ranks, or ends the run."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        abort_if_alone(error, comm)
        raise


def abort_if_alone(error: BaseException, comm: Any) -> None:
    """Return once all ranks have failed. Otherwise print the error, and end the whole run.

    Ranks that have not failed wait inside MPI, where no exception can reach them.
    """
    if comm.size == 1:
        return
    arrival, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE
    while not arrival.Test():
        time.sleep(0.001)
        if time.monotonic() > deadline:
            if not isinstance(error, InputError | MemoryError | KeyboardInterrupt):
                traceback.print_exception(error)
            print(f"sbm: error: On rank {comm.rank}: {one_line(error)}", file=sys.stderr)
            sys.stderr.flush()
            comm.Abort(130 if isinstance(error, KeyboardInterrupt) else 1)
