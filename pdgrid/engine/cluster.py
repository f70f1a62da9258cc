"""Getting a Dask client: an embedded cluster on loopback, or someone else's scheduler."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from pdgrid.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
}
"""Without all three, Dask listens on every interface, and whoever reaches it can run code."""
_START_SECONDS = 120


def available_cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@contextmanager
def embedded_cluster(workers: int) -> Iterator["Client"]:
    """A scheduler in this process, and workers of one thread that end when this process does.

    The workers are plain subprocesses. Dask's own would import the caller's script again, and so
    fail in any script without a `__main__` guard.
    """
    with ExitStack() as stack:
        command = [sys.executable, "-m", "pdgrid.engine.worker"]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        processes = []
        for _ in range(workers):  # they import their libraries while the scheduler starts
            processes.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, process_group=0)
            )
            stack.callback(_stop, processes[-1])
        from distributed import Client, LocalCluster

        cluster = LocalCluster(
            n_workers=0, silence_logs=logging.CRITICAL, scheduler_kwargs={"dashboard": False},
            **LOOPBACK,
        )  # fmt: skip
        stack.enter_context(cluster)
        for process in processes:
            stack.callback(_stop, process)  # before the scheduler, which would wait for them
            assert process.stdin is not None
            process.stdin.write(f"{cluster.scheduler_address}\n".encode())
            process.stdin.flush()
        client = stack.enter_context(Client(cluster, set_as_default=False))
        deadline = time.monotonic() + _START_SECONDS
        while len(client.nthreads()) < workers:
            if time.monotonic() > deadline or any(p.poll() is not None for p in processes):
                raise InputError("a worker of the embedded cluster did not start")
            time.sleep(0.02)
        yield client


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.communicate()


@contextmanager
def joined_cluster(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
