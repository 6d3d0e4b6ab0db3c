"""What the command prints."""

import sys
import time
from typing import Any

from . import streams


class Console:
    """Results go to standard output, and progress and warnings to standard error, from one rank."""

    def __init__(self) -> None:
        self.stdout = sys.stdout
        self.warnings: list[str] = []
        self._start = time.perf_counter()

    def result(self, text: str) -> None:
        """With ``--json``, nothing else reaches standard output."""
        if streams.is_root():
            encoding = self.stdout.encoding or "utf-8"
            printable = text.encode(encoding, "backslashreplace").decode(encoding)
            print(printable, file=self.stdout, flush=True)

    def progress(self, message: str) -> None:
        for line in message.splitlines():
            self._say(f"[{time.perf_counter() - self._start:4.0f} s] {line}")

    def show_warning(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        """Pass over what the libraries say about their own insides."""
        if issubclass(category, UserWarning):
            self.warnings.append(str(message))
            self._say(f"sbm: warning: {message}")

    def _say(self, line: str) -> None:
        if streams.is_root():
            print(line, file=sys.stderr, flush=True)
