"""Run the command on several processes of this machine, and speak for them.

The workers write to files in a folder, which this process passes on. So what mpiexec says stays
apart, and the run ends with one message, whichever of them fail.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from ..runtime.errors import InputError, warn

#: The variables that give a worker the folder, and the number of workers.
FOLDER, COUNT = "SBM_WORKER_FOLDER", "SBM_WORKER_COUNT"
#: The seconds between two looks at the files, and those that mpiexec gets to end the workers.
PAUSE, GRACE = 0.05, 5.0
#: For Open MPI: as root, on more cores than it counts, and through shared memory alone.
_DEFAULTS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm",
}
#: With these, mpiexec would spread the workers over the machines of a batch job.
_BATCH = ("SLURM_JOBID", "SLURM_JOB_ID", "SLURM_NODELIST", "PBS_JOBID", "PBS_NODEFILE", "LSB_JOBID")
_ERROR = "sbm: error: "
_PR_SET_PDEATHSIG = 1


def run(words: list[str], count: int, is_asked: bool) -> int | None:
    """The exit status, or None if the workers could not start."""
    if (mpiexec := shutil.which("mpiexec")) is None:
        if is_asked:
            warn("There is no mpiexec on the path, so --jobs has no effect. Add your MPI's to it.")
        return None
    command = [mpiexec, "-n", str(count), "--bind-to", "none"]
    command += [sys.executable, "-P", "-m", "sbm_firedrake"]
    with _terminable(), tempfile.TemporaryDirectory(prefix="sbm-") as name:
        folder = Path(name)
        status, has_said_why = _supervised(command, words, count, folder)
        has_started = (folder / "started").exists()
    if not has_started:
        warn(
            f"{mpiexec} could not start {count} processes that work together, so this runs on one. "
            "Put the mpiexec of mpi4py's own MPI first on the path, or give --jobs 1."
        )
        return None
    if status and not has_said_why:
        raise InputError(_cause(status))
    return status


def own_words() -> list[str]:
    """Those of the command line. A worker takes its parent's, and from now on writes to it."""
    if (name := os.environ.pop(FOLDER, None)) is None:
        return sys.argv[1:]
    _end_with_parent()
    from mpi4py.MPI import COMM_WORLD

    if COMM_WORLD.size != int(os.environ.pop(COUNT)):
        sys.exit(1)  # under the mpiexec of another MPI, each would solve the whole problem
    Path(name, "started").touch()
    for number in (1, 2):
        with open(Path(name, str(number)), "ab") as file:
            os.dup2(file.fileno(), number)
    return os.fsdecode(Path(name, "words").read_bytes()).split("\0")


class _Relay:
    """Passes on the whole lines that a file gains, up to the first error."""

    def __init__(self, path: Path, stream: TextIO) -> None:
        path.touch()
        self._path, self._stream, self._done = path, stream, 0
        self.has_error = self.has_traceback = False

    def pass_on(self) -> None:
        with open(self._path, "rb") as file:
            file.seek(self._done)
            lines = [line for line in file if line.endswith(b"\n")]
        self._done += sum(map(len, lines))
        for line in (line.decode(_encoding(), "replace") for line in lines):
            if not self.has_error:
                print(line, end="", file=self._stream, flush=True)
            self.has_error |= line.startswith(_ERROR)
            self.has_traceback |= line.startswith("Traceback")


def _supervised(command: list[str], words: list[str], count: int, folder: Path) -> tuple[int, bool]:
    """mpiexec's exit status, and whether a worker has given the reason for it."""
    out, err = _Relay(folder / "1", sys.stdout), _Relay(folder / "2", sys.stderr)
    # mpiexec would take a lone colon, and some flags, for its own.
    (folder / "words").write_bytes(b"\0".join(map(os.fsencode, words)))
    variables = {name: value for name, value in os.environ.items() if name not in _BATCH}
    variables |= {FOLDER: str(folder), COUNT: str(count)}
    variables |= {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONIOENCODING": _encoding()}
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        command,
        env=_DEFAULTS | variables,
        stdin=quiet,
        stdout=quiet,
        stderr=quiet,
        preexec_fn=_end_with_parent,
    )
    try:
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(PAUSE)
            err.pass_on()
            out.pass_on()
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE)
        process.kill()
    return process.returncode, err.has_error or err.has_traceback


@contextmanager
def _terminable() -> Iterator[None]:
    """Make SIGTERM end the workers and remove the folder, before it ends this process."""
    previous = signal.getsignal(signal.SIGTERM)
    with suppress(ValueError):  # only the main thread has signals
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        with suppress(ValueError, TypeError):
            signal.signal(signal.SIGTERM, previous)


def _end_with_parent() -> None:
    """Have Linux send SIGTERM to this process when its parent ends, in whatever way."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _encoding() -> str:
    return sys.stdout.encoding or "utf-8"


def _cause(status: int) -> str:
    """Open MPI gives 128 and the signal's number, and MPICH that number alone."""
    if abs(status) % 128 == signal.SIGKILL:
        return (
            "A worker was killed, which Linux does when the memory runs out. Use fewer cells "
            "(--cells), or fewer --jobs."
        )
    return f"A worker ended with status {status}, and gave no reason. Try --jobs 1."
