"""The environments under the cache folder: conda-forge's, and Debian's where that has no PETSc."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import platform
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import requirements
import steps
from steps import SetupError, say

SCRIPTS = Path(__file__).resolve().parent
RATTLER = "py-rattler>=0.9,<0.29"
#: These would point our Python or its builds at another installation, such as a cluster's modules.
FOREIGN = "PYTHONHOME VIRTUAL_ENV PETSC_DIR PETSC_ARCH OPAL_PREFIX".split()
FOREIGN_TO_BUILDS = (
    "PYTHONPATH CC CXX FC CFLAGS CXXFLAGS FFLAGS CPPFLAGS LDFLAGS CPATH LIBRARY_PATH MAKEFLAGS "
    "PKG_CONFIG_PATH HDF5_INCLUDEDIR HDF5_LIBDIR PIP_TARGET PIP_PREFIX"
).split()
#: How py-rattler, mamba and conda say that they reached the channel, and it has no such PETSc.
NO_PETSC = r"(?s)(Cannot solve|Could not solve|PackagesNotFound|Unsatisfiable).*petsc"


def cache() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sbm_firedrake"
    return Path(os.path.abspath(os.environ.get("SBM_CACHE") or default))


class Environment:
    """A folder with a Python in it. A file in it marks each step that has ended."""

    def __init__(self, prefix: Path) -> None:
        self.prefix, self.python = prefix, prefix / "bin" / "python3"

    def is_complete(self) -> bool:
        return (self.prefix / "complete").exists()

    def variables(self) -> dict[str, str]:
        """Those to run a command with. They keep every library's cache inside the folder."""
        caches = self.prefix / ".cache"
        variables = steps.without(*FOREIGN)
        variables.update(
            PATH=f"{self.prefix / 'bin'}:{os.environ.get('PATH', os.defpath)}",
            PYTHONNOUSERSITE="1",
            SBM_CACHE=str(cache()),
            XDG_CACHE_HOME=str(caches),
        )
        variables.setdefault("NUMBA_CACHE_DIR", str(caches / "numba"))
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        if not os.path.exists(settings / "matplotlib"):  # which matplotlib would create
            variables.setdefault("MPLCONFIGDIR", str(caches / "matplotlib"))
        return variables

    def provide(self, lines: list[str]) -> None:
        """Install those of the requirements that are missing."""
        path = [str(folder) for folder in self._site_packages()]
        if self._unfinished.exists() or requirements.missing(lines, path):
            with steps.locked(self._beside(".lock")):
                self._forget_unfinished()
                if missing := requirements.missing(lines, path):
                    names = ", ".join(map(requirements.name_of, missing))
                    self._install("packages", f"Installing {names} from PyPI", missing)

    def _install(self, name: str, title: str, lines: list[str]) -> None:
        self._forget_unfinished()
        self._unfinished.touch()
        self._pip(name, title, lines)
        self._unfinished.unlink()

    def _forget_unfinished(self) -> None:
        """pip would take a package that it had half unpacked for a whole one."""
        if self._unfinished.exists():
            for folder in self._site_packages():
                for record in folder.glob("*.dist-info"):
                    if record.stat().st_mtime > self._unfinished.stat().st_mtime:
                        shutil.rmtree(record)
            self._unfinished.unlink()

    def _pip(self, name: str, title: str, words: list[str], **more: str) -> None:
        # Python compiles the modules that it imports, which are few of those that are installed.
        command = [self.python, "-m", "pip", "install", "--no-compile", *words]
        steps.run(title, command, self._log(name), {**self._build_variables(), **more})

    def _build_variables(self) -> dict[str, str]:
        (cache() / "tmp").mkdir(exist_ok=True)
        kept = {k: v for k, v in self.variables().items() if k not in FOREIGN_TO_BUILDS}
        ours = dict(PIP_CACHE_DIR=str(cache() / "pip"), TMPDIR=str(cache() / "tmp"))
        return {**kept, **ours, "PIP_REQUIRE_VIRTUALENV": "0", "PIP_USER": "0"}

    @property
    def _unfinished(self) -> Path:
        return self.prefix / "unfinished"

    def _site_packages(self) -> set[Path]:
        return {folder.resolve() for folder in self.prefix.glob("lib/python3*/site-packages")}

    def _beside(self, suffix: str) -> Path:
        return self.prefix.with_name(self.prefix.name + suffix)

    def _log(self, name: str) -> Path:
        return cache() / "logs" / f"{self.prefix.name}-{name}.log"


