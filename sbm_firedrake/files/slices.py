"""A stack of numbered pictures, one a slice. Its axes are those of a TIFF stack of them."""

import os
import re
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np

from ..runtime.errors import InputError
from . import pictures, tiff
from .colours import in_grey
from .entries import Entry
from .faults import blaming
from .tiff_scale import with_depth
from .volume import Array, Volume, Window, shape_of

SUFFIXES = tiff.SUFFIXES + pictures.SUFFIXES


class Slices:
    """Slices, rows, columns and any colours. Every header is checked at once."""

    def __init__(self, entries: list[Entry], limit: int) -> None:
        self._entries, self._limit, kinds = entries, limit, []
        for entry in entries:
            with blaming(entry.name):
                picture = self._open(entry)
                if picture.shape[0] != 1:
                    raise InputError("It is a stack itself, not a slice. Give that file alone.")
            kinds.append((picture.shape[1:], picture.dtype.newbyteorder("=")))
        usual = Counter(kinds).most_common(1)[0][0]
        for entry, kind in zip(entries, kinds, strict=True):
            if kind != usual:
                raise InputError(
                    f"The slice {entry.name} has shape {kind[0]} and type {kind[1]}, but others "
                    f"have {usual[0]} and {usual[1]}. Save it like them, or move it away."
                )
        self.shape, self.dtype, self.scale = (len(entries), *usual[0]), usual[1], picture.scale
        self.frame = picture.frame

    def read(self, window: Window) -> Array:
        array = np.empty(shape_of(window), self.dtype)
        for index, entry in enumerate(self._entries[window[0]]):
            with blaming(entry.name):
                array[index] = self._open(entry).read((slice(0, 1), *window[1:]))[0]
        return array

    def _open(self, entry: Entry) -> tiff.Tiff | pictures.Picture:
        return (tiff.Tiff if entry.suffix in tiff.SUFFIXES else pictures.Picture)(
            entry, self._limit
        )


def open_slices(entries: list[Entry], limit: int) -> Volume:
    slices = Slices(_in_order(entries), limit)
    scale = with_depth(slices.scale, len(entries))
    return Volume.over(in_grey(slices, limit), scale, frame=slices.frame)


def find_stack(entries: list[Entry]) -> list[Entry]:
    """The most pictures whose names differ only in their numbers. The rest are strays."""
    groups: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.suffix in SUFFIXES and re.search(r"\d", entry.stem):
            pattern = re.sub(r"\d+", "#", entry.stem.lower())
            groups[os.path.dirname(entry.path), pattern, entry.suffix[:3]].append(entry)
    *_, second, first = sorted([*groups.values(), [], []], key=len)
    if len(second) >= max(2, len(first) / 4):
        names = (os.path.relpath(group[0].path, _root(entries)) for group in (first, second))
        raise InputError(
            f"It holds more than one stack, such as those of {' and '.join(names)}. Keep each in a "
            "folder or a zip of its own."
        )
    return first if len(first) > 1 else []


def _root(entries: list[Entry]) -> str:
    return os.path.commonpath([entry.path for entry in entries]) or "."


def _in_order(entries: list[Entry]) -> list[Entry]:
    """Sorted by the first number in the names that tells them all apart, which may not skip."""
    numbers = [[int(digits) for digits in re.findall(r"\d+", entry.stem)] for entry in entries]
    counters = [column for column in zip(*numbers, strict=True) if len(set(column)) == len(entries)]
    if not counters:
        raise InputError(
            f"The slices, from {entries[0].name} to {entries[-1].name}, do not each have a number "
            "of their own. Number them in one run, or keep each stack in its own folder."
        )
    ordered = sorted(zip(counters[0], entries, strict=True), key=lambda pair: pair[0])
    step = min(b - a for (a, _), (b, _) in pairwise(ordered))
    for (a, before), (b, after) in pairwise(ordered):
        if b - a != step:
            raise InputError(
                f"Slice {a + step} is missing, between {before.name} and {after.name}. Copy it "
                "there, or move away what does not belong."
            )
    return [entry for _, entry in ordered]
