"""The ``sbm`` command. Nothing heavy is imported until the arguments and the file are read."""

import os
import sys
import time
import warnings
from typing import Any

from ..errors import InputError
from .arguments import parse


def main(argv: list[str] | None = None) -> int:
    arguments, petsc = parse(sys.argv[1:] if argv is None else argv)
    sys.argv[1:] = petsc  # PETSc reads its options when Firedrake is imported
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("MPLBACKEND", "agg")
    console = Console()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = console.show_warning
            from .commands import run

            run(arguments, console)
    except InputError as error:
        return console.fail(str(error))
    except MemoryError:
        return console.fail("Out of memory. Use fewer --cells.")
    except KeyboardInterrupt:
        return console.fail("Interrupted.", 130)
    except Exception as error:
        if type(error).__name__ != "ConvergenceError":  # its class would import Firedrake
            raise
        cause = str(error).partition(" Check that")[0]
        return console.fail(f"{cause} Check your PETSc options, or use more --cells.")
    return 0


class Console:
    """Progress and warnings go to standard error, and from one rank only."""

    def __init__(self) -> None:
        ranks = (os.environ.get(name) for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))
        self.is_root = next((rank for rank in ranks if rank), "0") == "0"
        self.warnings: list[str] = []
        self._start = time.perf_counter()

    def progress(self, message: str) -> None:
        for line in message.splitlines():
            self._say(f"[{time.perf_counter() - self._start:4.0f} s] {line}")

    def show_warning(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        """Pass over what the libraries say about their own insides."""
        if issubclass(category, UserWarning):
            self.warnings.append(str(message))
            self._say(f"sbm: warning: {message}")

    def fail(self, message: str, status: int = 1) -> int:
        self._say(f"sbm: error: {' '.join(message.split())}")
        if not self.is_root:
            time.sleep(2)  # mpiexec ends all ranks when one fails, so let the root speak first
        return status

    def _say(self, line: str) -> None:
        if self.is_root:
            print(line, file=sys.stderr, flush=True)
