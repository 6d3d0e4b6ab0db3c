"""Text, as editors and other systems save it."""

import codecs
import math
import re
from collections.abc import Iterable

from ..runtime.errors import InputError
from .sources import Source

UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
#: No header is longer than this.
HEADER_BYTES = 1 << 20


def as_ascii(data: bytes) -> bytes:
    """Text in any usual encoding, as ASCII with spaces and line feeds."""
    if data.startswith(UTF16):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    return data.translate(bytes(range(128)).replace(b"\t", b" ") + b"_" * 128)


def header_lines(source: Source, end: bytes | None = None) -> tuple[list[str], int]:
    """The lines that are not blank, up to any match of `end`, and the bytes that they take."""
    data = source.read(0, HEADER_BYTES)
    if end and (match := re.search(end, data)):
        data = data[: match.end()]
    try:
        text = data.decode("utf-16" if data.startswith(UTF16) else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    lines = re.split(r"[\r\n]", text.replace("\x1a", "").replace("\N{NO-BREAK SPACE}", " "))
    return [line.strip() for line in lines if line.strip()], len(data)


def uncommented(line: str) -> str:
    """Without a comment after # or //, unless that is within a word such as a file's name."""
    return re.split(r"(?:^|(?<=[\s\d]))(?:#|//)(?!\S*\.(?:raw|gz)\b)|^(?:#|//)", line)[0].strip()


class Fields:
    """The values in a header by their keys, in any case. A key may not have two values."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._values: dict[str, set[str]] = {}
        for key, value in pairs:
            self._values.setdefault(key.strip().lower(), set()).add(value.strip())

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._values

    def text(self, key: str, default: str | None = None) -> str:
        value, *others = self._values.get(key.lower(), [default])
        if not value:
            raise InputError(f"Its header gives no {key}. Add it, or copy the header again.")
        if others:
            raise InputError(f"Its header gives {key} more than once. Keep one.")
        return value.strip("\"'")

    def lengths(self, key: str, *counts: int) -> tuple[float, ...]:
        """As many numbers above zero as one of `counts`."""
        words = self._words(key, counts, r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", "numbers")
        if not all(0 < float(word) < math.inf for word in words):
            raise InputError(f"Its header has {key} {self.text(key)!r}. Give numbers above zero.")
        return tuple(map(float, words))

    def integers(self, key: str, *counts: int) -> tuple[int, ...]:
        words = self._words(key, counts, r"\+?\d+(\.0{1,2})?", "whole numbers")
        return tuple(int(float(word)) for word in words)

    def _words(self, key: str, counts: tuple[int, ...], form: str, what: str) -> list[str]:
        words = self.text(key).split()
        if len(words) not in counts or not all(re.fullmatch(form, word) for word in words):
            raise InputError(
                f"Its header has {key} {self.text(key)!r}. Give {' or '.join(map(str, counts))} "
                f"{what} with spaces between them, and no commas or units."
            )
        return words


def xml_as_utf8(data: bytes) -> bytes:
    """VTK reads no UTF-16. Other data stays as it is."""
    if not data.startswith(UTF16):
        return data
    return re.sub(r"^<\?xml.*?\?>", "", data.decode("utf-16")).encode()
