"""A bank's book: 500 portfolios by 20 years by 21 grades, from CSV to finished store."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pdgrid
from benchmarks.measure import (
    added_share,
    best_seconds,
    driver_effort,
    print_profile,
    run_job,
    verdict,
    write_book,
)
from pdgrid.engine.cluster.embedded import embedded_cluster

PORTFOLIOS, YEARS, GRADES = 500, 20, 21
ROUNDS = 3
"""The median of so many counts, since a shared machine's speed drifts."""
PARTS = {
    "inverting the hazards": "climb_in_place",
    "exact density": "weigh",
    "sums": "tally",
    "fitting the proposal": "prepare",
    "quantiles and densities": "summarise",
}


def beta_seconds(book: Path) -> float:
    """What NumPy needs for 16,384 variates of each grade's own posterior, from 2,000 of them."""
    rows, random = pd.read_csv(book), np.random.default_rng(1)
    sample = rows.sample(2000, random_state=1)
    shapes = list(zip(sample.defaults + 0.5, sample.obligors - sample.defaults + 0.5, strict=True))

    def draw() -> None:
        for alpha, beta in shapes:
            random.beta(alpha, beta, 16_384)

    return best_seconds(draw, 3) * len(rows) / len(sample)


def check_precision(store: Path) -> None:
    results = pdgrid.open_results(store)["ordered"].to_dataset()
    high = results[["pd_quantile", "pd_quantile_se"]].sel(probability=0.95)
    print(f"cells that are ok: {int((results.status == 'ok').sum()):,}")
    verdict(
        "largest standard error, % of mean",
        100 * float((results.pd_se / results.pd).max()),
        most=0.5,
    )
    verdict(
        "the same of the 95% quantiles",
        100 * float((high.pd_quantile_se / high.pd_quantile).max()),
        most=1,
    )
    size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    verdict("store, bytes per grade and cell", size / results.pd.size, most=2000)


def overhead(folder: Path, book: Path) -> None:
    with embedded_cluster(2) as client:
        books = write_book(folder / "10.csv", 10), write_book(folder / "100.csv", 100), book
        _, small, large = (driver_effort(b, client, b.with_suffix(".zarr")) for b in books)
    added_share(small, large, most=1)
    verdict("workers idle, % of their time", 100 * (1 - large.workers / (2 * large.wall)), most=25)


def one_round(book: Path, exact: Path, store: Path) -> tuple[float, float, float]:
    """Each job is set against what was timed just before and after it, so that drift cancels."""
    yardsticks, seconds = [beta_seconds(book)], []
    for job, workers in ((exact, 2), (book, 2), (book, 1), (book, 2)):
        shutil.rmtree(store, ignore_errors=True)
        seconds.append(run_job(job, store, workers).seconds)
        yardsticks.append(beta_seconds(book))
    by_quadrature, before, one, after = seconds
    shares = seconds / np.convolve(yardsticks, [0.5, 0.5], "valid")
    print(
        f"2 workers {before:.1f} s and {after:.1f} s, 1 worker {one:.1f} s, "
        f"by quadrature on 2 {by_quadrature:.1f} s; "
        f"NumPy's Beta variates {min(yardsticks):.0f} to {max(yardsticks):.0f} s",
        flush=True,
    )
    return (shares[1] + shares[3]) / 2, shares[0], 2 * one / (before + after)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        book, store = write_book(folder / "book.csv", PORTFOLIOS, YEARS, GRADES), folder / "store"
        job = 'data = "{}.csv"\n[calibration.exact]\nengine = "quadrature"\n'
        (folder / "exact.toml").write_text(job.format("book"))
        (folder / "small.toml").write_text(job.format("small"))
        for small in (write_book(folder / "small.csv", 1), folder / "small.toml"):
            run_job(small, small.with_name(f"{small.name}.zarr"), 1)  # compiles the kernels
        rounds = [one_round(book, folder / "exact.toml", store) for _ in range(ROUNDS)]
        check_precision(store)
        adapted, exact, speed_up = np.median(rounds, axis=0)
        verdict("time over NumPy's (the aim is 0.15)", adapted, most=0.22)
        verdict("the same by quadrature", exact, most=0.15)
        verdict("speed of 2 workers over 1", speed_up, least=1.75)
        overhead(folder, book)
        pdgrid.calibrate(folder / "small.csv")
        print_profile(partial(pdgrid.calibrate, write_book(book, 20)), PARTS)


if __name__ == "__main__":
    main()
