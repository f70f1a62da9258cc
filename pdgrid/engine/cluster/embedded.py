"""The embedded cluster, which listens on loopback only."""

import logging
import os
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from pdgrid.engine.cluster.processes import leave_cores_free, python_process, stop
from pdgrid.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
}
"""Without all three, Dask listens on every interface, and whoever reaches it can run code."""
QUIET: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.scheduler.active-memory-manager.start": False,
}
"""These monitors serve a dashboard and a memory limit that are not there."""
_START_SECONDS = 120
_RESTARTS_PER_WORKER = 3
_WORKER = "pdgrid.engine.cluster.worker"
_ahead: "list[subprocess.Popen[bytes]]" = []


def without_tls() -> "Security":
    """Dask's configuration may name another cluster's certificates, which are not here."""
    from distributed import Security

    roles, files = ("client", "scheduler", "worker"), ("cert", "key")
    absent = {f"tls_{role}_{file}": None for role in roles for file in files}
    return Security(require_encryption=False, tls_ca_file=None, **absent)


@contextmanager
def workers_started_ahead(count: int) -> Iterator[None]:
    """Let an embedded cluster's workers load their libraries while the caller loads its own.

    The caller has more to do before any work can start, so it has a core to itself until they join.
    """
    _ahead.extend(python_process(_WORKER) for _ in range(count))
    try:
        for process in _ahead:
            leave_cores_free(process, 1)
        yield
    finally:
        while _ahead:
            stop(_ahead.pop())


@contextmanager
def embedded_cluster(workers: int) -> Iterator["Client"]:
    """A scheduler in this process, and workers of one thread that end when this process does.

    The workers are plain subprocesses. Dask's own would import the caller's script again, and so
    fail in any script without a `__main__` guard.
    """
    with closing(_Workers()) as processes:
        processes.start(workers)  # they import their libraries while the scheduler starts
        import dask
        from distributed import Client, LocalCluster

        with (
            dask.config.set(QUIET),
            LocalCluster(
                n_workers=0, silence_logs=logging.CRITICAL, scheduler_kwargs={"dashboard": False},
                security=without_tls(), scheduler_sync_interval=60, **LOOPBACK,
            ) as cluster,
            closing(processes),  # before the scheduler, which would wait for them
        ):  # fmt: skip
            processes.join(cluster.scheduler_address)
            with Client(cluster, set_as_default=False) as client:
                deadline = time.monotonic() + _START_SECONDS
                while len(client.nthreads()) < workers:
                    if time.monotonic() > deadline or processes.restarts_left < 0:
                        raise InputError("a worker of the embedded cluster did not start")
                    time.sleep(0.02)
                yield client


class _Workers:
    """Worker processes. One that dies is replaced, a few times."""

    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []
        self.restarts_left = 0
        self._closed, self._changing = threading.Event(), threading.Lock()

    def start(self, count: int) -> None:
        self.restarts_left = _RESTARTS_PER_WORKER * count
        for _ in range(count):
            self.processes.append(_ahead.pop() if _ahead else python_process(_WORKER))

    def join(self, address: str) -> None:
        for process in self.processes:
            leave_cores_free(process, 0)  # before it starts its threads, which inherit its cores
            _tell(process, address)
        threading.Thread(target=self._supervise, args=[address], daemon=True).start()

    def close(self) -> None:
        with self._changing:
            self._closed.set()
            while self.processes:
                stop(self.processes.pop())

    def _supervise(self, address: str) -> None:
        while not self._closed.wait(0.5):
            with self._changing:
                for process in [p for p in self.processes if p.poll() is not None]:
                    self.processes.remove(process)
                    stop(process)
                    self.restarts_left -= 1
                    if self.restarts_left >= 0:
                        self.processes.append(python_process(_WORKER))
                        _tell(self.processes[-1], address)


def _tell(process: "subprocess.Popen[bytes]", address: str) -> None:
    assert process.stdin is not None
    with suppress(OSError):  # it has died, which Windows does not call a broken pipe
        os.write(process.stdin.fileno(), f"{address}\n".encode())
