"""PETSc, started as Firedrake starts it, but without the seconds that importing Firedrake takes."""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import petsc4py.lib
import petsctools

from .ranks import together

#: PETSc's code for an allocation that failed.
_OUT_OF_MEMORY = 55


def _start() -> Any:
    if (module := petsc4py.lib.ImportPETSc()).Sys.isInitialized():
        return module
    quiet = os.environ.get("FIREDRAKE_DISABLE_OPTIONS_LEFT") == "1"
    start, report = petsctools.init, sys.excepthook
    start([*sys.argv, *["-options_left", "no"] * quiet])
    world = module.COMM_WORLD.tompi4py()

    def start_again(*args: Any, **kwargs: Any) -> Any:
        """Firedrake calls this, and would be told that the command line is ignored. It is not."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*PETSc has already been initialised")
            return start(*args, **kwargs)

    def report_and_abort(*failure: Any) -> None:
        """The other ranks would wait for ever for one that an exception has ended."""
        report(*failure)
        sys.stderr.flush()
        world.Abort(1)

    petsctools.init = start_again
    if world.size > 1:
        sys.excepthook = report_and_abort
    return module


PETSc = _start()


@contextmanager
def plain_errors(comm: Any = None) -> Iterator[None]:
    """Raise what a Python preconditioner or matrix raised, and not PETSc's code for it.

    The block is collective on `comm`, by default all ranks. See `ranks.together`.
    """
    with together(comm or PETSc.COMM_WORLD.tompi4py()):
        try:
            yield
        except PETSc.Error as error:
            if (cause := original(error)) is error:
                raise
            raise cause from cause.__cause__


def original(error: BaseException) -> BaseException:
    """The Python exception behind one of PETSc's, a MemoryError, or else the error itself."""
    cause = error
    while isinstance(cause, PETSc.Error):
        if cause.ierr == _OUT_OF_MEMORY:
            return MemoryError("PETSc could not allocate the memory that it needs.")
        if cause.__cause__ is None:
            break
        cause = cause.__cause__
    return cause


def clear_product(matrix: Any) -> None:
    """Free the factors and the work space that the result of a product holds on to.

    This is MatProductClear, which petsc4py does not wrap. It is not in `workarounds`, since that
    imports Firedrake.
    """
    if code := ctypes.CDLL(PETSc.__file__).MatProductClear(ctypes.c_void_p(matrix.handle)):
        raise PETSc.Error(code)
