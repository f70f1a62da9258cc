"""This checkout against an earlier commit, in turns: `python -m benchmarks.release [COMMIT]`.

The book is that of `pdgrid simulate --portfolios 120 --years 20 --grades 21`, on two workers.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

import pdgrid
from benchmarks.measure import verdict, write_book

ROOT, LAST_RELEASE, ROUNDS = Path(__file__).parents[1], "3e96223", 3
ORDERED = "[calibration.ordered]\n"
SMOOTH = '[calibration.c]\nmethod = "smooth"\n'
ADJUSTED = "scale_to = 0.02\nmargin = {a = 0.05, confidence = 0.75}\nfloor = 0.0005\n"
_numbers = count()


def seconds(source: Path, folder: Path, *arguments: str, **variables: str) -> float:
    command = [sys.executable, "-m", "pdgrid", *arguments]
    environment, start = os.environ | variables | {"PYTHONPATH": str(source)}, time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def run(source: Path, folder: Path, data: str, keys: str, *options: str, **variables: str) -> float:
    """Into `book.zarr`, which is first moved away unless the run updates it."""
    if "--update" not in options and (folder / "book.zarr").exists():
        (folder / "book.zarr").rename(folder / f"{next(_numbers)}.zarr")
    (folder / "job.toml").write_text(f'data = "{data}"\nstore = "book.zarr"\n{keys}')
    return seconds(source, folder, "run", "job.toml", *options, **variables)


def check_precision(store: Path) -> None:
    results = pdgrid.open_results(store)["c"].to_dataset()
    errors = 100 * results.pd_quantile_se / results.pd_quantile
    for name, level, most in (("median", 0.5, 0.5), ("95% quantile", 0.95, 1)):
        largest = float(errors.sel(probability=level).max())
        verdict(f"largest standard error, % of a {name}", largest, most=most)


def one_round(old: Path, folder: Path) -> list[float]:
    two = "--workers", "2"
    first = [
        run(source, folder, "defaults.csv", SMOOTH, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))
        for source in (old, ROOT)
    ]
    ordered = [run(source, folder, "book.csv", ORDERED, *two) for source in (old, ROOT)]
    before, now = (run(source, folder, "book.csv", SMOOTH, *two) for source in (old, ROOT))
    update = run(ROOT, folder, "book.csv", SMOOTH + ADJUSTED, "--update", *two)
    learn = seconds(ROOT, folder, "learn", "book.csv", "-o", "reference.toml", *two)
    print(
        f"smooth {before:.1f} s before, {now:.1f} s now; update {update:.1f} s; learn {learn:.1f} "
        f"s; ordered {ordered[0]:.1f} s before, {ordered[1]:.1f} s now; "
        f"first run {first[0]:.1f} s before, {first[1]:.1f} s now",
        flush=True,
    )
    ratios = [before / now, learn / before, update / before, ordered[1] / ordered[0]]
    return [*ratios, first[1] / first[0]]


def main(commit: str = LAST_RELEASE) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, old = Path(name), Path(name) / "old"
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", commit, "pdgrid"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        write_book(folder / "book.csv", 120)
        write_book(folder / "small.csv", 2)
        seconds(ROOT, folder, "example", ".")
        for source in (old, ROOT):  # this compiles the kernels
            run(source, folder, "small.csv", SMOOTH + ORDERED)
        ratios = np.median([one_round(old, folder) for _ in range(ROUNDS)], axis=0)
        check_precision(folder / "book.zarr")
    verdict("speed of smooth over that before", ratios[0], least=3)
    verdict("time of learn over the earlier run's", ratios[1], most=0.7)
    verdict("the same of an update of the adjustments", ratios[2], most=0.15)
    verdict("time of ordered over that before", ratios[3], most=1)
    verdict("time of the starter's first run over that before", ratios[4], most=0.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
