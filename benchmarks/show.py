"""The time of `pdgrid show` for one portfolio, on a store of 10,000 cells and on one of 2.

    python benchmarks/show.py

Every portfolio has two years and seven grades, so both commands print the same two tables. The
cells draw few scenarios, which changes the time to build a store and not its size. The commands
take turns, each in a process of its own, and the medians are compared.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CELLS, YEARS, REPEATS, TARGET = 10_000, 2, 9, 1.5
JOB = 'data = "book.csv"\nstore = "book.zarr"\n[calibration.curve]\nscenarios = 1024\n'


def pdgrid(*arguments: object) -> str:
    command = [sys.executable, "-m", "pdgrid", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def build(folder: Path, cells: int) -> tuple[Path, str]:
    """A store, and the name of the portfolio in its middle."""
    pdgrid("simulate", folder / "book.csv", "--portfolios", cells // YEARS, "--years", YEARS)
    (folder / "job.toml").write_text(JOB)
    pdgrid("run", folder / "job.toml")
    rows = (folder / "book.csv").read_text().splitlines()
    return folder / "book.zarr", rows[len(rows) // 2].partition(",")[0]


def seconds(store: Path, portfolio: str) -> tuple[float, float]:
    """The time on the clock, and that on the processor, which other work disturbs less."""
    start, used = time.perf_counter(), sum(os.times()[2:4])
    tables = pdgrid("show", store, "--portfolio", portfolio).count("90% interval")
    assert tables == YEARS
    return time.perf_counter() - start, sum(os.times()[2:4]) - used


def main(cells: int = CELLS) -> None:
    with tempfile.TemporaryDirectory() as folder:
        stores = [build(Path(folder) / str(size), size) for size in (YEARS, cells)]
        times = [[seconds(*store) for store in stores] for _ in range(REPEATS)]
    print(f"show for one portfolio; the target is a ratio of at most {TARGET}")
    for kind, (small, large) in zip(("clock", "CPU"), np.median(times, axis=0).T, strict=True):
        print(
            f"{kind}: {small:.2f} s on {YEARS} cells, {large:.2f} s on {cells:,} cells, "
            f"ratio {large / small:.2f}"
        )


if __name__ == "__main__":
    main()