class NoPETSc(SetupError):
    """conda-forge has no such PETSc for this machine."""


class Conda(Environment):
    """One level of environment.yml. It is named for its versions, so a change makes another."""

    def __init__(self, level: str) -> None:
        self.level, self.packages = level, requirements.conda_packages(level)
        self.settings = requirements.conda_variables() if level == "firedrake" else {}
        key = repr((platform.machine(), self.packages, self.settings))
        super().__init__(cache() / f"{level}-{hashlib.sha256(key.encode()).hexdigest()[:8]}")

    def variables(self) -> dict[str, str]:
        variables = {**super().variables(), **self.settings, "CONDA_PREFIX": str(self.prefix)}
        if _is_one_machine():  # shared memory needs no network, and starts sooner
            variables.setdefault("OMPI_MCA_pml", "ob1")
            variables.setdefault("OMPI_MCA_btl", "self,sm")
        return variables

    def build(self) -> None:
        if self.level == "firedrake" and re.search(r"\s", str(self.prefix)):
            raise SetupError(
                f"Open MPI's compiler cannot work in '{cache()}', since that path has a space. "
                "Set SBM_CACHE to a folder whose path has none."
            )
        with steps.locked(self._beside(".lock")):
            if self.is_complete():
                return
            duration = "a few minutes" if self.level == "firedrake" else "under a minute"
            say(f"Setting up {self.prefix}. That takes {duration}, once.")
            if not self._is_done("conda"):
                self._create()
                self._mark("conda")
            if self.level == "firedrake":
                self._add_firedrake()
            (self.prefix / "complete").touch()

    def _create(self) -> None:
        shutil.rmtree(self.prefix, ignore_errors=True)  # the downloads are kept elsewhere
        home = cache() / "conda"
        home.mkdir(exist_ok=True)
        variables = {**self._build_variables(), "PATH": os.environ.get("PATH", os.defpath)}
        if tool := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None):
            command = [tool, "create", "--yes", "--override-channels", "--channel", "conda-forge"]
            command += ["--prefix", str(self.prefix)]
            if os.path.exists(settings := Path.home() / ".condarc"):  # for its proxy or mirror
                variables.setdefault("CONDARC", str(settings))
        else:
            variables["PYTHONPATH"] = str(_rattler(variables))
            command = [sys.executable, str(SCRIPTS / "rattler_create.py"), str(home)]
            command += [str(self.prefix)]
        variables.pop("CONDA_PREFIX")
        variables.update(HOME=str(home), MAMBA_ROOT_PREFIX=str(home), XDG_CACHE_HOME=str(home))
        variables.update(CONDA_PKGS_DIRS=str(home / "pkgs"))
        what = {"help": "Python", "scans": "PETSc, Open MPI and Numba"}
        title = (
            f"Installing {what.get(self.level, 'PETSc, Open MPI and compilers')} from conda-forge"
        )
        try:
            steps.run(title, command + self.packages, self._log("conda"), variables)
        except SetupError as error:
            if re.search(NO_PETSC, steps.read(self._log("conda"))):
                raise NoPETSc(f"Its log is {self._log('conda')}") from error
            raise

    def _add_firedrake(self) -> None:
        if not self._is_done("tools"):
            tools = ["pkgconfig", "petsctools", "rtree", "firedrake-rtree"]
            self._install("tools", "Installing Firedrake's build tools from PyPI", tools)
            self._mark("tools")
        # conda-forge's parallel h5py is linked to an older HDF5 than its PETSc is. h5py only wraps
        # that library, so it loses little without optimisation.
        hdf5 = dict(CC="mpicc", CFLAGS="-O0 -g0", HDF5_MPI="ON", HDF5_DIR=str(self.prefix))
        with ThreadPoolExecutor() as pool:
            h5py = pool.submit(self._compile, "h5py", "--no-build-isolation", **hdf5)
            self._compile("libsupermesh")
            self._compile("firedrake", "--no-build-isolation", CFLAGS="-O1 -g0")
            h5py.result()
        title = "Installing Firedrake's other dependencies from PyPI"
        self._install("dependencies", title, [self._pinned("firedrake")])

    def _compile(self, name: str, *flags: str, **variables: str) -> None:
        if not self._is_done(name):
            # A wheel from pip's cache would be linked to the libraries of another environment.
            flags += ("--no-cache-dir", "--no-deps", "--ignore-installed", f"--no-binary={name}")
            self._pip(name, f"Compiling {name}", [*flags, self._pinned(name)], **variables)
            self._mark(name)

    def _pinned(self, name: str) -> str:
        return f"{name}=={self.settings[f'{name.upper()}_VERSION']}"

    def _is_done(self, step: str) -> bool:
        return (self.prefix / f"done-{step}").exists()

    def _mark(self, step: str) -> None:
        (self.prefix / f"done-{step}").touch()


