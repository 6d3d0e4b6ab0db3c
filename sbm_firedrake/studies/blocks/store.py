"""Keep the finished blocks of a run on disk, until all are done."""

import hashlib
import os
import secrets
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.image import Image
from ...geometry.points import Array
from ...runtime.errors import warn


class Store:
    """Its folder belongs to one image and one state of this package's code. Rank 0 uses it."""

    def __init__(self, image: Image, depth: float | None, comm: Any) -> None:
        self._comm, self._has_warned = comm, False
        sources = sorted(Path(__file__).parents[2].rglob("*.py")) if comm.rank == 0 else []
        key = _digest((image.fingerprint(), depth, [path.read_bytes() for path in sources]))
        caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self.folder = Path(
            os.environ.get("SBM_CACHE") or Path(caches, "sbm_firedrake"), "blocks", key
        )

    def size(self) -> int | None:
        """That of the blocks of a run that was ended. Collective."""
        arrays = self.load("size") if self._comm.rank == 0 else None
        return self._comm.bcast(arrays and int(arrays[0]))

    def load(self, key: Any) -> list[Array] | None:
        """None if the file is missing, or is not whole."""
        with suppress(OSError, EOFError, ValueError, zipfile.BadZipFile):
            with open(self._path(key), "rb") as file, np.load(file) as arrays:
                return list(arrays.values())
        return None

    def save(self, key: Any, arrays: list[Any]) -> None:
        scratch = self.folder / f"{secrets.token_hex(6)}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(scratch, "wb") as file:
                np.savez(file, *arrays)
            scratch.replace(self._path(key))
        except OSError as error:
            with suppress(OSError):
                scratch.unlink()
            if not self._has_warned:
                warn(
                    f"Cannot keep the finished blocks in {self.folder}: {error.strerror}. If this "
                    "run is ended, it must start again. Set SBM_CACHE to a folder with room."
                )
            self._has_warned = True

    def forget(self, keys: list[Any]) -> None:
        """Those of other runs on the same image stay."""
        with suppress(OSError):
            for path in (*map(self._path, ("size", *keys)), *self.folder.glob("*.part")):
                path.unlink(missing_ok=True)
            self.folder.rmdir()

    def _path(self, key: Any) -> Path:
        return self.folder / f"{_digest(key)}.npz"


def _digest(key: Any) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:32]
