"""The limits on size, and one line for whatever is wrong with a file."""

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from ..runtime.errors import InputError

MAX_TRIANGLES = 20_000_000
MAX_VOXELS = 1_200_000_000

FilePath = str | os.PathLike[str]


@contextmanager
def naming_the_file(path: FilePath | None) -> Iterator[None]:
    """Start the message of any InputError with the file's name, unless it starts so already."""
    try:
        yield
    except InputError as error:
        if path is None or str(error).startswith(f"{path}: "):
            raise
        raise InputError(f"{path}: {error}") from error


@contextmanager
def blaming(path: FilePath | None) -> Iterator[None]:
    """Name the file, and report whatever a library raises as a fault of that file."""
    with naming_the_file(path):
        try:
            yield
        except (InputError, MemoryError, Warning):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.filename and error.strerror:
                raise InputError(f"{error.strerror}. Check the path.") from error
            cause = textwrap.shorten(str(error), 120) or type(error).__name__
            raise InputError(
                f"It is truncated, damaged, or not what its name says ({cause}). Save it again."
            ) from error


def check_size(count: int, limit: int, what: str) -> None:
    """Refuse more than `limit` of `what`, which is "voxels" or "triangles"."""
    if count > limit:
        raise InputError(
            f"It has at least {count:,} {what}, and the limit is {limit:,}. Use fewer, or raise "
            f"max_{what} (--max-{what})."
        )


def truncated(how: str) -> InputError:
    return InputError(f"It is truncated: {how}. Copy it again.")
