"""A simulation of one job on a large cluster.

The scheduler, the driver, the lock, the marks and the store are real. The workers are threads in a
few processes on loopback, and their method sleeps. The scheduler shares the driver's process. The
store lies in memory where that is possible: one machine's disk is no cluster's file system.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client, LocalCluster

from benchmarks.measure import Effort, added_share, driver_effort, verdict, write_book
from benchmarks.stand_in import StandIn
from pdgrid.engine.cluster.embedded import LOOPBACK, QUIET
from pdgrid.models.table import METHODS

MEMORY = "/dev/shm" if os.path.isdir("/dev/shm") else None
PROCESSES, YEARS = 4, 20
HEAVY, LIGHT = 1.0, 0.009
"""The seconds of a cell of 21 grades: about those of `joint`, and those of `ordered`."""


@contextmanager
def simulated_cluster(threads: int) -> Iterator[Client]:
    options = {"silence_logs": logging.CRITICAL, "scheduler_kwargs": {"dashboard": False}}
    with dask.config.set(QUIET), LocalCluster(n_workers=0, **options, **LOOPBACK) as cluster:
        command = [
            sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--no-nanny",
            f"--nthreads={threads // PROCESSES}", "--memory-limit=0", "--host=127.0.0.1",
            "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--preload=benchmarks.stand_in",
        ]  # fmt: skip
        # Dask's profiler would walk every thread's stack a hundred times a second.
        environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        workers = [
            subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
            for _ in range(PROCESSES)
        ]
        try:
            with Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(PROCESSES, timeout=120)
                yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def simulate(client: Client, portfolios: int, cost: float) -> Effort:
    with tempfile.TemporaryDirectory(dir=MEMORY) as name:
        book = write_book(Path(name) / "book.csv", portfolios, YEARS)
        job = {"data": str(book), "calibration": {"c": {"method": "stand_in", "cost": cost}}}
        effort = driver_effort(job, client, Path(name) / "store")
    effort = effort._replace(workers=portfolios * YEARS * cost)
    print(
        f"{portfolios:,} portfolios, {effort.workers:,.0f} s of work: {effort.wall:.1f} s; "
        f"scheduler and driver {effort.driver:.2f} s, after {effort.reading:.2f} s of reading"
    )
    return effort


def idle_share(seconds: float = 10) -> float:
    """This process's share of a core while there is no job: heartbeats and housekeeping."""
    start = time.process_time()
    time.sleep(seconds)
    return (time.process_time() - start) / seconds


def main() -> None:
    METHODS["stand_in"] = StandIn
    print(f"A SIMULATION: 1,000 threads, cells of {HEAVY} s")
    with simulated_cluster(1000) as client:
        simulate(client, 8, LIGHT)  # loads the libraries
        small, large = (simulate(client, count, HEAVY) for count in (1000, 7800))
    verdict("threads busy, %", 100 * large.workers / (1000 * large.wall), least=85)
    added_share(small, large, most=0.2)
    print(f"A SIMULATION: 32 threads, cells of {LIGHT} s")
    with simulated_cluster(32) as client:
        simulate(client, 8, LIGHT)
        small, large = (simulate(client, count, LIGHT) for count in (2000, 10_000))
        added_share(small, large, most=0.2)
        idle = idle_share() * (large.wall - small.wall) / (large.workers - small.workers)
        print(f"of that, what the scheduler spends on an idle cluster too: {100 * idle:.2g}")


if __name__ == "__main__":
    main()
