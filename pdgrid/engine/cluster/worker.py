"""A worker of the embedded cluster. It reads the scheduler's address from standard input.

When that pipe closes its parent is gone, however that came about, and it ends at once.
"""

import asyncio
import gc
import logging
import os
import threading
import time
from typing import TextIO

from pdgrid.engine.cluster.processes import loading_libraries

_HEARTBEAT_SECONDS = 5


def _end_with_parent(pipe: TextIO) -> None:
    pipe.read()
    os._exit(0)


async def _serve(pipe: TextIO) -> None:
    with loading_libraries():
        import dask
        from distributed import Worker

        import pdgrid.engine.cluster.dispatch  # these load while the scheduler starts
        import pdgrid.engine.lifecycle.delivery
        import pdgrid.models.bayesian  # noqa: F401
        from pdgrid.engine.cluster.embedded import LOOPBACK, QUIET, without_tls
        from pdgrid.engine.cluster.preflight import report_compiling
        from pdgrid.engine.compute.steps import blas
        from pdgrid.numerics.notices import on_compiling

    class QuietWorker(Worker):
        """Dask's two heartbeats a second would be most of what the scheduler has to do."""

        next_beat = 0.0

        async def heartbeat(self) -> None:
            if time.monotonic() >= self.next_beat:
                self.next_beat = time.monotonic() + _HEARTBEAT_SECONDS
                await super().heartbeat()

    blas()
    on_compiling.add(report_compiling)
    dask.config.set(QUIET)
    logging.disable(logging.ERROR)  # the client reports what goes wrong
    address = pipe.readline().strip()
    if not address:
        return
    threading.Thread(target=_end_with_parent, args=[pipe], daemon=True).start()
    async with QuietWorker(
        address, nthreads=1, memory_limit=0, dashboard=False,
        security=without_tls(), **LOOPBACK,
    ) as worker:  # fmt: skip
        await worker.finished()


if __name__ == "__main__":
    gc.set_threshold(50_000)  # as for the commands
    # On Windows, a thread that waits on standard input itself blocks the loading of libraries.
    with open(os.dup(0)) as parent, open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_serve(parent))
