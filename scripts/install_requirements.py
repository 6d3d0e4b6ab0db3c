"""Install what the package, its demos and its tests need beside Firedrake, at the right versions.

This runs before every command, and in a Python that may have only its standard library.
"""

import configparser
import importlib.metadata
import operator
import re
import subprocess
import sys

#: These are built to match one another, so pip must never replace them.
FIREDRAKE = ("firedrake", "fenics-ufl", "mpi4py", "petsc", "petsc4py", "petsctools")
COMPARISONS = {">=": operator.ge, "<": operator.lt}


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def installed(requirement: str) -> str | None:
    try:
        return importlib.metadata.version(name_of(requirement))
    except importlib.metadata.PackageNotFoundError:
        return None


def release(version: str) -> list[int]:
    """The leading numbers, so that 2.10 follows 2.9, and 2.6 is 2.6.0."""
    numbers = re.split(r"[^\d.]", version)[0].strip(".").split(".")
    return [int(number or 0) for number in numbers] + [0] * (6 - len(numbers))


def is_met(requirement: str) -> bool:
    version = installed(requirement)
    bounds = re.findall(r"([<>=!~]+)\s*([^,\s]+)", requirement)
    return version is not None and all(
        COMPARISONS[sign](release(version), release(bound)) for sign, bound in bounds
    )


def requirements(path: str) -> list[str]:
    config = configparser.ConfigParser()
    config.read(path)
    extras = config["options.extras_require"]
    lists = [extras[name] for name in extras if name != "benchmark"]
    lists.insert(0, config.get("options", "install_requires", fallback=""))
    return [line.strip() for lines in lists for line in lines.splitlines() if line.strip()]


def main(path: str) -> int:
    unmet = [requirement for requirement in requirements(path) if not is_met(requirement)]
    for requirement in unmet:
        if name_of(requirement) in FIREDRAKE and (version := installed(requirement)):
            print(f"Warning: this needs {requirement}, but {version} is active.")
    if not (wanted := [line for line in unmet if name_of(line) not in FIREDRAKE]):
        return 0
    print(f"Installing into {sys.prefix}: {' '.join(wanted)}", flush=True)
    return subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
