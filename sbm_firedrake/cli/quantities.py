"""Numbers, lengths and ranges, as people type them. Each function reads one flag's value."""

import itertools
import math
import re
import unicodedata
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ..runtime.errors import warn

#: Metres in each unit. The micro sign and the Greek mu look alike, and casefold() makes them one.
UNITS = {
    **dict.fromkeys(("um", "μm", "micron", "microns"), "1e-6"),
    **dict.fromkeys(("in", "inch", "inches"), "0.0254"),
    **{"nm": "1e-9", "mm": "1e-3", "cm": "1e-2", "m": "1"},
}

DARCY = 9.869233e-13  # m²

_PRESSURES = {
    "Pa": 1,
    "kPa": 1e3,
    "mmHg": 133.322387415,
    "bar": 1e5,
    "mbar": 100,
    "psi": 6894.757293,
}
_PRESSURES |= {"mPa": 1e-3, "hPa": 100, "MPa": 1e6, "atm": 101325, "Torr": 101325 / 760}
_PRESSURES |= {"cmH2O": 98.0665, "mmH2O": 9.80665, "dyn/cm2": 0.1}
_VOLUMES = {"mL": 1e-6, "uL": 1e-9, "L": 1e-3, "nL": 1e-12, "m3": 1, "cm3": 1e-6, "mm3": 1e-9}
_TIMES = {"min": 60, "s": 1, "h": 3600}
#: For each kind of quantity, its units in SI.
MEASURES: dict[str, dict[str, float]] = {
    "pressure": _PRESSURES,
    "rate": {f"{v}/{t}": _VOLUMES[v] / _TIMES[t] for v in _VOLUMES for t in _TIMES},
    "resistance": {"Pa.s/m3": 1, "mmHg.s/mL": 133.322387415e6, "dyn.s/cm5": 1e5}
    | {
        name: _PRESSURES[p] * _TIMES[t] / _VOLUMES[v]
        for p, v, t in itertools.product(_PRESSURES, _VOLUMES, _TIMES)
        for name in (f"{p}.{t}/{v}", f"{p}/({v}/{t})")
    },
    "viscosity": {"Pa.s": 1, "mPa.s": 1e-3, "cP": 1e-3, "P": 0.1},
    "density": {"kg/m3": 1, "g/cm3": 1e3, "g/mL": 1e3, "kg/L": 1e3},
    "permeability": {"mD": DARCY / 1e3, "D": DARCY, "uD": DARCY / 1e6, "nD": DARCY / 1e9}
    | {"m2": 1, "um2": 1e-12, "nm2": 1e-18, "mm2": 1e-6, "cm2": 1e-4, "darcy": DARCY},
}

_UNIT = r"[^\W\d_]+"
_DECIMAL_COMMA = re.compile(rf"[-+]?\d+,\d+([eE][-+]?\d+)?({_UNIT})?")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set. The library has the defaults of the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def continues(token: str) -> bool:
    """Whether this token could be more of a value, and not the name of a file."""
    number = rf"[-+.,:\deE]+|nan|inf|[-+.]?\d[-+.,\deE×x]*(?<!\.) ?({_UNIT})?,?|[x×]"
    return token.casefold().rstrip(",") in UNITS or bool(re.fullmatch(number, token))


def is_unit(token: str) -> bool:
    """Whether it is that of one of the MEASURES."""
    return any(_spelled(token) in map(_spelled, units) for units in MEASURES.values())


def named_points(text: str) -> list[tuple[str, list[float]]]:
    points = []
    for name, value in _named(text, "in=0,0,1.5"):
        point = [_float(part) for part in _parts(value.strip("()[]").split())]
        if len(point) != 3 or not all(map(math.isfinite, point)):
            raise ArgumentTypeError(
                f"{value!r} is not a point. Give three numbers in the file's units: {name}=X,Y,Z"
            )
        points.append((name, point))
    return points


