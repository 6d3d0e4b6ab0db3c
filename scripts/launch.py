"""Find what a command needs, provide it, and run the command.

This and the modules beside it run in the user's python3: 3.8 or later, with its standard library.
"""

from __future__ import annotations

import importlib.util
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import environments
import requirements
from requirements import CHECKOUT
from steps import SetupError, locked, say

USAGE = """usage: scripts/with-firedrake [--extras NAME,...] COMMAND...
For example: scripts/with-firedrake python3 demos/poisson.py
The extras are those of setup.cfg. The default is all but benchmark and docs."""
#: Images that are read with no library but NumPy.
PLAIN_IMAGES = (".npy", ".npz", ".mha", ".mhd")
OURS = r"(help|scans|firedrake)-([0-9a-f]{8}|[\d.]+)$"
DEFAULTS = {
    "OMP_NUM_THREADS": "1",
    # Let Open MPI run in a container, as root and with more ranks than cores.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def with_firedrake(words: list[str]) -> None:
    known = requirements.extras()
    extras = [name for name in known if name not in ("benchmark", "docs")]
    if words[:1] == ["--extras"] and words[1:]:
        extras, words = [name for name in words[1].split(",") if name], words[2:]
    if not words or words[0].startswith("-"):
        print(USAGE)
        sys.exit(0 if words[:1] in (["-h"], ["--help"]) else 2)
    if unknown := [name for name in extras if name not in known]:
        raise SetupError(f"Unknown extra {unknown[0]!r}. Use some of: {', '.join(known)}.")
    _, variables = provide("firedrake", extras)
    execute(words, variables)


def sbm(words: list[str]) -> None:
    launcher = []
    if words[:1] == ["--ranks"]:
        if not re.fullmatch(r"[1-9]\d*", "".join(words[1:2])):
            raise SetupError("--ranks needs a count, as in: scripts/sbm --ranks 4 permeability ...")
        launcher, words = ["mpiexec", "-n", words[1]], words[2:]
    level, extras = needs(words)
    python, variables = provide(level, extras)
    # Otherwise the user's own files would hide modules of the same name.
    start = [python] if level == "help" else [*launcher, python, "-P"]
    execute([*start, "-m", "sbm_firedrake", *words], variables)


def needs(words: list[str]) -> tuple[str, list[str]]:
    """The level of environment.yml, and the extras or their packages, for the words of `sbm`."""
    flags = {word.partition("=")[0] for word in words}
    command = next((word for word in words if word in ("drag", "flow", "permeability")), None)
    if command is None or words == [command] or flags & {"-h", "--help", "--version"}:
        return "help", []
    extras = ["matplotlib"] * ("--plot" in flags) + ["vtk"] * ("--output" in flags)
    if command in ("drag", "flow"):
        suffixes = {os.path.splitext(word)[1].lower() for word in words}
        extras += ["vtk"] * (".vtp" in suffixes) + ["step"] * bool(suffixes & {".step", ".stp"})
        return "firedrake" if command == "drag" else "scans", [*extras, "surfaces"]
    if not any(word.lower().endswith(PLAIN_IMAGES) for word in words):
        extras.append("images")
    uses_firedrake = re.search(r"(?i)--element[ =]Q2/Q1|--output[ =]\S+\.h5\b", " ".join(words))
    return "firedrake" if uses_firedrake else "scans", extras


def provide(level: str, extras: list[str]) -> tuple[str, dict[str, str]]:
    """Install what is missing, and return the Python and the variables to run with."""
    lines = requirements.wanted(level, extras)
    if is_active(level):
        add_to_active(lines)
        return sys.executable, dict(os.environ)
    if int(os.environ.get("PMI_SIZE", 1)) > 1 and "PMIX_RANK" not in os.environ:
        raise SetupError(
            "This mpiexec is not Open MPI's, so each rank would solve the whole problem. Use "
            "scripts/sbm --ranks N ..., or scripts/with-firedrake mpiexec -n N ..."
        )
    environment = environments.ready(level)
    environment.provide(lines)
    return str(environment.python), environment.variables()


def is_active(level: str) -> bool:
    """Whether the Python that runs this serves, and is not one of ours."""
    prefix = Path(sys.prefix).resolve()
    if prefix.parent == environments.cache().resolve() and re.match(OURS, prefix.name):
        return False
    if level == "help":
        probe = [sys.executable, "-B", "-c", "import sbm_firedrake.cli"]
        return not subprocess.call(probe, cwd=CHECKOUT, stderr=subprocess.DEVNULL)
    if importlib.util.find_spec("firedrake"):
        return True
    # An older petsc4py, such as a distribution's, is left alone.
    petsc = re.findall(r"petsc4py=(\S+)", " ".join(requirements.conda_packages("scans")))[0]
    version = requirements.installed("petsc4py", sys.path) or "0"
    is_recent = requirements.release(version)[:2] >= requirements.release(petsc)[:2]
    return level == "scans" and is_recent and bool(importlib.util.find_spec("mpi4py"))


def add_to_active(lines: list[str]) -> None:
    if not (missing := requirements.missing(lines, sys.path)):
        return
    with locked(environments.cache() / "active.lock"):
        importlib.invalidate_caches()
        if missing := requirements.missing(missing, sys.path):  # another rank may have come first
            say(f"Installing into {sys.prefix}: {' '.join(missing)}")
            pip = [sys.executable, "-m", "pip", "install", "--quiet"]
            if subprocess.call([*pip, *missing], stdout=sys.stderr):
                raise SetupError("pip failed. Install those by hand, or deactivate that Python.")


def execute(command: list[str], variables: dict[str, str]) -> None:
    path = filter(None, [str(CHECKOUT), variables.get("PYTHONPATH")])
    for ignored in (signal.SIGPIPE, signal.SIGXFSZ):  # by Python, and so by what it becomes
        signal.signal(ignored, signal.SIG_DFL)
    try:
        os.execvpe(command[0], command, {**DEFAULTS, **variables, "PYTHONPATH": ":".join(path)})
    except OSError as error:
        say(f"Cannot run {command[0]}: {error.strerror}.")
        sys.exit(127)


if __name__ == "__main__":
    try:
        {"with-firedrake": with_firedrake, "sbm": sbm}[sys.argv[1]](sys.argv[2:])
    except SetupError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error}. Set SBM_CACHE to a folder that you can write to, with 4 GB free.")
    except KeyboardInterrupt:
        sys.exit(130)
