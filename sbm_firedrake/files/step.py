"""STEP, which OpenCASCADE cuts into triangles, through cascadio."""

import io
import re

import numpy as np

from ..runtime.checks import optional_module
from ..runtime.errors import InputError
from .faults import truncated
from .polygons import Triangles
from .text import as_ascii

#: In radians. A circle then has about 125 sides, and a pipe loses 0.1% of its flow.
ANGLE = 0.1
#: Metres in each unit. A file in inches also names the metric unit that defines them.
_UNITS = {b"INCH": 0.0254, b"FOOT": 0.3048, b".MICRO.": 1e-6, b".MILLI.": 1e-3, b".CENTI.": 1e-2}


def read_step(file: io.BufferedReader, size: int, limit: int) -> Triangles:
    data = as_ascii(file.read()).strip()
    if not data.startswith(b"ISO-10303-21"):
        raise InputError('It is not a STEP file: it does not start with "ISO-10303-21".')
    if b"END-ISO-10303-21" not in data:
        raise truncated('it has no "END-ISO-10303-21"')
    cascadio, trimesh = optional_module("cascadio", "step"), optional_module("trimesh", "surfaces")
    # In one thread, so that every rank gets the same triangles.
    scene = cascadio.load(
        data, tol_linear=0.01, tol_relative=True, tol_angular=ANGLE, use_parallel=False
    )
    if not scene:
        raise ValueError("OpenCASCADE cannot read it")
    in_metres = trimesh.load_mesh(io.BytesIO(scene), file_type="glb", process=False)
    lengths = b"".join(re.findall(rb"=[^;=]*LENGTH_UNIT[^;]*", data)).upper()
    unit = next((metres for name, metres in _UNITS.items() if name in lengths), 1.0)
    return Triangles(np.asarray(in_metres.vertices) / unit, np.asarray(in_metres.faces), unit=unit)