def named_values(kind: str) -> Callable[[str], list[tuple[str, float]]]:
    """Reads NAME=VALUE ..., for one of the MEASURES."""
    return lambda text: [(name, measure(kind, value)) for name, value in _named(text, "1=0.5")]


def porous(text: str) -> list[tuple[float, float, bool]]:
    """Reads VALUE=K ...: each label, its permeability, and whether that had a unit."""
    pairs = _named(text, "1=5mD", "label", "VALUE=K")
    return [
        (number(label), positive_measure("permeability")(k), math.isnan(_float(k)))
        for label, k in pairs
    ]


def length(text: str) -> tuple[float, bool]:
    """In metres if it has a unit, and whether it has."""
    _refuse_decimal_comma(text := _joined(text))
    digits, unit = _split_unit(text)
    return _metres(digits, unit), bool(unit)


def positive_measure(kind: str) -> Callable[[str], float]:
    return lambda text: positive(repr(measure(kind, text)))


def measure(kind: str, text: str) -> float:
    """In SI, from a number and perhaps a unit."""
    digits, unit = re.findall(r"^([-+]?[\d.,]*(?:[eE][-+]?\d+)?)(.*)", text.strip())[0]
    _refuse_decimal_comma(digits)
    if not math.isfinite(_float(digits)):
        raise ArgumentTypeError(f"{text!r} is not a finite number, with or without a unit")
    factors = {"": 1.0} | {_spelled(name): factor for name, factor in MEASURES[kind].items()}
    if _spelled(unit) not in factors:
        known = ", ".join(list(MEASURES[kind])[:6])
        raise ArgumentTypeError(
            f"unknown unit {unit.strip()!r} for a {kind}. Use one such as {known}"
        )
    return float(digits) * factors[_spelled(unit)]


def _spelled(unit: str) -> str:
    """One spelling for each unit. Case is ignored, but that mPa is not MPa."""
    unit = unicodedata.normalize("NFKC", unit).replace("MPa", "megaPa").casefold()
    return re.sub(r"[\s*.·^()]", "", unit).replace("μ", "u").replace("sec", "s").replace("hr", "h")


def _named(
    text: str, example: str, what: str = "port", form: str = "NAME=VALUE"
) -> list[tuple[str, str]]:
    before, *parts = re.split(r"(?:^|[\s,;]+)([^\s=,;]+)\s*=\s*", text.strip())
    if before or not parts:
        raise ArgumentTypeError(f"{text!r} names no {what}. Give {form}, as in {example}")
    return list(zip(parts[::2], parts[1::2], strict=True))


def number(text: str) -> float:
    _refuse_decimal_comma(text)
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number") from None


def labels(text: str) -> float | list[float]:
    """0,2 could be one number or two, so it is refused."""
    words = text.replace(", ", " ").split()
    if len(words) == 1 and re.fullmatch(r"\d+(,\d+)+", text):
        raise ArgumentTypeError(
            f"{text!r} has a decimal comma, or is a list. Write {text.replace(',', '.')} with a "
            f"point, or {text.replace(',', ' ')}"
        )
    return [number(word) for word in words] if len(words) > 1 else number(text)


def threshold(text: str) -> float | str:
    return "otsu" if text.lower() == "otsu" else number(text)


def positive(text: str) -> float:
    _refuse_decimal_comma(text)
    if not 0 < _float(text) < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a finite number above zero")
    return float(text)


