"""The results as text."""

from collections.abc import Iterable
from typing import Any

import numpy as np

DARCY = 9.869233e-13  # m²


def plain(results: dict[str, Any]) -> dict[str, Any]:
    """With lists in place of arrays, for JSON."""
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in results.items()}


def times(values: Iterable[Any]) -> str:
    return " x ".join(f"{value}" if isinstance(value, int) else f"{value:.4g}" for value in values)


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
    units, in_metres = results["units"], results["units"] == "m^2"
    size, source = results["voxel_size"], results["voxel_size_source"]
    size = f"{times(size if np.ptp(size) else size[:1])} m, {source}"
    if results["periodic"]:
        sides = "the image is periodic"
    else:
        friction = "slips along" if results["sides"] == "slip" else "sticks to"
        sides = f"uniform pressure on each end; the fluid {friction} the sealed sides"
    lines = [
        f"image         {times(results['voxels'])} voxels, on {times(results['cells'])} cells",
        f"voxel size    {size if in_metres else f'unknown ({source}): give --voxel-size for m^2'}",
        f"solid         {results['solid']}",
        f"porosity      {results['porosity']:.4f}",
        "definition    k = viscosity x flow rate x length / (whole section x pressure drop)",
        f"conditions    {sides}",
    ]
    for axis, found in results.get("by_axis", {results["axis"]: results}).items():
        lines += _along(axis, found, units)
        lines += [results["blocked"][axis]] if axis in results["blocked"] else []
    if results["periodic"]:
        lines += [f"tensor, in {units}:", *map(_row, results["tensor"])]
        lines += ["its error:", *(_row(row, 1) for row in results["tensor_error"])]
        lines += [why for why in results["blocked"].values() if why not in lines]
    return "\n".join(lines)


def _along(axis: str, found: dict[str, Any], units: str) -> list[str]:
    value, error = found["permeability"], found["permeability_error"]
    in_darcy = f" = {_significant(1e3 * value / DARCY)} mD (millidarcy)" if units == "m^2" else ""
    lines = [
        f"direction     {axis}, which is axis {'xyz'.index(axis)} of the image",
        f"  connected   {found['connected_porosity']:.4f} of the volume",
        f"permeability  {value:.4e} {units}{in_darcy}",
    ]
    if value:
        lines += [f"  error       {error:.1e} {units} ({100 * error / value:.3g}%), from the grid"]
    if sensitivity := found["surface_sensitivity"]:
        lines += [f"  surface     {sensitivity:.1f}% more or less if it moves a tenth of a voxel"]
    if found.get("formation_factor"):
        lines += [
            f"formation factor  {found['formation_factor']:.4g}",
            f"tortuosity        {found['tortuosity']:.4g}, that factor x the connected share",
        ]
    return lines


def _significant(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= value < 1e7 else f"{value:.4g}"


def _row(values: Iterable[float], digits: int = 4) -> str:
    return "".join(f"{value:13.{digits}e}" for value in values)
