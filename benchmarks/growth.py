"""How time and memory grow with portfolios, scenarios, grades and years."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import pdgrid
from benchmarks.measure import best_seconds, run_job, verdict, write_book
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation


def portfolios(folder: Path) -> None:
    runs = []
    for count in (500, 5000):
        runs.append(run := run_job(write_book(folder / "book.csv", count), folder / "store", 2))
        shutil.rmtree(folder / "store")
        print(
            f"{count:,} portfolios: {run.seconds:.1f} s; client with scheduler "
            f"{run.client_megabytes:.0f} MB, larger worker {run.worker_megabytes:.0f} MB"
        )
    verdict("time at ten times the portfolios", runs[1].seconds / runs[0].seconds, most=11)
    verdict("peak memory of any process, MB", max(runs[1][1:3]), most=1000)


def scenarios(folder: Path) -> None:
    write_book(folder / "cell.csv", 1, years=1, grades=9)
    job, runs = folder / "cell.toml", []
    for count in (10**8, 10**9):
        job.write_text(f'data = "cell.csv"\n[calibration.large]\nscenarios = {count}\n')
        runs.append(run := run_job(job, folder / f"cell-{count}", 2))
        print(
            f"one cell of {count:,} scenarios: {run.seconds:.1f} s; workers busy for "
            f"{' and '.join(f'{seconds:.1f} s' for seconds in run.worker_seconds)}"
        )
        verdict("larger worker, MB", run.worker_megabytes, most=500)
    growth = runs[1].worker_megabytes / runs[0].worker_megabytes
    print(f"memory at ten times the scenarios: {growth:.2f} times")


def exponent(method: str, axis: str, sizes: list[int], **fixed: int) -> None:
    """The slope of log time in log size; 1 is linear."""
    times = []
    for size in sizes:
        book = Simulation(**fixed | {axis: size}).frame()[COUNT_COLUMNS]
        times.append(best_seconds(partial(pdgrid.calibrate, book, method), 2))
    slope = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    shown = ", ".join(
        f"{size}: {seconds:.2f} s" for size, seconds in zip(sizes, times, strict=True)
    )
    print(f"{method} by {axis}: {shown}; exponent {slope:.2f}")


def main() -> None:
    sizes = [10, 20, 40, 80]
    exponent("ordered", "grades", sizes, portfolios=5, years=20)
    exponent("ordered", "years", sizes, portfolios=5, grades=21)
    exponent("long_run", "years", sizes, portfolios=5, grades=10)
    exponent("joint", "years", sizes, portfolios=2, grades=10)
    exponent("joint", "grades", sizes, portfolios=2, years=10)
    with tempfile.TemporaryDirectory() as name:
        scenarios(Path(name))
        portfolios(Path(name))


if __name__ == "__main__":
    main()
