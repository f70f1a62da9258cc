"""Time and memory of the reader, against `pandas.read_csv` on the same files.

    python benchmarks/reading.py

Each reading runs in a process of its own, so that the peak memory is that reading's alone. Times
are the best of three, which leaves out the imports.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pdgrid.tables import read_counts

YEARS, GRADES = 20, 21
GRADE_NAMES = np.array([f"G{grade + 1:02}" for grade in range(GRADES)])
PDS = np.geomspace(1e-4, 0.2, GRADES)


def write(path: Path, **columns: Any) -> None:
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pa.table(columns), path, options)


def write_obligors(path: Path, rows: int, prefix: str) -> int:
    """A row per obligor and year, shuffled. Returns the number of defaults."""
    random = np.random.default_rng(1)
    obligor, year = np.divmod(random.permutation(rows), YEARS)
    grade = random.integers(GRADES, size=rows)
    default = random.binomial(1, PDS[grade])
    write(
        path,
        obligor_id=np.char.add(prefix, obligor.astype("U7")),
        portfolio=np.char.add("P", (obligor % 10).astype("U1")),
        year=2000 + year,
        grade=GRADE_NAMES[grade],
        default_flag=default,
    )
    return int(default.sum())


def write_history(path: Path, rows: int) -> int:
    """An unsorted event log, with ten records for each obligor. Returns the number of defaults.

    Each record falls in its own stretch of two years, and only an obligor's last may be a default.
    """
    random = np.random.default_rng(1)
    obligor, step = np.divmod(random.permutation(rows), 10)
    day = np.datetime64("2000-01-01") + 730 * step + random.integers(730, size=rows)
    day[(obligor == 0) & (step == 9)] = np.datetime64("2019-12-31")
    default = (step == 9) & (random.random(rows) < 0.2)
    write(
        path,
        obligor_id=np.char.add("OBL-", obligor.astype("U7")),
        date=day,
        rating=np.where(default, "Default", GRADE_NAMES[random.integers(GRADES, size=rows)]),
    )
    return int(default.sum())


def write_counts(path: Path, rows: int) -> int:
    """The canonical table. Returns the number of defaults."""
    random = np.random.default_rng(1)
    portfolio, year, grade = np.unravel_index(range(rows), (rows // YEARS // GRADES, YEARS, GRADES))
    obligors = random.integers(20_000, size=rows)
    defaults = random.binomial(obligors, PDS[grade])
    write(
        path,
        portfolio=np.char.add("P", portfolio.astype("U5")),
        year=2000 + year,
        grade=GRADE_NAMES[grade],
        obligors=obligors,
        defaults=defaults,
    )
    return int(defaults.sum())


def with_pdgrid(path: Path) -> int:
    return read_counts(path).reading["defaults"]


def with_pandas(path: Path) -> int:
    last = pd.read_csv(path).iloc[:, -1]
    return int((last == "Default" if last.name == "rating" else last).sum())


def measure(reader: Callable[[Path], int], path: Path, defaults: int) -> tuple[float, float]:
    """Seconds, and peak megabytes of the whole process."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        found = reader(path)
        seconds.append(time.perf_counter() - start)
        if found != defaults:
            raise SystemExit(f"{reader.__name__} read {found} defaults of {defaults}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return min(seconds), peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(title: str, writer: Callable[..., int], rows: int, *arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        defaults = alone(writer, path, rows, *arguments)
        ours, peak = alone(measure, with_pdgrid, path, defaults)
        theirs, their_peak = alone(measure, with_pandas, path, defaults)
    print(
        f"{title:<26}{rows:>10,}{ours:>9.2f}{theirs:>9.2f}{ours / theirs:>7.2f}"
        f"{peak:>10.0f}{their_peak:>10.0f}",
        flush=True,
    )
    return ours


def main() -> None:
    print(f"{'table':<26}{'rows':>10} pdgrid s pandas s  ratio pdgrid MB pandas MB")
    small = compare("obligors, text ids", write_obligors, 500_000, "OBL-")
    large = compare("obligors, text ids", write_obligors, 5_000_000, "OBL-")
    compare("obligors, numeric ids", write_obligors, 5_000_000, "")
    compare("counts, 500 portfolios", write_counts, 210_000)
    compare("counts, 5,000 portfolios", write_counts, 2_100_000)
    short = compare("history, unsorted", write_history, 1_000_000)
    long = compare("history, unsorted", write_history, 10_000_000)
    print(f"Ten times the obligor rows take {large / small:.1f} times as long.")
    print(f"Ten times the history rows take {long / short:.1f} times as long.")
    print("Targets for 10,000,000 history rows: a ratio of at most 5, and under 2,000 MB.")
    print("Targets for 5,000,000 obligor rows: a ratio of at most 3, and under 1,000 MB.")


if __name__ == "__main__":
    main()
