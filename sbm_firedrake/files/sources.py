"""Bytes that can be read at any offset, compressed or not. No file stays open between reads."""

import io
import zlib
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..runtime.errors import InputError
from .faults import truncated

#: Compressed data is inflated this many bytes at a time.
BLOCK = 1 << 22
#: Compressed data is given up once it exceeds what its header claims by this many bytes.
EXCESS = 1 << 26


class Source(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, start: int, count: int) -> bytes:
        """Fewer bytes than `count` only at the end."""


@dataclass(frozen=True)
class OnDisk:
    path: str
    size: int

    def read(self, start: int, count: int) -> bytes:
        with open(self.path, "rb") as file:
            file.seek(start)
            return file.read(max(0, min(count, self.size - start)))


@dataclass(frozen=True)
class InMemory:
    data: bytes = field(repr=False)

    @property
    def size(self) -> int:
        return len(self.data)

    def read(self, start: int, count: int) -> bytes:
        return self.data[start : start + count]


@dataclass(frozen=True)
class Part:
    """`size` bytes of another source, from `start` on."""

    whole: Source
    start: int
    size: int

    def read(self, start: int, count: int) -> bytes:
        return self.whole.read(self.start + start, max(0, min(count, self.size - start)))


def tail(source: Source, start: int) -> Source:
    return Part(source, start, max(0, source.size - start))


class Checked:
    """A source whose checksum is tested once it has been read from the start to near the end."""

    def __init__(self, source: Source, crc: int) -> None:
        self._source, self._expected, self.size = source, crc, source.size
        self._seen = self._crc = 0

    def read(self, start: int, count: int) -> bytes:
        data = self._source.read(start, count)
        if start <= self._seen < start + len(data):
            self._note(data[self._seen - start :])
        if 0 < self.size - self._seen <= BLOCK:
            self._note(self._source.read(self._seen, BLOCK))
        if self._seen == self.size and self._crc != self._expected:
            raise ValueError("its checksum is wrong")
        return data

    def _note(self, data: bytes) -> None:
        self._seen, self._crc = self._seen + len(data), zlib.crc32(data, self._crc)


class Inflated:
    """What gzip or zlib data holds, or with a `crc` the bare deflated data of a zip member.

    The inflater's state is kept at the start of each block, for 1% of the block's size. So going
    back costs one block, where the standard library's files would start again.
    `size` is believed, and `claimed` only limits how far the data is followed.
    """

    def __init__(
        self,
        packed: Source,
        size: int | None = None,
        crc: int | None = None,
        claimed: int | None = None,
    ) -> None:
        self._packed, self._size, self._crc, self._claimed = packed, size, crc, claimed
        self._marks = [(self._inflater(), 0, 0)]  # with the bytes consumed, and the checksum
        self._recent: dict[int, bytes] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Inflated, (self._packed, self._size, self._crc, self._claimed)

    @property
    def size(self) -> int:
        """If it was not given, this inflates everything."""
        while self._size is None:
            self._block(len(self._marks) - 1)
        return self._size

    def read(self, start: int, count: int) -> bytes:
        parts = []
        for index in range(start // BLOCK, (start + count - 1) // BLOCK + 1):
            at = start - index * BLOCK
            parts.append((block := self._block(index))[max(at, 0) : at + count])
            if len(block) < BLOCK:
                break
        if self._size and start + count >= self._size:
            self._block(self._size // BLOCK)  # which holds the checksum
        return b"".join(parts)

    def _inflater(self) -> Any:
        return zlib.decompressobj(zlib.MAX_WBITS | 32 if self._crc is None else -zlib.MAX_WBITS)

    def _block(self, index: int) -> bytes:
        while index >= len(self._marks):
            if len(self._inflate(len(self._marks) - 1)) < BLOCK:
                return b""
        block = self._recent.pop(index) if index in self._recent else self._inflate(index)
        self._recent = dict([*list(self._recent.items())[-2:], (index, block)])
        return block

    def _inflate(self, index: int) -> bytes:
        inflater, at, crc = self._marks[index]
        inflater, block = inflater.copy(), bytearray()
        while len(block) < BLOCK:
            packed = self._packed.read(at, 1 << 16)
            if inflater.eof:
                if not packed.startswith(b"\x1f\x8b"):  # One gzip stream may follow another.
                    break
                inflater = self._inflater()
            block += (more := inflater.decompress(packed, BLOCK - len(block)))
            at += len(packed) - len(inflater.unused_data or inflater.unconsumed_tail)
            if not (packed or more or inflater.eof):
                raise truncated("its compressed data stops short")
        if self._crc is not None:
            crc = zlib.crc32(block, crc)
        if len(block) < BLOCK:
            size = index * BLOCK + len(block)
            if self._size not in (None, size) or self._crc not in (None, crc):
                raise ValueError("the checksum or the length of its compressed data is wrong")
            self._size = size
        elif self._size is not None and (index + 1) * BLOCK > self._size:
            raise _too_long(self._size)
        elif self._claimed and index * BLOCK > self._claimed + EXCESS:
            raise _too_long(self._claimed)
        elif index + 1 == len(self._marks):
            self._marks.append((inflater, at, crc))
        return bytes(block)


def gunzipped(packed: Source, expected: int | None = None) -> Source:
    """A gzip file ends with its length, modulo 2³². If that is as expected, it is believed."""
    stated = int.from_bytes(packed.read(max(0, packed.size - 4), 4), "little")
    is_gzip = packed.read(0, 2) == b"\x1f\x8b"
    is_expected = is_gzip and expected and stated == expected % 2**32
    return Inflated(packed, expected if is_expected else None, claimed=expected)


def unpacked(file: io.BufferedIOBase, claimed: int) -> Source:
    """All that a decompressor of the standard library gives, in memory."""
    data = io.BytesIO()
    while block := file.read(BLOCK):
        data.write(block)
        if data.tell() > claimed + BLOCK:
            raise _too_long(claimed)
    return InMemory(data.getvalue())


def _too_long(claimed: int) -> InputError:
    return InputError(
        f"It unpacks to far more than the {claimed:,} bytes that were expected. Check its shape "
        "and its type, or unpack it first."
    )


class _File(io.RawIOBase):
    name = ""  # pydicom asks

    def __init__(self, source: Source) -> None:
        self._source, self._at = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence != io.SEEK_SET:
            offset += self._at if whence == io.SEEK_CUR else self._source.size
        if offset < 0:
            raise OSError("an offset lies before the start of the file")
        self._at = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(self._at, min(len(buffer), BLOCK))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


def as_file(source: Source) -> io.BufferedReader:
    """A file object for a library to read. It need not be closed."""
    return io.BufferedReader(_File(source))
