"""Steps of an installation: announced, logged, and run by one caller at a time."""

from __future__ import annotations

import fcntl
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_RESUME = "Run the same command again: it goes on from this step."
_held: list[int] = []


class SetupError(Exception):
    """Says what went wrong, and the remedy."""


def say(text: str) -> None:
    sys.stderr.write(text + "\n")  # in one piece, since two steps may run at once
    sys.stderr.flush()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say(f"Waiting for another installation in {path.parent} to end.")
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError as error:  # as on Lustre without its flock option
            say(f"Warning: cannot lock {path} ({error.strerror}). Start no second installation.")
        _held.append(file.fileno())
        try:
            yield
        finally:
            _held.pop()


def run(title: str, command: Sequence[object], log: Path, variables: dict[str, str]) -> None:
    say(f"{title} ...")
    words = [str(word) for word in command]
    log.parent.mkdir(parents=True, exist_ok=True)
    with open(log, "w") as file:
        print(shlex.join(words), file=file, flush=True)
        try:
            # The step holds the locks too, in case it outlives a caller that is killed.
            status = subprocess.call(
                words,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=variables,
                pass_fds=_held,
            )
        except KeyboardInterrupt:
            raise SetupError(f"{title}: interrupted. Its log is {log}\n{_RESUME}") from None
    if status:
        tail = "".join(f"  | {line}\n" for line in read(log).splitlines()[-8:])
        raise SetupError(
            f"{tail}{title}: failed. Its log is {log}\n"
            f"Check the network, and the free space in {log.parent}. {_RESUME}"
        )


def read(log: Path) -> str:
    """What a step printed."""
    return log.read_text(errors="replace").partition("\n")[2]


def without(*names: str) -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in names}
