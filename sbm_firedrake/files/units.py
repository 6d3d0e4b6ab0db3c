"""Units of length, as headers spell them."""

import re

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    **dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-9),
    **dict.fromkeys(("å", "angstrom"), 1e-10),
}


def in_metres(unit: object) -> float | None:
    """None for pixels, for inches, which printers use, and for anything unknown."""
    # ImageJ writes µ as \u00B5.
    name = re.sub(r"\\u([0-9a-f]{4})", lambda code: chr(int(code[1], 16)), str(unit).lower())
    return _METRES.get(name.strip(' "').lower().removesuffix("s"))
