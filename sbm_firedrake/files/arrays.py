"""What the formats that hold several named arrays have in common."""

from collections.abc import Mapping

from ..runtime.errors import InputError
from .entries import Entry

Shapes = Mapping[str, tuple[int, ...]]


def chosen(shapes: Shapes, entry: Entry) -> str:
    """The array that was asked for, or else the only 3D one, or else the only 2D one."""
    ranks = {name: sum(length > 1 for length in shape) for name, shape in shapes.items()}
    names = [name for name, rank in ranks.items() if rank > 1]
    if not names:
        raise InputError("It holds no 2D or 3D array of numbers. Save the image in it.")
    if entry.dataset is not None:
        if (name := entry.dataset.strip("/")) in names:
            return name
        problem = f"It holds no image named {entry.dataset!r}"
    else:
        names = [name for name in names if ranks[name] == 3] or names
        if len(names) == 1:
            return names[0]
        problem = f"It holds {len(names)} images"
    listed = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
    raise InputError(f"{problem}. Name one (dataset= or --dataset) of: {listed}.")
