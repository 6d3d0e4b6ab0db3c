"""Deal out the blocks that are not yet finished to teams of ranks."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...runtime.errors import warn
from ...runtime.ranks import on_all_ranks, together
from ...voxels.network.piece import Piece
from ..permeability.doubt import Doubt
from .block import Figures, Finished, Question, finished, wide_pores
from .layout import Blocks


def keys(blocks: Blocks, question: Question) -> list[Any]:
    """All that a block's result depends on, besides the image."""
    return [(question, window, blocks.bin, blocks.margin) for window in blocks.windows]


def all_finished(
    blocks: Blocks, question: Question, progress: Callable[[str], None]
) -> list[Finished]:
    """On rank 0. The others get an empty list."""
    comm, store, names = blocks.comm, blocks.store, keys(blocks, question)
    done: dict[int, Finished] = {}
    with on_all_ranks(comm):
        if comm.rank == 0:
            store.save("size", [blocks.size])
            for i, key in enumerate(names):
                if arrays := store.load(key):
                    figures, doubt = Figures(*arrays[0].tolist()), Doubt(*arrays[1].tolist())
                    done[i] = Finished(figures, doubt, arrays[2], Piece(*arrays[3:]))
    # The blocks of a round are alike in size, so that no team waits long.
    left = comm.bcast([i for i in np.argsort(blocks.needs)[::-1].tolist() if i not in done])
    if len(left) < len(names):
        progress(f"Going on from {len(names) - len(left)} finished blocks, in {store.folder}")
    wide = wide_pores(blocks, question) if left else None
    teams, start = min(blocks.teams(), len(left)), time.monotonic()
    said: set[str] = set()
    team = comm.Split(number := comm.rank * teams // comm.size)
    for first in range(0, len(left), teams or 1):
        dealt, result = left[first : first + teams], None
        with on_all_ranks(comm), together(team), warnings.catch_warnings(record=True) as caught:
            if number < len(dealt):
                result = finished(blocks, blocks.windows[dealt[number]], question, wide, team)
        for message in {str(each.message) for each in caught} - said:
            said.add(message)
            warn(message)
        results = filter(None, comm.gather(result) or [])
        with on_all_ranks(comm):
            for i, result in zip(dealt, results, strict=False):
                done[i] = result
                store.save(names[i], [result.figures, result.doubt, result.pattern, *result.piece])
        work = np.cumsum(np.take(blocks.needs, left))
        minutes = (time.monotonic() - start) / 60 * (work[-1] / work[first + len(dealt) - 1] - 1)
        count = len(names) - len(left) + first + len(dealt)
        rest = f"; about {minutes:.0f} min to go" * bool(minutes >= 1)
        name = "Conduction" if question.is_conduction else "Flow"
        progress(f"{name} along {'xyz'[question.axis]}: {count} of {len(names)} blocks{rest}")
    team.Free()
    return [done[i] for i in sorted(done)]