class Debian(Environment):
    """A virtual environment with PETSc compiled on Debian's libraries."""

    def __init__(self) -> None:
        self.version = requirements.conda_variables()["FIREDRAKE_VERSION"]
        super().__init__(cache() / f"firedrake-{self.version}")

    def variables(self) -> dict[str, str]:
        return {**super().variables(), "VIRTUAL_ENV": str(self.prefix)}

    def build(self) -> None:
        system = Path(os.environ.get("SBM_OS_RELEASE", "/etc/os-release"))
        lines = system.read_text().replace('"', "").split() if system.exists() else []
        if not {"ID=debian", "VERSION_ID=12"} <= set(lines):
            raise SetupError(
                "This script can compile PETSc only on Debian 12.\n"
                "Activate your own Firedrake, or work in its Docker image:\n"
                f'  docker run -it -v "{SCRIPTS.parent}:/sbm" -w /sbm '
                f"firedrakeproject/firedrake-vanilla-default:{self.version}"
            )
        with steps.locked(self._beside(".lock")):
            if not self.is_complete():
                say("Compilers, Open MPI, MUMPS, HDF5, Scotch and SuiteSparse will be installed")
                say("with apt-get, as root or through sudo.")
                shutil.rmtree(self.prefix, ignore_errors=True)  # pip keeps its finished wheels
                title = "Compiling PETSc and Firedrake, which takes 10 to 20 minutes"
                command = [SCRIPTS / "install-firedrake", self.prefix]
                steps.run(title, command, self._log("build"), self._build_variables())
                (self.prefix / "complete").touch()


def ready(level: str) -> Environment:
    """The fullest environment that is complete and serves, or else a new one."""
    levels = requirements.LEVELS[requirements.LEVELS.index(level) :]
    fullest, *others = map(Conda, reversed(levels))
    for environment in (fullest, Debian(), *others):
        if environment.is_complete():
            return environment
    try:
        (environment := Conda(level)).build()
    except NoPETSc as error:
        say(f"conda-forge has no such PETSc for this machine. {error}")
        (environment := Debian()).build()
    return environment


def _rattler(variables: dict[str, str]) -> Path:
    """A folder that holds py-rattler, for the Python that runs this."""
    folder = cache() / f"rattler-{platform.machine()}-{sys.implementation.cache_tag}"
    with steps.locked(cache() / "rattler.lock"):
        if not (folder / "complete").exists():
            if not importlib.util.find_spec("pip"):
                raise SetupError(
                    f"{sys.executable} has no pip, and no conda tool is on the path. Install pip "
                    "(the package python3-pip), or put micromamba, mamba or conda on the path."
                )
            shutil.rmtree(folder, ignore_errors=True)
            command = [
                sys.executable,
                "-m",
                "pip",
                "install",
                "--no-compile",
                "--only-binary=:all:",
            ]
            # This Python's pip may be in the user's own site-packages.
            variables = {k: v for k, v in variables.items() if k != "PYTHONNOUSERSITE"}
            title = "Installing py-rattler with python3's pip, since no conda tool is on the path"
            log = cache() / "logs" / "rattler.log"
            steps.run(title, [*command, "--target", folder, RATTLER], log, variables)
            (folder / "complete").touch()
    return folder


def _is_one_machine() -> bool:
    get = os.environ.get
    is_local = get("OMPI_COMM_WORLD_SIZE") == get("OMPI_COMM_WORLD_LOCAL_SIZE")
    return is_local and get("SLURM_JOB_NUM_NODES", "1") == "1" and not get("PBS_NODEFILE")
