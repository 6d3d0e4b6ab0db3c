import gc
import importlib
import os

import matplotlib
import pytest
from mpi4py import MPI

# Compiling makes millions of objects, which Python would search again and again for cycles.
gc.set_threshold(50_000)
matplotlib.use("agg")
# PyOP2 keeps the generated code itself, so loopy's own cache only takes time to fill.
os.environ.setdefault("LOOPY_NO_CACHE", "1")
# PETSc takes pytest's arguments for its own, and would list them as unused.
os.environ["PETSC_OPTIONS"] = f"-options_left 0 {os.environ.get('PETSC_OPTIONS', '')}"


def pytest_configure():
    """loopy spends a tenth of a compilation on checking the form compiler's own code."""
    importlib.import_module("loopy.check").pre_schedule_checks = lambda unit: None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Keep the tests that are marked for this number of ranks.

    mpi-pytest would start mpiexec for the others, which Open MPI does not allow.
    """
    label = f"parallel[{MPI.COMM_WORLD.size}]"
    serial = MPI.COMM_WORLD.size == 1

    def fits(item):
        return item.get_closest_marker(label) or serial and not item.get_closest_marker("parallel")

    config.hook.pytest_deselected(items=[item for item in items if not fits(item)])
    items[:] = filter(fits, items)


@pytest.fixture
def compilations(monkeypatch):
    """Records each kernel that is not in memory yet, whether or not the disk cache has it."""
    import pyop2.compilation

    names, load = [], pyop2.compilation.make_so

    def record(*args, **kwargs):
        names.append(args[1][:200])
        return load(*args, **kwargs)

    monkeypatch.setattr(pyop2.compilation, "make_so", record)
    return names
