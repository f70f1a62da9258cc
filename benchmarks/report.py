"""The report of 100 portfolios by 20 years by 21 grades, against the time to calibrate them.

Both are whole commands. The calibration has two workers, and the report writes a page for each
portfolio. The second job is a yearly filing: one long-run cell for each portfolio, with margins.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import run_job, verdict, write_book

PORTFOLIOS, TARGET = 100, 3
CALIBRATIONS = {
    "ordered, for every year": "",
    "smooth, with margins": 'method = "smooth"\nmargin = {a = 0.05}\nfloor = 0.0005\n',
}


def report_seconds(store: Path) -> float:
    command = [sys.executable, "-m", "pdgrid", "report", store, "-o", store.with_suffix("")]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    for title, keys in CALIBRATIONS.items():
        with tempfile.TemporaryDirectory() as name:
            folder, job = Path(name), Path(name) / "job.toml"
            job.write_text(f'data = "book.csv"\n[calibration.curve]\n{keys}')
            for portfolios in (1, PORTFOLIOS):  # the first compiles the kernels
                write_book(folder / "book.csv", portfolios)
                store = folder / f"{portfolios}.zarr"
                calibrating, reporting = run_job(job, store, 2).seconds, report_seconds(store)
            assert len(list(store.with_suffix("").iterdir())) == PORTFOLIOS + 1
        print(f"{title}: {calibrating:.1f} s to calibrate, {reporting:.1f} s to report")
        verdict("report over calibration", reporting / calibrating, most=TARGET)


if __name__ == "__main__":
    main()
