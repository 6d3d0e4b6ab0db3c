"""The size of a voxel, from the metadata of ImageJ or OME, or from a TIFF's own tags."""

import math
from typing import Any
from xml.etree import ElementTree

from .units import in_metres
from .volume import Scale

#: Dots an inch that screens, printers and flatbed scanners use.
_OFFICE_DPI = (72, 75, 96, 100, 120, 144, 150, 200, 240, 300, 400, 600, 1200, 2400, 4800, 9600)
_INCH, _CENTIMETRE = 2, 3


def tiff_scale(tiff: Any, page: Any) -> Scale | None:
    """Along slices, rows and columns. The first is NaN if the file does not give it."""
    if tiff.is_ome and (scale := _from_ome(tiff.ome_metadata)):
        return scale
    x, y = (_side(page.tags.valueof(name)) for name in ("XResolution", "YResolution"))
    imagej = tiff.imagej_metadata or {}
    if "unit" in imagej or "spacing" in imagej:
        units = [
            in_metres(imagej.get(f"{axis}unit", imagej.get("unit"))) for axis in ("z", "y", "")
        ]
        return _in_one_unit([imagej.get("spacing", math.nan), y, x], units, "its ImageJ tags")
    code = page.tags.valueof("ResolutionUnit", _INCH)
    unit = {_INCH: 0.0254, _CENTIMETRE: 0.01}.get(code)
    if unit and all(_is_believable(0.0254 / (unit * side), code) for side in (x, y)):
        return Scale((math.nan, y, x), unit, "its resolution tags")
    return None if x == y else Scale((math.nan, y, x), None, "its resolution tags")


def with_depth(scale: Scale | None, slices: int) -> Scale | None:
    """If only the size of a square pixel is known, take the voxels as cubes, and say so."""
    if not scale or slices == 1 or not math.isnan(scale.spacing[0]):
        return scale
    _, y, x = scale.spacing
    source = f"{scale.source}, with the slices taken to be as far apart as the columns"
    return Scale((x, y, x), scale.unit if math.isclose(x, y, rel_tol=1e-6) else None, source)


def _side(resolution: Any) -> float:
    pixels, length = resolution if isinstance(resolution, tuple) else (1, 1)
    return length / pixels if pixels and length else 1.0


def _is_believable(dpi: float, code: int) -> bool:
    least = 1200 if code == _INCH else 50
    return dpi > least and all(abs(dpi - office) > 1.3 for office in _OFFICE_DPI)


def _from_ome(xml: str) -> Scale | None:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    if pixels is None or "PhysicalSizeX" not in pixels.attrib:
        return None
    sides = [pixels.get(f"PhysicalSize{axis}", "nan") for axis in "ZYX"]
    units = [in_metres(pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "ZYX"]
    return _in_one_unit(sides, units, "its OME metadata")


def _in_one_unit(sides: list[Any], units: list[Any], source: str) -> Scale:
    if None in units:
        return Scale(tuple(map(float, sides)), None, source)
    spacing = (float(side) * (unit / units[-1]) for side, unit in zip(sides, units, strict=True))
    return Scale(tuple(spacing), units[-1], source)
