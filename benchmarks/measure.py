"""Timing calls and commands, and printing a figure beside its target."""

import cProfile
import pstats
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import psutil

from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.compute.plan import Plan
from pdgrid.engine.lifecycle.runner import JobRequest
from pdgrid.engine.lifecycle.runner import run_job as run_request
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation
from pdgrid.job.source import JobSource, given_job
from pdgrid.store.location import locate
from pdgrid.tables import read_counts

if TYPE_CHECKING:
    from distributed import Client


def best_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The least time of several calls, after one that loads and compiles."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def verdict(what: str, value: float, *, least: float = 0, most: float = float("inf")) -> None:
    target = f"at least {least:,g}" if least else f"at most {most:,g}"
    shown = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"{what}: {shown} ({target}: {'met' if least <= value <= most else 'MISSED'})")


def print_profile(call: Callable[[], object], parts: dict[str, str]) -> None:
    """The share of a call's time in each part, which is named by its function."""
    with cProfile.Profile() as profile:
        call()
    stats = pstats.Stats(profile).stats
    total = max(entry[3] for entry in stats.values())
    shares = {
        part: max(entry[3] for key, entry in stats.items() if key[2] == function) / total
        for part, function in parts.items()
    }
    if sum(shares.values()) <= 1:  # or the parts overlap
        shares["other"] = 1 - sum(shares.values())
    print("  " + ", ".join(f"{part} {share:.0%}" for part, share in shares.items()))


def write_book(path: Path, portfolios: int, years: int = 20, grades: int = 21) -> Path:
    with path.open("w", newline="") as file:
        for number, batch in enumerate(Simulation(portfolios, years, grades).batches()):
            batch[COUNT_COLUMNS].to_csv(file, index=False, header=number == 0)
    return path


class Run(NamedTuple):
    seconds: float
    client_megabytes: float
    """The peak of the command's own process, which holds the scheduler too."""
    worker_megabytes: float
    worker_seconds: list[float]
    """The processor time of each worker."""


def run_job(job: Path, store: Path, workers: int) -> Run:
    return run_command(["run", job, "--store", store], workers)


def run_command(arguments: list[str | Path], workers: int) -> Run:
    """A command of `pdgrid` from start to exit, with the memory of its processes sampled."""
    command = [sys.executable, "-m", "pdgrid", *arguments, f"--workers={workers}"]
    start = time.perf_counter()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    peaks: dict[int, float] = {}
    busy: dict[int, float] = {}
    watched = [process]
    while True:
        with suppress(psutil.Error):
            if len(watched) <= workers:
                watched = [process, *process.children()]
            for each in watched:
                peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e6)
                busy[each.pid] = sum(each.cpu_times()[:2])
        with suppress(subprocess.TimeoutExpired):
            complaint = process.communicate(timeout=0.1)[1]
            break
    seconds = time.perf_counter() - start
    if process.returncode:
        raise RuntimeError(complaint.decode())
    client, _ = peaks.pop(process.pid), busy.pop(process.pid)
    return Run(seconds, client, max(peaks.values()), sorted(busy.values())[-workers:])


class Effort(NamedTuple):
    """Seconds of processor time, and of the clock from the book as read to the finished store."""

    reading: float
    driver: float
    """With the scheduler, in the same process."""
    workers: float
    wall: float


def driver_effort(job: JobSource, client: "Client", store: Path) -> Effort:
    """Reading the file is timed apart, since it ends before any worker is needed."""

    def clocks() -> list[float]:
        workers = sum(client.run(time.process_time).values())
        return [time.process_time(), workers, time.perf_counter()]

    start = time.process_time()
    checked, data, _ = given_job(job)
    book = read_counts(data, checked)
    before = clocks()
    run_request(JobRequest(Plan(checked, book), locate(store), Connection(client)))
    return Effort(before[0] - start, *(b - a for a, b in zip(before, clocks(), strict=True)))


def added_share(small: Effort, large: Effort, most: float) -> None:
    """What the further portfolios cost the driver, against what they cost the workers."""
    reading, driver, workers, _ = (b - a for a, b in zip(small, large, strict=True))
    verdict("scheduler and driver, % of the workers' time", 100 * driver / workers, most=most)
    print(f"reading the file beforehand, the same: {100 * reading / workers:.2g}")
