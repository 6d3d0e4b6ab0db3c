"""Numbers as text, and as JSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def plain(results: dict[str, Any]) -> dict[str, Any]:
    """With lists in place of arrays, for JSON."""
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in results.items()}


def times(values: Iterable[Any]) -> str:
    return " x ".join(f"{value}" if isinstance(value, int) else f"{value:.4g}" for value in values)


def row(values: Iterable[float], digits: int = 4) -> str:
    return "".join(f"{value:13.{digits}e}" for value in values)
