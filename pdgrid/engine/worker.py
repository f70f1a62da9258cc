"""A worker of the embedded cluster. It reads the scheduler's address from standard input.

When that pipe closes its parent is gone, however that came about, and it ends at once.
"""

import asyncio
import logging
import os
import sys
import threading


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


async def _serve() -> None:
    import dask
    from distributed import Security, Worker

    from pdgrid.engine import runner  # noqa: F401  (loaded now, while the scheduler starts)
    from pdgrid.engine.cluster import LOOPBACK, QUIET

    dask.config.set(QUIET)
    logging.disable(logging.ERROR)  # the client reports what goes wrong
    address = sys.stdin.readline().strip()
    if not address:
        return
    threading.Thread(target=_end_with_parent, daemon=True).start()
    async with Worker(
        address, nthreads=1, memory_limit=0, dashboard=False,
        security=Security(require_encryption=False), **LOOPBACK,
    ) as worker:  # fmt: skip
        await worker.finished()


if __name__ == "__main__":
    asyncio.run(_serve())
