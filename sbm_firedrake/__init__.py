"""Stokes flow around any shape, without meshing it: the Shifted Boundary Method in Firedrake.

The names in ``__all__`` are the public interface. They load on first use, because importing
Firedrake takes seconds and starts MPI.
"""

import importlib
from typing import Any

from .runtime.errors import require_firedrake as _require_firedrake

__version__ = "0.1.0"

_MODULES = {
    "conditions": (
        "Dirichlet",
        "FreeBody",
        "MovingBody",
        "Neumann",
        "NoSlip",
        "Pressure",
        "Robin",
        "Slip",
        "Traction",
        "Velocity",
    ),
    "domain.refinement": ("refine_at_boundary",),
    "domain.surrogate": ("SurrogateDomain",),
    "runtime.errors": ("ContactError", "InputError", "ResolutionWarning"),
    "geometry.balls": ("Balls",),
    "geometry.image": ("Image",),
    "geometry.polygon": ("Polygon",),
    "geometry.surface": ("Surface",),
    "geometry.levelset": ("LevelSet",),
    "geometry.primitives": ("Ball", "Box", "Cylinder", "HalfSpace"),
    "geometry.shape": ("Shape",),
    "voxels.samples.part": ("Part",),
    "voxels.samples.space": ("PoreSpace",),
    "problems.navier_stokes": ("NavierStokesProblem",),
    "problems.viscosity": ("GeneralisedNewtonian",),
    "solvers.inertial": ("InertialSchurPC",),
    "problems.poisson": ("PoissonProblem",),
    "problems.stokes": ("StokesProblem",),
    "solvers.bordered": ("BorderedPC",),
    "solvers.darcy": ("DarcySchurPC",),
    "runtime.convergence": ("ConvergenceError",),
    "solvers.multigrid": ("MultigridPC",),
    "solvers.shy_patch": ("ShyPatchPC",),
    "studies.field_of_values": ("field_of_values",),
    "studies.flow.internal": ("internal_flow",),
    "studies.permeability.sample": ("formation_factor", "permeability"),
    "studies.blocks.layout": ("Blocks",),
    "studies.drag.resistance": ("resistance",),
    "studies.trajectories.path": ("trajectory",),
    "studies.drag.unbounded": ("unbounded_resistance",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(["forms", *_HOMES])


def __getattr__(name: str) -> Any:
    if name == "forms":
        return importlib.import_module(".forms", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    except ModuleNotFoundError:
        _require_firedrake(f"{__name__}.{name}")
        raise


def __dir__() -> list[str]:
    return __all__
