"""What setup.cfg and environment.yml ask for, and which of it is missing."""

from __future__ import annotations

import configparser
import importlib.metadata
import operator
import re
import sys
from collections.abc import Collection
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
#: The parts of environment.yml. Each needs those before it.
LEVELS = ("help", "scans", "firedrake")
#: These are built to match one another, so pip must never replace them.
MATCHED = ("firedrake", "fenics-ufl", "h5py", "mpi4py", "petsc", "petsc4py", "petsctools")
#: The requirements that the voxel engine does without.
FIREDRAKE_ONLY = ("firedrake", "rtree")
COMPARISONS = {">=": operator.ge, "<": operator.lt}


def conda_packages(level: str) -> list[str]:
    text = (CHECKOUT / "environment.yml").read_text()
    parts = re.split(r"# For: \w+", text)[1 : LEVELS.index(level) + 2]
    return re.findall(r"(?m)^ +- +(\S+)", "".join(parts))


def conda_variables() -> dict[str, str]:
    return dict(re.findall(r'(?m)^ +(\w+): "(.*)"', (CHECKOUT / "environment.yml").read_text()))


def extras() -> dict[str, list[str]]:
    return {name: lines.split() for name, lines in _config()["options.extras_require"].items()}


def wanted(level: str, names: Collection[str]) -> list[str]:
    """The package's own requirements, with the extras, or the packages in them, that are named."""
    if level == "help":
        return []
    own = _config().get("options", "install_requires", fallback="").split()
    lines = [line for line in own if level == "firedrake" or name_of(line) not in FIREDRAKE_ONLY]
    for extra, members in extras().items():
        lines += [line for line in members if extra in names or name_of(line) in names]
    return lines


def missing(requirements: list[str], path: list[str]) -> list[str]:
    """Those for pip to install, in a Python that has this search path."""
    lines = []
    for line in requirements:
        version = installed(name_of(line), path)
        if version and is_met(line, version):
            continue
        if version and name_of(line) in MATCHED:
            print(f"Warning: this needs {line}, but {version} is active.", file=sys.stderr)
        elif name_of(line) not in (
            "firedrake",
            "mpi4py",
            "petsc4py",
        ):  # pip alone cannot build them
            lines.append(line)
    return lines


def installed(name: str, path: list[str]) -> str | None:
    for spelling in (name, name.replace("-", "_")):  # before Python 3.10, the two differ
        for found in importlib.metadata.distributions(name=spelling, path=path):
            return found.version
    return None


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def release(version: str) -> list[int]:
    """The leading numbers, so that 2.10 follows 2.9, and 2.6 is 2.6.0."""
    numbers = re.split(r"[^\d.]", version)[0].strip(".").split(".")
    return [int(number or 0) for number in numbers] + [0] * (6 - len(numbers))


def is_met(requirement: str, version: str) -> bool:
    bounds = re.findall(r"([<>=!~]+)([^,]+)", requirement)
    return all(COMPARISONS[sign](release(version), release(bound)) for sign, bound in bounds)


def _config() -> configparser.ConfigParser:
    config = configparser.ConfigParser()
    config.read(CHECKOUT / "setup.cfg")
    return config
