"""``sbm permeability``"""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

import sbm_firedrake as sbm

from ..runtime.errors import InputError, require_firedrake, warn
from . import quantities
from .console import Console
from .quantities import DARCY, given
from .reports import row, times

SUMMARY = "The porosity and permeability of a voxel image."


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a NumPy, TIFF, PNG, MetaImage, NRRD, HDF5, NetCDF, NIfTI, MATLAB, VTK, DICOM or raw "
        "image, a folder of slices, or a zip or tar file that holds one of these",
    )
    _add_image_flags(parser)
    _add_permeability_flags(parser)


def _add_image_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--voxel-size",
        type=quantities.sizes,
        metavar="SIZE",
        help="one, or one for each axis, in metres or with a unit, as in 5.345um or 2 2 5um "
        "(default: the file's own, or else results in voxels)",
    )
    parser.add_argument(
        "--shape",
        type=quantities.shape,
        metavar="NX NY [NZ]",
        help="the voxels of a raw file along each axis, where x varies fastest; also 400x400x400",
    )
    parser.add_argument("--dtype", help="the type of a raw file's voxels, as in uint8 or float32")
    parser.add_argument("--dataset", metavar="NAME", help="the array, in a file that holds several")
    phase = parser.add_mutually_exclusive_group()
    phase.add_argument(
        "--solid",
        type=quantities.labels,
        metavar="VALUE ...",
        help="the values of solid voxels (default: not zero)",
    )
    phase.add_argument(
        "--pore", type=quantities.labels, metavar="VALUE ...", help="the values of pore voxels"
    )
    parser.add_argument(
        "--outside",
        type=quantities.number,
        metavar="VALUE",
        help="the value of what is no part of the sample, as around a core",
    )
    parser.add_argument(
        "--porous",
        type=quantities.porous,
        action="extend",
        metavar="VALUE=K ...",
        help="the voxels of this value are porous, with this permeability, as in 1=5mD; a bare "
        "number is in m^2, or in voxel^2 if there is no voxel size",
    )
    parser.add_argument(
        "--threshold",
        type=quantities.threshold,
        help="for a grey image: what is above it counts as 1, and the rest as 0; otsu finds it",
    )
    parser.add_argument("--denoise", action="store_true", help="filter out noise first")
    parser.add_argument(
        "--crop",
        type=quantities.crop,
        metavar="X0:X1,Y0:Y1,Z0:Z1",
        help="use only these voxels, as in 0:128,:64,: (each range leaves out its end)",
    )
    parser.add_argument("--max-voxels", type=quantities.count, metavar="N", help="default: 1.2e9")


def _add_permeability_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--axis",
        type=str.lower,
        choices=[*"xyz012", "all"],
        help="the direction of the pressure drop, or all in turn (default: x)",
    )
    parser.add_argument(
        "--sides",
        choices=["slip", "wall"],
        help="whether the fluid slides along the sealed sides, or sticks to them (default: slip)",
    )
    parser.add_argument(
        "--periodic",
        action="store_true",
        help="treat the image as periodic, and give the whole tensor",
    )
    parser.add_argument(
        "--depth",
        type=quantities.length,
        metavar="SIZE",
        help="a 2D image is a channel of this depth, as in 91um; a bare number is in metres, or in "
        "voxels if there is no voxel size",
    )
    parser.add_argument(
        "--tortuosity",
        action="store_true",
        help="also give the formation factor and the tortuosity",
    )
    parser.add_argument(
        "--element",
        type=str.upper,
        choices=["Q1/Q1", "Q2/Q1"],
        default="Q1/Q1",
        help="Q2/Q1 has a higher order, and needs wider pores and more memory (default: Q1/Q1)",
    )
    parser.add_argument(
        "--cells",
        type=quantities.count,
        help="along the longest side (default: one a voxel, or fewer if wide pores would not fit "
        "in memory)",
    )
    parser.add_argument(
        "--blocks",
        type=quantities.count,
        metavar="N",
        help="solve blocks of about N voxels a side, join them, and tell how the permeability "
        "scatters with the size, which --plot then draws (default: only if the whole does not fit "
        "in memory)",
    )


