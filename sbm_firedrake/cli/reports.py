"""The results as text."""

from collections.abc import Iterable
from typing import Any

import numpy as np

DARCY = 9.869233e-13  # m²


def plain(results: dict[str, Any]) -> dict[str, Any]:
    """With lists in place of arrays, for JSON."""
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in results.items()}


def times(values: Iterable[Any]) -> str:
    return " x ".join(f"{value:.4g}" for value in values)


def drag(results: dict[str, Any]) -> str:
    return "\n".join(
        [
            f"body       {times(results['size'])} m",
            f"viscosity  {results['viscosity']:g} Pa s",
            f"velocity  {_row(results['velocity'])}  m/s, of the body through still fluid",
            f"force     {_row(results['force'])}  N, on the body",
            f"  error   {_row(results['force_error'], 1)}",
            f"torque    {_row(results['torque'])}  N m",
            f"  error   {_row(results['torque_error'], 1)}",
            f"  about   {_row(results['about'])}  m",
            "resistance matrix R, with (force, torque) = -R (velocity, angular velocity);",
            "its blocks are in N s/m, N s and N m s:",
            *map(_row, results["resistance"]),
        ]
    )


def permeability(results: dict[str, Any]) -> str:
    units, value = results["units"], results["permeability"]
    in_darcy = f" ({value / DARCY:.4g} darcy)" if units == "m^2" else " (give --voxel-size for m^2)"
    axis = results["axis"]
    lines = [
        f"image         {times(results['voxels'])} voxels, on {times(results['cells'])} cells",
        f"porosity      {results['porosity']:.4f} ({results['resolved_porosity']:.4f} on the grid)",
        f"direction     {axis}, which is axis {'xyz'.index(axis)} of the image as it is stored",
        f"permeability  {value:.4e} {units}{in_darcy}",
        f"  error       {results['permeability_error']:.1e} {units}",
    ]
    if results["periodic"]:
        lines += [f"tensor, in {units}:", *map(_row, results["tensor"])]
        lines += ["its error:", *(_row(row, 1) for row in results["tensor_error"])]
    return "\n".join([*lines, *results["blocked"].values()])


def _row(values: Iterable[float], digits: int = 4) -> str:
    return "".join(f"{value:13.{digits}e}" for value in values)