def share(text: str) -> float:
    """A fraction, or a per cent."""
    value = positive(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if value >= 1:
        raise ArgumentTypeError(f"{text!r} is not below 1. For per cent, write as in 1%")
    return value


def count(text: str) -> int:
    if "," in text or not positive(text).is_integer():
        raise ArgumentTypeError(f"{text!r} is not a whole number. Write it in digits alone")
    return int(float(text))


def scale(text: str) -> float:
    """A length in metres, from a number, a unit or both."""
    text = _joined(text)
    _refuse_decimal_comma(text)
    return _metres(*_split_unit(f"1{text}" if text.casefold() in UNITS else text))


def sizes(text: str) -> list[float]:
    """Lengths in metres. A unit after the last serves all, if no other has one."""
    tokens = _joined(text).split()
    numbers, units = zip(*map(_split_unit, _parts(tokens)), strict=True)
    possible = len(numbers) <= 3 and not any(units) and all(map(_float, numbers))
    _check_commas("--voxel-size", tokens, possible)
    if any(units[:-1]) and not all(units):
        raise ArgumentTypeError(f"in {text!r}, give a unit to every size, or only to the last")
    return [_metres(n, unit or units[-1]) for n, unit in zip(numbers, units, strict=True)]


def velocity(text: str) -> list[float]:
    numbers = [_float(part) for part in _parts(text.split())]
    _check_commas("--velocity", text.split(), len(numbers) == 3)
    if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
        raise ArgumentTypeError("give three finite numbers, or one speed along x")
    return [*numbers, 0.0, 0.0][:3]


def shape(text: str) -> list[int]:
    parts = re.split(r"[\s,xX×]+", text.strip())
    if len(parts) not in (2, 3):
        raise ArgumentTypeError("give two or three counts, as in 400 400 200 or 400x400x200")
    return [count(part) for part in parts]


def crop(text: str) -> list[slice]:
    ranges = [_range(part) for part in _parts(text.split())]
    if len(ranges) not in (2, 3):
        raise ArgumentTypeError("give a range for each axis, as in 0:128,0:128,: for all of z")
    return ranges


def _range(text: str) -> slice:
    if text.count(":") > 1:
        raise ArgumentTypeError(f"{text!r} has a step. Give START:STOP; --cells coarsens the grid")
    if "-" in text and ":" in text:
        raise ArgumentTypeError(f"{text!r} is negative. Count voxels from 0, at the start")
    if not (ends := re.fullmatch(r"(\d*):(\d*)", text)):
        raise ArgumentTypeError(f"{text!r} is not a range of voxels. Give START:STOP, as in 0:128")
    start, stop = (int(end) if end else None for end in ends.groups())
    if stop is not None and stop <= (start or 0):
        raise ArgumentTypeError(f"{text!r} is empty. Give START:STOP, with STOP above START")
    return slice(start, stop)


def _joined(text: str) -> str:
    """With no space before a unit."""
    return re.sub(r"(?<=[\d.])\s+(?=[^\W\d_])(?!nan|inf)", "", text.strip())


def _parts(tokens: list[str]) -> list[str]:
    return re.split(",+", ",".join(tokens))


def _split_unit(text: str) -> tuple[str, str]:
    match = re.fullmatch(rf"(.*[\d.])({_UNIT})", text)
    return (match[1], match[2]) if match else (text, "")


def _metres(digits: str, unit: str) -> float:
    if unit and unit.casefold() not in UNITS:
        raise ArgumentTypeError(f"unknown unit {unit!r}. Use nm, um, mm, cm, m or in")
    # In decimal, so that 5.345um is 5.345e-6 to the last bit.
    factor = Decimal(UNITS[unit.casefold() or "m"])
    return positive(str(float(Decimal(repr(positive(digits))) * factor)))


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _check_commas(flag: str, tokens: list[str], possible: bool) -> None:
    """2,5 is two numbers or one. Warn, or refuse it if the list that it makes is not `possible`."""
    for token in (token.strip(",") for token in tokens):
        if not possible:
            _refuse_decimal_comma(token)
        elif _DECIMAL_COMMA.fullmatch(token):
            first, second = token.split(",")
            warn(
                f"In {flag}, {token} was read as two numbers, {first} and {second}. For one "
                f"number, write {first}.{second}; for two, write {first} {second}."
            )


def _refuse_decimal_comma(text: str) -> None:
    if _DECIMAL_COMMA.fullmatch(text):
        raise ArgumentTypeError(
            f"{text!r} has a decimal comma. Write {text.replace(',', '.')}, with a point"
        )