def run(arguments: Namespace, console: Console) -> tuple[dict[str, Any], Any]:
    from ..geometry.scans import file_axes
    from ..runtime.petsc import PETSc

    if arguments.element != "Q1/Q1":
        require_firedrake(f"--element {arguments.element}")
    image = sbm.Image.from_file(
        arguments.file,
        arguments.voxel_size or "file",
        inside=arguments.solid,
        outside=arguments.pore,
        exterior=arguments.outside,
        denoise=arguments.denoise,
        porous={label: k for label, k, _ in arguments.porous or ()},
        comm=PETSc.COMM_WORLD.tompi4py(),
        **given(arguments, "threshold", "max_voxels", "shape", "dtype", "dataset", "crop"),
    )
    if (size := max(arguments.voxel_size or [0])) > 1 and size % 1:
        warn(f"The voxel size is taken as {size:g} metres. For micrometres, write {size:g}um.")
    _check_units(arguments, image)
    axes = _axes(arguments, numbers := file_axes(image.dropped_axes, image.dimension))
    if arguments.periodic and arguments.sides:
        raise InputError("A periodic image has no sides. Leave out --sides or --periodic.")

    from ..studies.permeability.scan import study_scan
    from ..voxels.results.writing import check_format

    if arguments.output and arguments.element == "Q1/Q1":
        check_format(arguments.output, image.shape)
    names = "periodic", "sides", "cells", "element", "tortuosity", "max_unknowns", "blocks"
    depth = arguments.depth and arguments.depth[0]
    choices = given(arguments, *names)
    choices.update(depth=depth, needs_flow=bool(arguments.output))
    scan = study_scan(image, axes, progress=console.progress, **choices)
    unwanted = () if arguments.tortuosity else ("formation_factor", "tortuosity")
    along = {
        "xyz"[axis]: {key: value for key, value in found._asdict().items() if key not in unwanted}
        for axis, found in scan.along.items()
    }
    for axis, joined in scan.joined.items():
        along["xyz"[axis]] |= _of_blocks(joined)
    results = {
        "units": "m^2" if image.stated_size.has_unit else "voxel^2",
        "voxels": image.shape,
        "voxel_size": image.voxel_size,
        "voxel_size_source": image.stated_size.origin,
        "solid": image.segmentation.description,
        "element": arguments.element,
        "cells": scan.cells,
        "axis": "xyz"[axes[0]],
        "periodic": arguments.periodic,
        "sides": None if arguments.periodic else arguments.sides or "slip",
        "porosity": scan.porosity,
        "resolved_porosity": scan.resolved_porosity,
        **along["xyz"[axes[0]]],
        "blocked": {"xyz"[i]: why for i, why in scan.blocked.items()},
    }
    if image.dropped_axes:
        results["file_axes"] = numbers
    if image.sections:
        results["sample_share"] = image.sections[0].sum() / np.prod(image.shape)
    if image.porous:
        results["porous"] = [
            {"value": label, "permeability": k} for label, k in image.porous.items()
        ]
        results["porous_share"] = scan.porous_share
    if depth:
        results["depth"] = depth
    if arguments.threshold is not None:
        results["threshold"] = image.segmentation.threshold
    if len(along) > 1:
        results["permeabilities"] = [found["permeability"] for found in along.values()]
    if len(axes) > 1:
        results["by_axis"] = along
    if scan.whole is not None:
        results |= {"tensor": scan.whole.tensor, "tensor_error": scan.whole.error}
        results["tensor_total_error"] = getattr(scan.whole, "total_error", None)
    return results, scan.flow


def _of_blocks(joined: Any) -> dict[str, Any]:
    blocks = [block._asdict() for block in joined.blocks]
    for block in blocks:
        if np.isinf(block["permeability"]):
            block["permeability"] = None
    scatter = [
        {"size": size, "count": len(k), "mean": np.mean(k), "deviation": np.std(k, ddof=1)}
        for size, k in joined.scatter
    ]
    return {"joining_error": joined.joining_error, "blocks": blocks, "scatter": scatter}


