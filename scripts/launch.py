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
import tarfile
import zipfile
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import environments
import requirements
from requirements import CHECKOUT
from steps import SetupError, locked, say

USAGE = """usage: scripts/with-firedrake [--extras NAME,...] COMMAND...
For example: scripts/with-firedrake python3 demos/poisson.py
The extras are those of setup.cfg. The default is all but benchmark, docs and drainage."""
#: The extras or packages that read the images whose names end so.
READERS = {
    (".npy", ".npz", ".mha", ".mhd"): [],
    (".h5", ".hdf5", ".hdf", ".nc", ".mat"): ["hdf5"],
    (".nii", ".nii.gz"): ["nibabel"],
    (".dcm", ".dicom", ".ima"): ["pydicom", "pillow"],
    (".vti", ".vtk"): ["vtk"],
}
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
    extras = [name for name in known if name not in ("benchmark", "docs", "drainage")]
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
    level, extras = needs(words)
    python, variables = provide(level, extras)
    # Otherwise the user's own files would hide modules of the same name.
    start = [python] if level == "help" else [python, "-P"]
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
    inputs = [word for flag, word in zip(["", *words], words) if "--output" not in flag + word]  # noqa: B905
    names = [word for word in inputs if word.lower().endswith(sum(READERS, ()))]
    if not names:
        extras.append("images")
        names = [name for word in inputs if word != command for name in names_within(word)]
    for endings, readers in READERS.items():
        extras += readers * any(name.lower().endswith(endings) for name in names)
    uses_firedrake = re.search(r"(?i)--element[ =]Q2/Q1|--output[ =]\S+\.h5\b", " ".join(words))
    return "firedrake" if uses_firedrake else "scans", extras


def names_within(path: str) -> list[str]:
    """Those of the first files in a folder or an archive, or its own. DICOM's get an extension."""
    files = []
    with ExitStack() as stack, suppress(Exception):  # the command says what is wrong with a file
        if os.path.isdir(path):
            files = [(p.name, partial(p.open, "rb")) for p in Path(path).iterdir() if p.is_file()]
        elif path.lower().endswith(".zip"):
            zipped = stack.enter_context(zipfile.ZipFile(path))
            files = [(name, partial(zipped.open, name)) for name in zipped.namelist()]
        elif re.search(r"(?i)\.(tar(\.\w+)?|t[gx]z|tbz2)$", path):
            tar = stack.enter_context(tarfile.open(path))
            files = [(m.name, partial(tar.extractfile, m)) for m in islice(tar, 20) if m.isfile()]
        elif os.path.isfile(path):
            files = [(path, partial(open, path, "rb"))]
        starts = [stack.enter_context(opened()).read(132) for _, opened in files[:20]]
        return [name for name, _ in files] + [".dcm"] * any(s[128:] == b"DICM" for s in starts)
    return []


def provide(level: str, extras: list[str]) -> tuple[str, dict[str, str]]:
    """Install what is missing, and return the Python and the variables to run with."""
    lines = requirements.wanted(level, extras)
    if is_active(level):
        add_to_active(lines)
        return sys.executable, dict(os.environ)
    if int(os.environ.get("PMI_SIZE", 1)) > 1 and "PMIX_RANK" not in os.environ:
        raise SetupError(
            "This mpiexec is not Open MPI's, so each rank would solve the whole problem. Use "
            "scripts/sbm ... --jobs N, or scripts/with-firedrake mpiexec -n N ..."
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
