"""Install conda packages: `python -P conda.py CHANNEL FOLDER SPEC...`.

A script of its own, because rattler brings threads and an event loop that neither a notebook nor
a renderer should inherit.
"""

import asyncio
import os
import sys
import tempfile
from pathlib import Path


async def _install(channel: str, folder: Path, specs: list[str]) -> None:
    import rattler

    # Beside the target, so that files are linked instead of copied.
    with tempfile.TemporaryDirectory(prefix="download-", dir=folder) as downloads:
        records = await rattler.solve(
            [channel],
            specs,
            gateway=rattler.Gateway(cache_dir=Path(downloads, "index")),
            virtual_packages=rattler.VirtualPackage.detect(),
        )
        await rattler.install(
            records,
            folder,
            cache_dir=Path(downloads, "packages"),
            execute_link_scripts=False,
            show_progress=False,
        )


if __name__ == "__main__":
    status = 0
    try:
        asyncio.run(_install(sys.argv[1], Path(sys.argv[2]), sys.argv[3:]))
    except (Exception, KeyboardInterrupt) as error:
        print(str(error) or type(error).__name__, file=sys.stderr, flush=True)
        status = 1
    os._exit(status)  # rattler's threads can crash an interpreter that is shutting down.