def _check_units(arguments: Namespace, image: Any) -> None:
    """A unit needs a voxel size, and a number that lacks one should be of a likely size."""
    depth, has_unit = arguments.depth or (0, False)
    phases, size = arguments.porous or [], image.voxel_size.min()
    if len({label for label, _, _ in phases}) < len(phases):
        raise InputError("--porous names a label twice. Give each one permeability.")
    if not image.stated_size.has_unit and (has_unit or any(unit for _, _, unit in phases)):
        raise InputError(
            f"{'--depth' if has_unit else '--porous'} has a unit, but the size of a voxel is "
            "unknown. Give --voxel-size."
        )
    if size < 0.1 and not has_unit and depth > 1e3 * size * max(image.shape):
        warn(f"The depth is taken as {depth:g} metres. For micrometres, write {depth:g}um.")
    for label, k, unit in phases:
        if size < 0.1 and not unit and k > (size * max(image.shape)) ** 2:
            warn(f"--porous {label:g} is taken as {k:g} m^2. For millidarcy, write {k:g}mD.")


def _axes(arguments: Namespace, numbers: list[int]) -> list[int]:
    """`numbers` has the file's own for each of the image's axes."""
    dimension = len(numbers)
    if arguments.axis == "all":
        return list(range(dimension))
    if (axis := "xyz012".index(arguments.axis or "x") % 3) >= dimension:
        which = f" Those are axes {numbers[0]} and {numbers[1]} of the file." * (numbers != [0, 1])
        raise InputError(f"{arguments.file}: it is a 2D image, so --axis must be x or y.{which}")
    return [axis]


def report(results: dict[str, Any]) -> str:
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
    if "porous" in results:
        phases = ", ".join(
            f"{p['value']:g} with {p['permeability']:.4g}" for p in results["porous"]
        )
        lines[4:4] = [f"porous        {results['porous_share']:.4f} more: {phases} {units}"]
    if "depth" in results:
        depth = f"{results['depth']:.4g} {'m' if in_metres else 'voxels'}"
        lines += [f"depth         {depth} between two lids; the section is that deep"]
    if "sample_share" in results:
        share = results["sample_share"]
        lines += [f"sample        {share:.4f} of the image; the results are for it alone"]
    for axis, found in results.get("by_axis", {results["axis"]: results}).items():
        lines += _along(axis, found, units, results.get("file_axes"))
        lines += [results["blocked"][axis]] if axis in results["blocked"] else []
    if results["periodic"]:
        lines += [f"tensor, in {units}:", *map(row, results["tensor"])]
        lines += ["its error:", *(row(errors, 1) for errors in results["tensor_error"])]
        lines += [why for why in results["blocked"].values() if why not in lines]
    return "\n".join(lines)


def _along(axis: str, found: dict[str, Any], units: str, numbers: list[int] | None) -> list[str]:
    index = "xyz".index(axis)
    in_file = f", and axis {numbers[index]} of the file" if numbers else ""
    value = found["permeability"]
    in_darcy = f" = {_significant(1e3 * value / DARCY)} mD (millidarcy)" if units == "m^2" else ""
    lines = [
        f"direction     {axis}, which is axis {index} of the image{in_file}",
        f"  connected   {found['connected_porosity']:.4f} of the volume",
        f"permeability  {value:.4e} {units}{in_darcy}",
    ]
    if value:
        count = len(found.get("blocks", ()))
        joining = " and joining" * (count > 1)
        for name, key, source in (
            (
                "total error",
                "total_error",
                f"the voxels{',' if joining else ' and'} the grid{joining}",
            ),
            ("error", "permeability_error", f"the grid{joining}"),
            ("joining", "joining_error", f"solving it in {count} block{'s' * (count > 1)}"),
        ):
            if (size := found.get(key)) is not None:
                share = f"{100 * size / value:.3g}%"
                lines += [f"  {name:11} {size:.1e} {units} ({share}), from {source}"]
    if sensitivity := found["surface_sensitivity"]:
        lines += [f"  surface     {sensitivity:.1f}% more or less if it moves a tenth of a voxel"]
    if (finer := found["refinement_needed"] or 1) > 1:
        lines += [
            f"  resolution  voxels {finer:.2g} times finer would place the surface to 2% of k"
        ]
    for each in found.get("scatter", ()):
        if value and (mean := each["mean"]):
            spread = f"scatter by {each['deviation'] / mean:.0%} about {mean / value:.2f} k"
            lines += [f"  side {each['size']:<6.0f} {each['count']} parts of this size {spread}"]
    if found.get("formation_factor"):
        lines += [
            f"formation factor  {found['formation_factor']:.4g}",
            f"tortuosity        {found['tortuosity']:.4g}, that factor x the connected share",
        ]
    return lines


def _significant(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= value < 1e7 else f"{value:.4g}"
