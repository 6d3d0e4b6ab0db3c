"""Create a conda-forge environment with py-rattler. Its arguments: CACHE PREFIX SPEC..."""

from __future__ import annotations

import asyncio
import os
import sys
from pathlib import Path

from rattler import Gateway, MatchSpec, VirtualPackage, install, solve


async def create(cache: Path, prefix: str, specs: list[str]) -> None:
    records = await solve(
        ["conda-forge"],
        [MatchSpec(spec) for spec in specs],
        gateway=Gateway(cache_dir=cache / "repodata"),
        virtual_packages=VirtualPackage.detect(),
    )
    print(*(record.file_name for record in records), sep="\n", flush=True)
    await install(records, prefix, cache_dir=cache / "packages", show_progress=False)


if __name__ == "__main__":
    asyncio.run(create(Path(sys.argv[1]), sys.argv[2], sys.argv[3:]))
    os._exit(0)  # rattler's threads can crash an interpreter that is shutting down
