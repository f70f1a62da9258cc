"""`pdgrid validate` against `pdgrid run`, on 500 portfolios by 20 years by 21 grades.

The second store has a margin and a floor, so every calibration test runs twice: for the final PDs
and for the estimates. Both commands are timed from start to exit, and the calibration has two
workers.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.book import GRADES, PORTFOLIOS, YEARS
from benchmarks.measure import run_job, verdict, write_book
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation

STORES = {"a plain store": "", "a store with a margin": "margin = 0.75\nfloor = 0.0005\n"}


def seconds_to_validate(source: Path) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "pdgrid", "validate", source]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        book = Simulation(PORTFOLIOS, YEARS, GRADES).frame()
        book[COUNT_COLUMNS].to_csv(folder / "book.csv", index=False)
        book[[*COUNT_COLUMNS, "pd"]].to_csv(folder / "pds.csv", index=False)
        run_job(write_book(folder / "small.csv", 1), folder / "small", 1)  # compiles the kernels
        for name, keys in STORES.items():
            job, store = folder / "job.toml", folder / f"{name}.zarr"
            job.write_text(f'data = "book.csv"\n[calibration.filed]\n{keys}')
            calibrating = run_job(job, store, 2).seconds
            print(f"calibrating {name}: {calibrating:.1f} s")
            sources = {name: store} | ({"a file with PDs": folder / "pds.csv"} if keys else {})
            for what, source in sources.items():
                seconds = seconds_to_validate(source)
                print(f"validating {what}: {seconds:.1f} s")
                verdict("  over the time to calibrate", seconds / calibrating, most=0.5)


if __name__ == "__main__":
    main()
