"""Install what the demos and the tests need beside Firedrake, if any of it is missing."""

import configparser
import importlib.metadata
import re
import subprocess
import sys


def is_installed(requirement: str) -> bool:
    try:
        importlib.metadata.version(re.split(r"[^\w.-]", requirement)[0])
    except importlib.metadata.PackageNotFoundError:
        return False
    return True


config = configparser.ConfigParser()
config.read(sys.argv[1])
extras = config["options.extras_require"]
wanted = [line for name in extras if name != "benchmark" for line in extras[name].split()]
if missing := [requirement for requirement in wanted if not is_installed(requirement)]:
    print(f"Installing into {sys.prefix}: {' '.join(missing)}", flush=True)
    sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *missing]))
