"""The size of a voxel, from the metadata of ImageJ or OME, or from a TIFF's own tags."""

import math
from typing import Any
from xml.etree import ElementTree

from .units import in_metres
from .volume import Frame, Scale

#: Dots an inch that screens, printers and flatbed scanners use.
_OFFICE_DPI = (72, 75, 96, 100, 120, 144, 150, 200, 240, 300, 400, 600, 1200, 2400, 4800, 9600)
_INCH = 0.0254
_UNITS = {2: _INCH, 3: 0.01}


def tiff_scale(tiff: Any, page: Any) -> Scale | None:
    """Along slices, rows and columns. The first is NaN if the file does not give it."""
    if tiff.is_ome and (scale := _from_ome(tiff.ome_metadata)):
        return scale
    x, y = (_side(page.tags.valueof(name)) for name in ("XResolution", "YResolution"))
    imagej = tiff.imagej_metadata or {}
    depth = imagej.get("spacing", math.nan)
    if "unit" in imagej or "spacing" in imagej:
        names = [imagej.get(key, imagej.get("unit")) for key in ("zunit", "yunit", "unit")]
        units: list[Any] = list(map(in_metres, names))
        scale = Scale.of([depth, y, x], units, "its ImageJ tags")
        if scale.unit and "spacing" not in imagej and imagej.get("images", 1) > 1:
            scale = scale._replace(doubt=_no_depth(units[0], y * units[1], x * units[2]))
    else:
        unit = _UNITS.get(page.tags.valueof("ResolutionUnit", 2))
        scale = Scale((depth, y, x), unit, "its resolution tags")
    if scale.unit in _UNITS.values() and not _is_believable(x, scale.unit):
        scale = scale._replace(unit=None)
    return scale if scale.unit or x != y or "spacing" in imagej else None


def tiff_frame(page: Any) -> Frame:
    """VTK's reader gives millimetres if the tags have a unit, and passes over other metadata."""
    x, y = (_side(page.tags.valueof(name)) for name in ("XResolution", "YResolution"))
    unit = _UNITS.get(page.tags.valueof("ResolutionUnit")) if "XResolution" in page.tags else None
    return Frame.upright([1e3 * unit * side for side in (x, y, x)] if unit else [1, 1, 1])


def with_depth(scale: Scale | None, slices: int) -> Scale | None:
    """If only the size of a square pixel is known, take the voxels as cubes, and say so."""
    if not scale or slices == 1 or not math.isnan(scale.spacing[0]):
        return scale
    _, y, x = scale.spacing
    source = f"{scale.source}, with the slices taken to be as far apart as the columns"
    unit = scale.unit if math.isclose(x, y, rel_tol=1e-6) else None
    return Scale((x, y, x), unit, source, scale.doubt)


def _no_depth(unit: float, y: float, x: float) -> str:
    """The two readings of an ImageJ stack with no spacing, if they differ, in metres."""
    if math.isclose(x, unit, rel_tol=1e-6):
        return ""
    return (
        f"The file gives no distance between slices, so it is taken as that of the columns, {x:g} "
        f"m. But ImageJ leaves out a depth of exactly 1, which here is {unit:g} m. Say which: "
        f"--voxel-size {x:g} {y:g} {x:g}, or --voxel-size {unit:g} {y:g} {x:g} (or voxel_size=)."
    )


def _side(resolution: Any) -> float:
    pixels, length = resolution if isinstance(resolution, tuple) else (1, 1)
    return length / pixels if pixels and length else 1.0


def _is_believable(side: float, unit: Any) -> bool:
    """Whether a pixel's side, in inches or centimetres, is that of a scan and not of a print."""
    dpi, least = _INCH / (side * unit), 1200 if unit == _INCH else 50
    return dpi > least and all(abs(dpi - office) > 1.3 for office in _OFFICE_DPI)


def _from_ome(xml: str) -> Scale | None:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    if pixels is None or "PhysicalSizeX" not in pixels.attrib:
        return None
    sides = [pixels.get(f"PhysicalSize{axis}", "nan") for axis in "ZYX"]
    units = [in_metres(pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "ZYX"]
    return Scale.of(sides, units, "its OME metadata")
